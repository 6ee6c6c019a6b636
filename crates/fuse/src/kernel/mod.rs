//! What the server does with the kernel outside of requests.

mod cache;
mod mount_table;
mod preload;
pub(crate) mod scheduling;

pub(crate) use cache::KernelCache;
pub(crate) use mount_table::{MountEntry, Superblock, device_at};
