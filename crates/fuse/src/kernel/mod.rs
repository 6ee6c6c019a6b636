//! What the server does with the kernel outside of requests.

mod busy_poll;
mod cache;
mod mount_table;
mod preload;
pub(crate) mod scheduling;

pub(crate) use busy_poll::BusyPoll;
pub(crate) use cache::KernelCache;
pub(crate) use mount_table::{MountEntry, Superblock, device_at};
