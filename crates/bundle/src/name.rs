//! The names of objects. None is ever given twice, and none has a capital letter.

use std::fmt;

use cameleon_pool::varint::{Decoder, Encode};

/// Far above any real sequence, and far below overflow.
const MAX_SEQUENCE: u64 = 1 << 48;

/// One opening of a bundle for writing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Session(pub u64);

impl Session {
    pub fn random() -> Self {
        Self(rand::random())
    }

    pub fn encode(self, out: &mut Vec<u8>) {
        out.extend(self.0.to_le_bytes());
    }

    pub fn decode(input: &mut Decoder) -> Option<Self> {
        input.array().map(u64::from_le_bytes).map(Self)
    }
}

impl fmt::Display for Session {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:016x}", self.0)
    }
}

/// Names a head, and dates the objects that were written for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Stamp {
    pub sequence: u64,
    pub session: Session,
}

impl Stamp {
    /// Accepts only what `Display` writes, so a sync client's own files are passed over.
    pub fn parse(name: &str) -> Option<Self> {
        let (sequence, session) = name.split_once('-')?;
        let stamp = Self { sequence: hex(sequence)?, session: Session(hex(session)?) };
        (stamp.sequence <= MAX_SEQUENCE && stamp.to_string() == name).then_some(stamp)
    }

    pub fn key(self) -> String {
        format!("{}/{self}", Folder::Heads)
    }

    pub fn encode(self, out: &mut Vec<u8>) {
        out.put(self.sequence);
        self.session.encode(out);
    }

    pub fn decode(input: &mut Decoder) -> Option<Self> {
        Some(Self { sequence: input.at_most(MAX_SEQUENCE)?, session: Session::decode(input)? })
    }
}

impl fmt::Display for Stamp {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:012x}-{}", self.sequence, self.session)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ObjectId {
    pub stamp: Stamp,
    pub serial: u32,
}

impl ObjectId {
    const NAME_BYTES: usize = 12 + 1 + 16 + 1 + 8;

    pub fn parse(name: &str) -> Option<Self> {
        let (stamp, serial) = name.rsplit_once('-')?;
        let id = Self { stamp: Stamp::parse(stamp)?, serial: hex(serial)?.try_into().ok()? };
        (id.to_string() == name).then_some(id)
    }

    /// The object that a file is a temporary or conflicting copy of, by its name.
    pub fn within(name: &str) -> Option<Self> {
        (0..name.len()).find_map(|start| Self::parse(name.get(start..start + Self::NAME_BYTES)?))
    }
}

impl fmt::Display for ObjectId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}-{:08x}", self.stamp, self.serial)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Folder {
    Heads,
    Roots,
    Branches,
    /// The bands of one leaf of the map, and that leaf.
    Bands(u64),
}

impl Folder {
    /// What a bundle has at its top.
    pub const NAMES: [&str; 4] = ["heads", "roots", "map", "bands"];
}

impl fmt::Display for Folder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [heads, roots, branches, bands] = Self::NAMES;
        match self {
            Self::Heads => formatter.write_str(heads),
            Self::Roots => formatter.write_str(roots),
            Self::Branches => formatter.write_str(branches),
            Self::Bands(leaf) => write!(formatter, "{bands}/{leaf:x}"),
        }
    }
}

pub(crate) fn hex(digits: &str) -> Option<u64> {
    u64::from_str_radix(digits, 16).ok()
}
