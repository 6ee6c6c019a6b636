//! Reading a volume, now or at a past revision.

use std::sync::Arc;

use crate::catalog::{Catalog, Reader};
use crate::engine::Engine;
use crate::files::{digest, read, xattr, zstd_stream};
use crate::history::{differences, paths};
use crate::ids::At;
use crate::{
    Algorithm, Attributes, Difference, Entry, Error, ExtentId, InodeId, Piece, Point, Progress, Result, Revision,
};

/// The volume as it is at each call, or as it was at one revision.
#[derive(Clone)]
pub struct View {
    engine: Arc<Engine>,
    pin: Option<Arc<Pin>>,
}

/// Keeps one revision whole.
struct Pin {
    engine: Arc<Engine>,
    revision: Revision,
}

impl Drop for Pin {
    fn drop(&mut self) {
        if self.engine.views.close(self.revision) {
            self.engine.signals.keeper.raise();
        }
    }
}

impl std::fmt::Debug for View {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("View").field(&self.at()).finish()
    }
}

impl View {
    pub(super) fn present(engine: Arc<Engine>) -> Self {
        Self { engine, pin: None }
    }

    pub(crate) fn engine(&self) -> &Arc<Engine> {
        &self.engine
    }

    pub(crate) fn at(&self) -> At {
        self.pin.as_ref().map_or(At::Now, |pin| At::Past(pin.revision))
    }

    pub(crate) fn with<T>(&self, read: impl FnOnce(Reader) -> Result<T>) -> Result<T> {
        self.engine.read(self.at(), read)
    }

    /// The catalog's lock keeps the revision from going between the choice and the pin.
    fn pinned(&self, _locked: &Catalog, revision: Revision) -> Self {
        self.engine.views.open(revision);
        Self {
            engine: Arc::clone(&self.engine),
            pin: Some(Arc::new(Pin { engine: Arc::clone(&self.engine), revision })),
        }
    }

    /// This view, or the newest revision if it is the present.
    pub(crate) fn frozen(&self) -> Self {
        if self.pin.is_some() {
            return self.clone();
        }
        let catalog = self.engine.catalog.read();
        self.pinned(&catalog, catalog.summary.revision)
    }

    /// The same, unless the inode is in a transaction, which has no revisions.
    pub(crate) fn frozen_for(&self, inode: InodeId) -> Result<Self> {
        Ok(if self.with(|reader| reader.inode(inode))?.is_private() { self.clone() } else { self.frozen() })
    }

    pub(crate) fn at_point(&self, point: &Point) -> Result<Self> {
        self.engine.read(At::Now, |reader| {
            let (summary, snapshots) = (&reader.catalog.summary, &reader.catalog.snapshots);
            let expired = Error::ExpiredRevision { horizon: summary.horizon };
            let revision = match *point {
                Point::Snapshot(ref name) => snapshots.named(name).ok_or(Error::NoSuchSnapshot)?.revision,
                Point::Time(time) => reader.revision_at(time, self.engine.options.clock.now())?.ok_or(expired)?,
                Point::Revision(asked) if asked > summary.revision => {
                    return Err(Error::FutureRevision { asked, newest: summary.revision });
                }
                Point::Revision(asked)
                    if asked < summary.horizon && snapshots.within(asked..asked.next()).is_empty() =>
                {
                    return Err(expired);
                }
                Point::Revision(asked) => asked,
            };
            Ok(self.pinned(reader.catalog, revision))
        })
    }

    /// The revision that it shows.
    pub fn revision(&self) -> Revision {
        self.pin.as_ref().map_or_else(|| self.engine.summary().revision, |pin| pin.revision)
    }

    /// No inode has a higher id.
    #[doc(hidden)]
    pub fn newest_inode(&self) -> InodeId {
        InodeId(self.engine.summary().next_inode.0.saturating_sub(1))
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
        self.with(|reader| Ok(paths::resolve(reader, &paths::split(path)?)?.attributes()))
    }

    /// The same. Failing that, what has the path now, under the name that it had then.
    pub fn follow(&self, path: &[u8]) -> Result<Attributes> {
        self.with(|reader| Ok(paths::follow(reader, &paths::split(path)?)?.attributes()))
    }

    /// Up to `limit` entries whose names sort after `after`, without `.` and `..`.
    pub fn entries(&self, directory: InodeId, after: Option<&[u8]>, limit: usize) -> Result<Vec<Entry>> {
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
        let mut out = Vec::new();
        self.read_into(inode, offset, len, &mut out).map(|()| out)
    }

    /// The same, appending to `out`.
    pub fn read_into(&self, inode: InodeId, offset: u64, len: usize, out: &mut Vec<u8>) -> Result<()> {
        read::read(&self.engine, self.at(), inode, offset, len, out)
    }

    /// Says that a reader has reached `offset` and is likely to go on.
    pub fn read_ahead(&self, inode: InodeId, offset: u64) {
        self.engine.read_ahead.hint(self.at(), inode, offset.min(crate::catalog::MAX_FILE_BYTES));
    }

    /// A symbolic link's target.
    pub fn read_link(&self, inode: InodeId) -> Result<Vec<u8>> {
        self.with(|reader| read::read_link(&self.engine, reader, inode))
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
        differences::changed_inodes(older, self)
    }

    /// Calls `visit` with each path at or beneath `path` that differs from `from`, until it returns `false`.
    pub fn differences(&self, from: &Self, path: &[u8], visit: &mut dyn FnMut(Difference) -> bool) -> Result<()> {
        differences::differences(from, self, path, visit)
    }

    /// A file's digest. That of its present content is stored until the content changes.
    pub fn digest(&self, inode: InodeId, algorithm: Algorithm, progress: Progress) -> Result<Vec<u8>> {
        digest::digest(self, inode, algorithm, progress)
    }

    /// Hands `sink` a file as zstd frames, the stored ones where there are any, until it returns `false`.
    pub fn zstd_stream(&self, inode: InodeId, sink: &mut dyn FnMut(&[u8]) -> bool) -> Result<()> {
        zstd_stream::stream(self, inode, sink)
    }
}
