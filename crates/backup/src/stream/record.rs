//! Records and their bytes. Decoding bounds every number and length, and refuses unsafe names.

use cameleon_pool::varint::{Decoder, Encode};
use cameleon_volume::{Attributes, Kind, Timestamp};

use super::TreeId;
use crate::listing::is_safe_name;
use crate::{Error, Result};

pub(crate) const MAX_WRITE_BYTES: usize = 1 << 20;
const MAX_NAME_BYTES: usize = 255;
const MAX_TARGET_BYTES: usize = 4096;
const MAX_XATTR_BYTES: usize = 64 << 10;
const MAX_FILE_BYTES: u64 = i64::MAX as u64;

/// A stream's number for a file. `Find` and `Create` records each define the next one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Handle(pub(crate) u64);

impl Handle {
    /// The directory that was sent.
    pub(crate) const ROOT: Self = Self(0);
}

/// One of the two trees that a stream is between.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Side {
    /// The snapshot that both ends have.
    Base,
    /// The snapshot being sent.
    New,
}

/// The attributes that a stream carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Metadata {
    pub(crate) mode: u16,
    pub(crate) uid: u32,
    pub(crate) gid: u32,
    /// Zero unless this is a regular file.
    pub(crate) size: u64,
    pub(crate) accessed: Timestamp,
    pub(crate) modified: Timestamp,
}

impl From<&Attributes> for Metadata {
    fn from(from: &Attributes) -> Self {
        let size = if from.kind == Kind::File { from.size } else { 0 };
        Self { mode: from.mode, uid: from.uid, gid: from.gid, size, accessed: from.accessed, modified: from.modified }
    }
}

/// One step from the base tree towards the new one.
#[derive(Debug)]
pub(crate) enum Record<'a> {
    Begin { snapshot: (&'a str, TreeId), base: Option<(&'a str, TreeId)> },
    Find { directory: Handle, name: &'a [u8] },
    Remove { directory: Handle, name: &'a [u8] },
    Prune { directory: Handle, after: &'a [u8], before: &'a [u8] },
    Create { directory: Handle, name: &'a [u8], kind: Kind, device: u32, target: &'a [u8] },
    Place { directory: Handle, name: &'a [u8], file: Handle },
    Write { file: Handle, offset: u64, bytes: &'a [u8] },
    Share { file: Handle, offset: u64, len: u64, side: Side, source: Handle, source_offset: u64 },
    Punch { file: Handle, offset: u64, len: u64 },
    Describe { file: Handle, metadata: Metadata },
    Xattr { file: Handle, name: &'a [u8], value: &'a [u8] },
    End,
}

const BEGIN: u8 = 1;
const FIND: u8 = 2;
const REMOVE: u8 = 3;
const CREATE: u8 = 4;
const PLACE: u8 = 5;
const WRITE: u8 = 6;
const SHARE: u8 = 7;
const PUNCH: u8 = 8;
const DESCRIBE: u8 = 9;
const XATTR: u8 = 10;
const PRUNE: u8 = 11;
const END: u8 = 12;

/// The file type bits of `st_mode`, shifted down.
fn kind_code(kind: Kind) -> u8 {
    match kind {
        Kind::Fifo => 1,
        Kind::CharDevice => 2,
        Kind::Directory => 4,
        Kind::BlockDevice => 6,
        Kind::File => 8,
        Kind::Symlink => 10,
        Kind::Socket => 12,
    }
}

impl<'a> Record<'a> {
    pub(crate) fn encode(&self, into: &mut Vec<u8>) {
        let out = &mut FieldWriter(into);
        match *self {
            Self::Begin { snapshot, base: None } => out.number(BEGIN).tree(snapshot).number(false),
            Self::Begin { snapshot, base: Some(base) } => out.number(BEGIN).tree(snapshot).number(true).tree(base),
            Self::Find { directory, name } => out.number(FIND).number(directory.0).bytes(name),
            Self::Remove { directory, name } => out.number(REMOVE).number(directory.0).bytes(name),
            Self::Prune { directory, after, before } => {
                out.number(PRUNE).number(directory.0).bytes(after).bytes(before)
            }
            Self::Create { directory, name, kind, device, target } => {
                out.number(CREATE).number(directory.0).bytes(name).number(kind_code(kind)).number(device).bytes(target)
            }
            Self::Place { directory, name, file } => out.number(PLACE).number(directory.0).bytes(name).number(file.0),
            Self::Write { file, offset, bytes } => out.number(WRITE).number(file.0).number(offset).bytes(bytes),
            Self::Share { file, offset, len, side, source, source_offset } => {
                out.number(SHARE).number(file.0).number(offset).number(len);
                out.number(side == Side::Base).number(source.0).number(source_offset)
            }
            Self::Punch { file, offset, len } => out.number(PUNCH).number(file.0).number(offset).number(len),
            Self::Describe { file, metadata: Metadata { mode, uid, gid, size, accessed, modified } } => {
                out.number(DESCRIBE).number(file.0).number(mode).number(uid).number(gid).number(size);
                out.time(accessed).time(modified)
            }
            Self::Xattr { file, name, value } => out.number(XATTR).number(file.0).bytes(name).bytes(value),
            Self::End => out.number(END),
        };
    }

    /// The record at the start of `bytes`, and its length.
    pub(crate) fn decode(bytes: &'a [u8]) -> Result<(Self, usize)> {
        let from = &mut FieldReader(Decoder::new(bytes));
        let record = match from.number(u8::MAX)? {
            BEGIN => Self::Begin { snapshot: from.tree()?, base: from.flag()?.then(|| from.tree()).transpose()? },
            FIND => Self::Find { directory: from.handle()?, name: from.name()? },
            REMOVE => Self::Remove { directory: from.handle()?, name: from.name()? },
            PRUNE => Self::Prune {
                directory: from.handle()?,
                after: from.bytes(MAX_NAME_BYTES)?,
                before: from.bytes(MAX_NAME_BYTES)?,
            },
            CREATE => Self::Create {
                directory: from.handle()?,
                name: from.name()?,
                kind: from.kind()?,
                device: from.number(u32::MAX)?,
                target: from.bytes(MAX_TARGET_BYTES)?,
            },
            PLACE => Self::Place { directory: from.handle()?, name: from.name()?, file: from.handle()? },
            WRITE => Self::Write { file: from.handle()?, offset: from.size()?, bytes: from.bytes(MAX_WRITE_BYTES)? },
            SHARE => Self::Share {
                file: from.handle()?,
                offset: from.size()?,
                len: from.size()?,
                side: if from.flag()? { Side::Base } else { Side::New },
                source: from.handle()?,
                source_offset: from.size()?,
            },
            PUNCH => Self::Punch { file: from.handle()?, offset: from.size()?, len: from.size()? },
            DESCRIBE => Self::Describe { file: from.handle()?, metadata: from.metadata()? },
            XATTR => Self::Xattr {
                file: from.handle()?,
                name: from.bytes(MAX_NAME_BYTES)?,
                value: from.bytes(MAX_XATTR_BYTES)?,
            },
            END => Self::End,
            _ => return Err(Error::Malformed("a record is of an unknown type")),
        };
        Ok((record, bytes.len() - from.0.len()))
    }
}

struct FieldWriter<'a>(&'a mut Vec<u8>);

impl FieldWriter<'_> {
    fn number(&mut self, value: impl Into<u64>) -> &mut Self {
        self.0.put(value.into());
        self
    }

    fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.put_bytes(bytes);
        self
    }

    fn time(&mut self, time: Timestamp) -> &mut Self {
        self.0.put_signed(time.seconds);
        self.number(time.nanos)
    }

    fn tree(&mut self, (snapshot, id): (&str, TreeId)) -> &mut Self {
        self.bytes(snapshot.as_bytes()).bytes(&id.0)
    }
}

