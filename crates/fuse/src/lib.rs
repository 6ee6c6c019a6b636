//! Serves a [`Volume`](cameleon_volume::Volume) to the Linux kernel through FUSE.
//!
//! [`Server`] mounts a volume and answers until it is unmounted. Beside the volume's own files it
//! shows the history names (`file?rev=21`, `.cameleon/`) and the conduit (`?ioctl?`).
//!
//! Each module imports only those below it here.
//!
//! | module | its job |
//! |---|---|
//! | `server` | the life of a mount |
//! | `adapter` | takes each kernel request apart, and sends its reply |
//! | `parts` | puts the following together |
//! | `conduit` | runs conduit requests |
//! | `coherence` | keeps the kernel's caches true when a conduit changes files |
//! | `files`, `listing` | content, attributes, names and directories, by the rules of POSIX |
//! | `open_files` | the table of open files |
//! | `escort` | which thread answers, and on which core |
//! | `kernel` | the kernel's caches, and its table of mounts |
//! | `tree` | what a name or a node stands for: present, past or made up |
//!
//! The kernel checks permissions and keeps file locks. Each round trip to it costs more than most
//! operations of the volume, so it may cache everything that is live for as long as it likes.

mod adapter;
mod coherence;
mod conduit;
mod error;
mod escort;
mod files;
mod idle;
mod kernel;
mod listing;
mod mount_point;
mod open_files;
mod options;
mod parts;
mod process;
mod refusal;
mod remount;
mod server;
mod signals;
mod tree;

#[doc(hidden)]
pub use conduit::{MAX_TEXT_BYTES, hunks, view_at};
pub use error::MountError;
pub use mount_point::{prepare_mount_point, unmount};
pub use options::MountOptions;
pub use remount::remount;
pub use server::Server;
