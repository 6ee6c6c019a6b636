//! Serves a [`Volume`](cameleon_volume::Volume) to the Linux kernel through FUSE.
//!
//! [`Server`] mounts a volume and answers until it is unmounted. Beside the volume's own files it
//! shows the history names (`file?rev=21`, `.cameleon/`) and the conduit (`?ioctl?`).
//!
//! | module | its job |
//! |---|---|
//! | `adapter` | takes each kernel request apart, and sends its reply |
//! | `tree` | what a name or a node stands for: present, past or made up |
//! | `files` | content, attributes and names of files, by the rules of POSIX |
//! | `coherence` | keeps the kernel's caches true when a conduit changes files |
//! | `conduit` | runs conduit requests |
//!
//! The kernel checks permissions and keeps file locks. Each round trip to it costs more than most
//! operations of the volume, so it may cache everything that is live for as long as it likes.

#![forbid(unsafe_code)]

mod adapter;
mod coherence;
mod conduit;
mod error;
mod files;
mod mount_point;
mod options;
mod parts;
mod process;
mod refusal;
mod server;
mod tree;

pub use error::MountError;
pub use mount_point::{prepare_mount_point, unmount};
pub use options::MountOptions;
pub use server::Server;
