//! What the server asks of the kernel when it mounts.
//!
//! The writeback cache is left off: with it the kernel would own sizes and times, and send writes
//! late and out of order, which would break both the order of revisions and reverts.

use std::io;

use fuser::{InitFlags, KernelConfig};

/// The kernel's own limit, unless an administrator has raised it.
const MAX_WRITE_BYTES: u32 = 1 << 20;

/// How many reads ahead, page write-backs and closes may be in flight.
const MAX_BACKGROUND_REQUESTS: u16 = 64;

const REQUIRED: InitFlags = InitFlags::FUSE_DO_READDIRPLUS
    .union(InitFlags::FUSE_ATOMIC_O_TRUNC)
    // The kernel enforces ACLs. The volume inherits them, and so must apply the umask itself.
    .union(InitFlags::FUSE_POSIX_ACL)
    .union(InitFlags::FUSE_DONT_MASK);

const WANTED: InitFlags = InitFlags::FUSE_PARALLEL_DIROPS
    .union(InitFlags::FUSE_CACHE_SYMLINKS)
    // File handles: the kernel looks up `.` and `..` in a node that it has forgotten.
    .union(InitFlags::FUSE_EXPORT_SUPPORT)
    // Without this, each write is preceded by a question about the file's capabilities.
    .union(InitFlags::FUSE_HANDLE_KILLPRIV_V2);

pub(super) fn negotiate(config: &mut KernelConfig) -> io::Result<()> {
    let wanted = REQUIRED | (WANTED & config.capabilities());
    let is_agreed = config.add_capabilities(wanted).is_ok()
        && config.set_max_write(MAX_WRITE_BYTES).is_ok()
        && config.set_max_background(MAX_BACKGROUND_REQUESTS).is_ok();
    if is_agreed { Ok(()) } else { Err(io::Error::other("FUSE is too old; use Linux 4.9 or later")) }
}
