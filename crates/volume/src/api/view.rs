//! Reading a volume, now or at a past revision.

use std::sync::Arc;

use crate::catalog::{MAX_FILE_BYTES, Reader, paths};
use crate::changes::Changes;
use crate::files::read_ahead::ReadAhead;
use crate::files::{digest, xattr, zstd_stream};
use crate::history::differences;
use crate::state::{StateView, read};
use crate::{Algorithm, Attributes, Difference, Entry, Error, ExtentId, InodeId, Piece, Progress, Result, Revision};

/// The volume as it is at each call, or as it was at one revision.
#[derive(Clone)]
pub struct View {
    pub(super) inner: StateView,
    pub(super) read_ahead: Arc<ReadAhead>,
    /// A digest that was computed is stored.
    pub(super) changes: Arc<Changes>,
}

impl std::fmt::Debug for View {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("View").field(&self.inner.at()).finish()
    }
}

impl View {
    fn with<T>(&self, read: impl FnOnce(Reader) -> Result<T>) -> Result<T> {
        self.inner.with(read)
    }

    /// The revision that it shows.
    pub fn revision(&self) -> Revision {
        self.inner.revision()
    }

    /// No inode has a higher id.
    #[doc(hidden)]
    pub fn newest_inode(&self) -> InodeId {
        InodeId(self.inner.state.summary().next_inode.0.saturating_sub(1))
    }

    /// Fails with [`Error::Stale`] if the inode does not exist.
    pub fn attributes(&self, inode: InodeId) -> Result<Attributes> {
        self.with(|reader| Ok(reader.inode(inode)?.attributes()))
    }

    /// What has a name in a directory.
    pub fn lookup(&self, directory: InodeId, name: &[u8]) -> Result<Attributes> {
        self.with(|reader| Ok(paths::lookup(reader, directory, name)?.attributes()))
    }

    /// What has a path.
    pub fn resolve(&self, path: &[u8]) -> Result<Attributes> {
        self.with(|reader| Ok(paths::resolve_path(reader, path)?.attributes()))
    }

    /// The same. Failing that, what has the path now, under the name that it had then.
    pub fn follow(&self, path: &[u8]) -> Result<Attributes> {
        self.with(|reader| Ok(paths::follow(reader, &paths::split(path)?)?.attributes()))
    }

    /// Up to `limit` entries whose names sort after `after`, without `.` and `..`.
    pub fn entries(&self, directory: InodeId, after: Option<&[u8]>, limit: usize) -> Result<Vec<Entry>> {
        self.with(|reader| {
            reader.entries(reader.require_whole(reader.inode(directory)?.require_directory()?)?.id, after, limit)
        })
    }

    /// The same, but where [`Self::entries`] gives [`Error::Dropped`], the names that history still has.
    pub fn kept_entries(&self, directory: InodeId, after: Option<&[u8]>, limit: usize) -> Result<Vec<Entry>> {
        self.with(|reader| reader.entries(reader.inode(directory)?.require_directory()?.id, after, limit))
    }

    /// The directories and names that an inode has.
    pub fn links(&self, inode: InodeId) -> Result<Vec<(InodeId, Vec<u8>)>> {
        self.with(|reader| reader.links(inode, usize::MAX))
    }

    /// One of an inode's paths.
    pub fn path_of(&self, inode: InodeId) -> Result<Vec<u8>> {
        self.with(|reader| paths::path_of(reader, inode))?.ok_or(Error::NotFound)
    }

    /// Reads `len` bytes, or up to the end of the file.
    pub fn read(&self, inode: InodeId, offset: u64, len: usize) -> Result<Vec<u8>> {
        read::read_from(&self.inner, inode, offset, len)
    }

    /// The same, appending to `out`.
    pub fn read_into(&self, inode: InodeId, offset: u64, len: usize, out: &mut Vec<u8>) -> Result<()> {
        read::read(&self.inner.state, self.inner.at(), inode, offset, len, out)
    }

