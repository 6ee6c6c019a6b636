//! POSIX access control lists, in the form that Linux gives them as extended attributes.

use crate::{Error, Result};

pub(super) const ACCESS: &[u8] = b"system.posix_acl_access";
pub(super) const DEFAULT: &[u8] = b"system.posix_acl_default";

const HEADER: [u8; 4] = 2u32.to_le_bytes();
const OWNER: u8 = 0x01;
const NAMED_USER: u8 = 0x02;
const GROUP: u8 = 0x04;
const NAMED_GROUP: u8 = 0x08;
const MASK: u8 = 0x10;
const OTHERS: u8 = 0x20;

/// Each entry is a tag and permissions of two bytes each, and an id of four.
pub(super) struct Acl(Vec<[u8; 8]>);

impl Acl {
    /// `None` is a list with no entries, which stands for no list.
    pub fn parse(bytes: &[u8]) -> Result<Option<Self>> {
        let invalid = Error::Invalid("not a valid access control list");
        let Some((entries, [])) = bytes.strip_prefix(&HEADER).map(<[u8]>::as_chunks::<8>) else {
            return if bytes.is_empty() { Ok(None) } else { Err(invalid) };
        };
        let count = |tag: u8| entries.iter().filter(|entry| entry[0] == tag).count();
        let is_valid = entries.iter().all(|entry| entry[0].is_power_of_two() && entry[0] <= OTHERS && entry[2] < 8)
            && entries.iter().all(|entry| entry[1] == 0 && entry[3] == 0)
            && [OWNER, GROUP, OTHERS].map(count) == [1; 3]
            && (count(MASK) == 1 || [MASK, NAMED_USER, NAMED_GROUP].map(count) == [0; 3]);
        match entries {
            [] => Ok(None),
            _ if is_valid => Ok(Some(Self(entries.to_vec()))),
            _ => Err(invalid),
        }
    }

    pub fn bytes(&self) -> Vec<u8> {
        [&HEADER, self.0.as_flattened()].concat()
    }

    /// Whether it says more than a mode can.
    pub fn is_extended(&self) -> bool {
        self.0.len() > 3
    }

    /// Where an entry's permissions stand in the mode, if they do.
    fn shift(&self, tag: u8) -> Option<u16> {
        let group_class = if self.is_extended() { MASK } else { GROUP };
        [(OWNER, 6), (group_class, 3), (OTHERS, 0)].into_iter().find(|(class, _)| *class == tag).map(|(_, shift)| shift)
    }

    /// The nine permission bits.
    pub fn mode(&self) -> u16 {
        self.0.iter().filter_map(|entry| Some(u16::from(entry[2]) << self.shift(entry[0])?)).sum()
    }

    pub fn set_mode(&mut self, mode: u16) {
        for index in 0..self.0.len() {
            if let Some(shift) = self.shift(self.0[index][0]) {
                self.0[index][2] = (mode >> shift & 7) as u8;
            }
        }
    }
}
