//! Where the objects are kept.

mod directory;
#[cfg(feature = "s3")]
mod s3;

use std::io;
use std::ops::Range;

use cameleon_pool::HostSpace;
pub(crate) use directory::{Directory, replace_file, sync_directory};
#[cfg(feature = "s3")]
pub(crate) use s3::S3;

pub(crate) const MAX_HEAD_BYTES: u64 = 4 << 20;

/// Named objects in folders. A key is a folder, a slash and a name.
///
/// Only a missing object is `NotFound`, and only one that ends before a range begins is `UnexpectedEof`.
pub trait Store: Send + Sync {
    /// Tells this store from every other, while it is open.
    fn fingerprint(&self) -> Vec<u8>;

    /// The same after a restart, and by whichever route the store is reached.
    fn lasting_name(&self) -> Vec<u8>;

    /// As much of the range as the object has.
    fn get(&self, key: &str, range: Range<u64>) -> io::Result<Vec<u8>>;

    /// An object's length.
    fn size(&self, key: &str) -> io::Result<u64>;

    /// Durably stores a new object.
    fn put(&self, key: &str, bytes: Vec<u8>) -> io::Result<()>;

    /// The names in a folder, which need not exist. The top is `""`, and its list may be cut short.
    fn list(&self, folder: &str) -> io::Result<Vec<String>>;

    /// Deletes those of these objects that exist.
    fn delete(&self, keys: &[String]) -> io::Result<()>;

    /// Deletes the objects in a folder whose names are `doomed`, with all their versions. Says what it could not reach.
    fn destroy(&self, folder: &str, doomed: &(dyn Fn(&str) -> bool + Sync)) -> io::Result<Vec<String>>;

    /// `Some` for a store across a network. It has one head, which is swapped, and it is written through a cache.
    fn remote(&self) -> Option<&dyn Remote> {
        None
    }

    /// The filesystem that the store takes its room from, without the bundle's own part in it.
    fn host_space(&self) -> Option<HostSpace> {
        None
    }
}

/// Tells one content of a swapped object from every other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Version(pub String);

/// Objects that are replaced only by whoever knows their present version.
pub trait Remote {
    /// An object, if it exists.
    fn load(&self, key: &str) -> io::Result<Option<(Vec<u8>, Version)>>;

    /// Stores an object if it is still at `expected`, or still missing. Returns `None` if it is not.
    fn swap(&self, key: &str, bytes: Vec<u8>, expected: Option<&Version>) -> io::Result<Option<Version>>;
}