/// Says what is wrong with a field that does not decode.
struct FieldReader<'a>(Decoder<'a>);

impl<'a> FieldReader<'a> {
    const UNFINISHED: Error = Error::Malformed("a record runs past the end of its frame");

    fn number<T: TryFrom<u64> + PartialOrd>(&mut self, max: T) -> Result<T> {
        let number = T::try_from(self.0.number::<u64>().ok_or(Self::UNFINISHED)?).ok().filter(|number| *number <= max);
        number.ok_or(Error::Malformed("a number or length is over its limit"))
    }

    fn bytes(&mut self, max_len: usize) -> Result<&'a [u8]> {
        let len = self.number(max_len)?;
        self.0.take(len).ok_or(Self::UNFINISHED)
    }

    fn flag(&mut self) -> Result<bool> {
        Ok(self.number(1_u8)? == 1)
    }

    fn handle(&mut self) -> Result<Handle> {
        self.number(u64::MAX).map(Handle)
    }

    fn size(&mut self) -> Result<u64> {
        self.number(MAX_FILE_BYTES)
    }

    fn name(&mut self) -> Result<&'a [u8]> {
        Some(self.bytes(MAX_NAME_BYTES)?).filter(|name| is_safe_name(name)).ok_or(Error::UnsafeName)
    }

    fn kind(&mut self) -> Result<Kind> {
        use Kind::{BlockDevice, CharDevice, Directory, Fifo, File, Socket, Symlink};
        let code = self.number(u8::MAX)?;
        [File, Directory, Symlink, Fifo, Socket, CharDevice, BlockDevice]
            .into_iter()
            .find(|kind| kind_code(*kind) == code)
            .ok_or(Error::Malformed("a file is of an unknown kind"))
    }

    fn time(&mut self) -> Result<Timestamp> {
        Ok(Timestamp { seconds: self.0.signed().ok_or(Self::UNFINISHED)?, nanos: self.number(999_999_999)? })
    }

    fn metadata(&mut self) -> Result<Metadata> {
        Ok(Metadata {
            mode: self.number(0o7777)?,
            uid: self.number(u32::MAX)?,
            gid: self.number(u32::MAX)?,
            size: self.size()?,
            accessed: self.time()?,
            modified: self.time()?,
        })
    }

    fn tree(&mut self) -> Result<(&'a str, TreeId)> {
        let name = str::from_utf8(self.name()?).map_err(|_| Error::Malformed("a snapshot's name is not UTF-8"))?;
        let id = self.bytes(size_of::<TreeId>())?.try_into().map_err(|_| Error::Malformed("an id is too short"))?;
        Ok((name, TreeId(id)))
    }
}
