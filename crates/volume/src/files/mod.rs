//! The operations of a POSIX filesystem, each within one edit.

mod acl;
pub mod digest;
mod load_set;
pub mod metadata;
pub mod names;
pub mod ranges;
pub mod read_ahead;
pub mod resize;
pub mod running_digest;
pub mod write;
pub mod xattr;
pub mod zstd_stream;