    /// Says that a reader has reached `offset` and is likely to go on.
    pub fn read_ahead(&self, inode: InodeId, offset: u64) {
        self.read_ahead.hint(self.inner.at(), inode, offset.min(MAX_FILE_BYTES));
    }

    /// A symbolic link's target.
    pub fn read_link(&self, inode: InodeId) -> Result<Vec<u8>> {
        self.with(|reader| read::read_link(&self.inner.state.extents, reader, inode))
    }

    /// The first offset at or after `offset` that is not in a hole.
    pub fn next_data(&self, inode: InodeId, offset: u64) -> Result<Option<u64>> {
        self.with(|reader| read::next_data(reader, inode, offset))
    }

    /// The first hole at or after `offset`. The end of the file counts as one.
    pub fn next_hole(&self, inode: InodeId, offset: u64) -> Result<Option<u64>> {
        self.with(|reader| read::next_hole(reader, inode, offset))
    }

    /// Up to `limit` stretches of data, from `from` on.
    #[doc(hidden)]
    pub fn pieces(&self, inode: InodeId, from: u64, limit: usize) -> Result<Vec<Piece>> {
        self.with(|reader| {
            Ok(reader.ranges(&reader.inode(inode)?, from..u64::MAX, limit)?.iter().map(|range| range.piece()).collect())
        })
    }

    /// The inodes that show an extent at any kept revision.
    #[doc(hidden)]
    pub fn sharers(&self, extent: ExtentId) -> Result<Vec<InodeId>> {
        self.with(|reader| reader.sharers(extent))
    }

    /// An extended attribute's value.
    pub fn xattr(&self, inode: InodeId, name: &[u8]) -> Result<Vec<u8>> {
        xattr::check_name(name)?;
        self.with(|reader| if reader.inode(inode)?.has_xattrs { reader.xattr(inode, name) } else { Ok(None) })?
            .ok_or(Error::NoSuchAttribute)
    }

    /// The names of an inode's extended attributes.
    pub fn xattr_names(&self, inode: InodeId) -> Result<Vec<Vec<u8>>> {
        self.with(|reader| {
            if reader.inode(inode)?.has_xattrs { reader.xattr_names(inode, None, usize::MAX) } else { Ok(Vec::new()) }
        })
    }

    /// Every inode of `older` that has changed since, and maybe some that came later. The cost follows the changes.
    #[doc(hidden)]
    pub fn changed_inodes(&self, older: &Self) -> Result<Vec<InodeId>> {
        differences::changed_inodes(&older.inner, &self.inner)
    }

    /// Calls `visit` with each path at or beneath `path` that differs from `from`, until it returns `false`.
    pub fn differences(&self, from: &Self, path: &[u8], visit: &mut dyn FnMut(Difference) -> bool) -> Result<()> {
        differences::differences(&from.inner, &self.inner, path, visit)
    }

    /// The first path at or beneath `path` that history no longer has whole here, with the error for reading it.
    #[doc(hidden)]
    pub fn first_gap(&self, path: &[u8]) -> Result<Option<(Vec<u8>, Error)>> {
        Ok(differences::measure(&self.inner.frozen(), path, self.follow(path)?.id)?.gap)
    }

    /// A file's digest. That of its present content is stored until the content changes.
    pub fn digest(&self, inode: InodeId, algorithm: Algorithm, progress: Progress) -> Result<Vec<u8>> {
        digest::digest(&self.inner, &self.read_ahead, &self.changes, inode, algorithm, progress)
    }

    /// Hands `sink` a file as zstd frames, the stored ones where there are any, until it returns `false`.
    pub fn zstd_stream(&self, inode: InodeId, sink: &mut dyn FnMut(&[u8]) -> bool) -> Result<()> {
        zstd_stream::stream(&self.inner, inode, sink)
    }
}
