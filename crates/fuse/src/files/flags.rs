//! The flags of `chattr` and `lsattr`.
//!
//! The kernel enforces them for no FUSE filesystem. The volume refuses each change, and this each opening.

use std::ffi::c_long;

use cameleon_volume::{Flags, InodeId, Volume};
use fuser::Errno;
use rustix::fs::OFlags;
use rustix::ioctl::{Opcode, opcode};

use crate::process::{Caller, Capability};
use crate::refusal::Answer;

/// `struct fsxattr` starts with the flags. Its other fields are for extent sizes and projects.
const FSXATTR_BYTES: usize = 28;

const FS_IOC_GETFLAGS: Opcode = opcode::read::<c_long>(b'f', 1);
const FS_IOC_SETFLAGS: Opcode = opcode::write::<c_long>(b'f', 2);
const FS_IOC_FSGETXATTR: Opcode = opcode::read::<[u8; FSXATTR_BYTES]>(b'X', 31);
const FS_IOC_FSSETXATTR: Opcode = opcode::write::<[u8; FSXATTR_BYTES]>(b'X', 32);

/// How one pair of `ioctl`s spells the flags.
#[derive(Clone, Copy)]
pub(crate) struct Encoding {
    immutable: u32,
    append_only: u32,
    no_dump: u32,
    len: usize,
}

const PLAIN: Encoding = Encoding { immutable: 0x10, append_only: 0x20, no_dump: 0x40, len: size_of::<u32>() };
const EXTENDED: Encoding = Encoding { immutable: 0x08, append_only: 0x10, no_dump: 0x80, len: FSXATTR_BYTES };

pub(crate) enum FlagRequest {
    Get(Encoding),
    Set(Flags),
}

impl FlagRequest {
    pub fn parse(command: u32, argument: &[u8]) -> Answer<Self> {
        match command as Opcode {
            FS_IOC_GETFLAGS => Ok(Self::Get(PLAIN)),
            FS_IOC_FSGETXATTR => Ok(Self::Get(EXTENDED)),
            FS_IOC_SETFLAGS => PLAIN.decode(argument).map(Self::Set),
            FS_IOC_FSSETXATTR => EXTENDED.decode(argument).map(Self::Set),
            _ => Err(Errno::ENOTTY.into()),
        }
    }
}

impl Encoding {
    pub fn encode(self, flags: Flags) -> Vec<u8> {
        let bits = self.immutable * u32::from(flags.immutable)
            + self.append_only * u32::from(flags.append_only)
            + self.no_dump * u32::from(flags.no_dump);
        let mut bytes = bits.to_ne_bytes().to_vec();
        bytes.resize(self.len, 0);
        bytes
    }

    /// Whatever could not be given back is refused.
    fn decode(self, bytes: &[u8]) -> Answer<Flags> {
        let bits = u32::from_ne_bytes(*bytes.first_chunk().ok_or(Errno::EINVAL)?);
        let flags = (Flags::default().with_immutable(bits & self.immutable != 0))
            .with_append_only(bits & self.append_only != 0)
            .with_no_dump(bits & self.no_dump != 0);
        if bytes.starts_with(&self.encode(flags)) { Ok(flags) } else { Err(Errno::EOPNOTSUPP.into()) }
    }
}

/// Before Linux 5.13 the kernel leaves it to the server to check the caller.
pub(crate) fn set(volume: &Volume, caller: Caller, inode: InodeId, flags: Flags) -> Answer<()> {
    let file = volume.present().attributes(inode)?;
    let may = |capability| caller.is_root() || caller.has(capability);
    let changes_protection = flags.with_no_dump(false) != file.flags.with_no_dump(false);
    if (caller.uid != file.uid && !may(Capability::ActAsOwner)) || (changes_protection && !may(Capability::Protect)) {
        return Err(Errno::EPERM.into());
    }
    Ok(volume.set_flags(inode, flags).map(drop)?)
}

pub(super) fn admit_open(flags: Flags, how: OFlags) -> Answer<()> {
    let (writes, truncates) = (how.intersects(OFlags::RWMODE), how.contains(OFlags::TRUNC));
    let overwrites = truncates || (writes && !how.contains(OFlags::APPEND));
    let is_refused = (flags.immutable && (writes || truncates)) || (flags.append_only && overwrites);
    if is_refused { Err(Errno::EPERM.into()) } else { Ok(()) }
}
