//! The changes to files. Each is one revision, or changes nothing.

use std::time::Instant;

use crate::catalog::preallocation;
use crate::files::ranges::{self, Origin};
use crate::files::{metadata, names, resize, write, xattr};
use crate::ids::At;
use crate::space::Floor;
use crate::state::Hold;
use crate::{
    Allocation, AttributeChange, Attributes, Error, Flags, InodeId, NewInode, RenameMode, Result, View, Volume,
    XattrMode,
};

/// What one call of [`Volume::copy_range`] copies when it cannot share.
const COPIED_BYTES: u64 = 1 << 20;

impl Volume {
    /// Makes a file, directory, link or special file. It inherits the directory's default ACL and policy.
    pub fn create(&self, directory: InodeId, name: &[u8], new: &NewInode) -> Result<Attributes> {
        self.0.changes.change(Floor::Naming, |edit| Ok(names::create(edit, directory, name, new)?.attributes()))
    }

    /// Makes a file with no name, as `O_TMPFILE` does. It is held once.
    pub fn create_unnamed(&self, directory: InodeId, new: &NewInode) -> Result<Attributes> {
        let (inode, _hold) = self.0.changes.change(Floor::Naming, |edit| {
            names::create_unnamed(edit, directory, new).map(|inode| (inode, Hold::new(self.state(), inode.id)))
        })?;
        self.hold(inode.id);
        Ok(inode.attributes())
    }

    /// Gives a file one more name.
    pub fn link(&self, inode: InodeId, directory: InodeId, name: &[u8]) -> Result<Attributes> {
        self.0.changes.change(Floor::Naming, |edit| Ok(names::link(edit, inode, directory, name)?.attributes()))
    }

    /// Removes a name of anything but a directory.
    pub fn unlink(&self, directory: InodeId, name: &[u8]) -> Result<()> {
        self.0.changes.change(Floor::Deleting, |edit| names::remove(edit, directory, name, false))
    }

    /// Removes an empty directory.
    pub fn remove_directory(&self, directory: InodeId, name: &[u8]) -> Result<()> {
        self.0.changes.change(Floor::Deleting, |edit| names::remove(edit, directory, name, true))
    }

    /// Moves a name.
    pub fn rename(
        &self,
        directory: InodeId,
        name: &[u8],
        new_directory: InodeId,
        new_name: &[u8],
        mode: RenameMode,
    ) -> Result<()> {
        self.0
            .changes
            .change(Floor::Naming, |edit| names::rename(edit, (directory, name), (new_directory, new_name), mode))
    }

    /// Writes all of `data`, or nothing.
    pub fn write(&self, inode: InodeId, offset: u64, data: &[u8]) -> Result<()> {
        self.write_at(inode, Some(offset), data).map(drop)
    }

    /// The same, at the end of the file. Returns where that was.
    pub fn append(&self, inode: InodeId, data: &[u8]) -> Result<u64> {
        self.write_at(inode, None, data)
    }

    fn write_at(&self, inode: InodeId, offset: Option<u64>, data: &[u8]) -> Result<u64> {
        let began = Instant::now();
        let mut copies = offset.map(|offset| write::Copies::of(self.state(), offset, data)).unwrap_or_default();
        let (before, offset, after) = self.0.changes.change(Floor::Naming, |edit| {
            Ok((edit.inode(inode)?, write::write(edit, inode, offset, data, &mut copies)?, edit.inode(inode)?))
        })?;
        self.0.digests.follow(&before, &after, offset, data);
        self.0.cleaner.pace(data.len(), began);
        Ok(offset)
    }

    /// Sets attributes. Set-id bits and capabilities stay until [`Self::drop_privileges`].
    pub fn set_attributes(&self, inode: InodeId, change: &AttributeChange) -> Result<Attributes> {
        metadata::set_attributes(&self.0.changes, inode, change).map(|inode| inode.attributes())
    }

    /// Removes a file's capabilities, and if asked its set-id bits. Returns whether it had any.
    pub fn drop_privileges(&self, inode: InodeId, clear_set_id: bool) -> Result<bool> {
        let mode = self.present().attributes(inode)?.mode;
        self.drop_privileges_of(inode, if clear_set_id { metadata::effective_set_id(mode) } else { 0 })
    }

    /// The same, with exactly the set-id bits among `bits`.
    pub fn drop_privileges_of(&self, inode: InodeId, bits: u16) -> Result<bool> {
        let has_any = self.state().read(At::Now, |reader| metadata::has_privileges(reader, inode, bits))?;
        if has_any {
            self.0.changes.change(Floor::Deleting, |edit| metadata::drop_privileges(edit, inode, bits))?;
        }
        Ok(has_any)
    }

    /// Sets what `chattr` does. A revert leaves these as they are, and a clone takes only [`Flags::no_dump`].
    pub fn set_flags(&self, inode: InodeId, flags: Flags) -> Result<Attributes> {
        if flags != Flags::default() && self.lease().format_version() < 2 {
            return Err(Error::NeedsUpgrade("a file flag"));
        }
        // Clearing a flag must work on a full volume, since deleting may need it.
        self.0.changes.change(Floor::Deleting, |edit| Ok(metadata::set_flags(edit, inode, flags)?.attributes()))
    }

    /// Reserves a range or makes a hole of it.
    pub fn allocate(&self, inode: InodeId, offset: u64, len: u64, allocation: Allocation) -> Result<()> {
        if allocation != Allocation::PunchHole {
            self.refuse_hopeless(inode, offset..ranges::end_of(offset, len)?)?;
        }
        resize::allocate(&self.0.changes, inode, offset, len, allocation)?;
        // Other volumes draw on the same pool, so the promise needs segments behind it.
        self.state().top_up().map(drop)
    }

    /// Spares the history that would be given up in vain for a promise that cannot fit.
    fn refuse_hopeless(&self, inode: InodeId, bounds: std::ops::Range<u64>) -> Result<()> {
        let promised = self.state().read(At::Now, |reader| preallocation::within(reader, inode, &bounds))?;
        let fits = || (bounds.end - bounds.start).saturating_sub(promised) <= self.space().available_bytes;
        // A deleted file counts as used until a commit has dropped its extents.
        if fits() || self.settle().map(|()| fits())? { Ok(()) } else { Err(Error::NoSpace) }
    }

    /// Copies up to `len` bytes by sharing their extents. Returns how many; zero at the source's end.
    pub fn copy_range(
        &self,
        view: &View,
        source: InodeId,
        source_offset: u64,
        target: InodeId,
        offset: u64,
        len: u64,
    ) -> Result<u64> {
        if std::sync::Arc::ptr_eq(&view.inner.state, self.state()) {
            let from = Origin { at: view.inner.at(), inode: source, offset: source_offset };
            if let Some(shared) =
                self.0.changes.change(Floor::Naming, |edit| ranges::share(edit, from, target, offset, len))?
            {
                return Ok(shared);
            }
        }
        let data = view.read(source, source_offset, len.min(COPIED_BYTES) as usize)?;
        self.write(target, offset, &data).map(|()| data.len() as u64)
    }

    /// Sets an extended attribute. An access ACL also sets the mode.
    pub fn set_xattr(&self, inode: InodeId, name: &[u8], value: &[u8], mode: XattrMode) -> Result<()> {
        self.0.changes.change(Floor::Naming, |edit| xattr::set(edit, inode, name, Some(value), mode))
    }

    /// Removes an extended attribute.
    pub fn remove_xattr(&self, inode: InodeId, name: &[u8]) -> Result<()> {
        self.0.changes.change(Floor::Deleting, |edit| xattr::set(edit, inode, name, None, XattrMode::Replace))
    }

    /// Makes the last change to a file's content a save point, as closing it does.
    pub fn mark_saved(&self, inode: InodeId) -> Result<()> {
        self.0.changes.shared().step(None, |edit| metadata::mark_saved(edit, &self.0.digests, inode))
    }

    /// Keeps an inode alive without a name, until it is released as often as it was held.
    pub fn hold(&self, inode: InodeId) {
        self.state().holds.add(inode);
    }

    /// Undoes one [`Self::hold`].
    pub fn release(&self, inode: InodeId) {
        self.state().release(inode);
    }

    /// Says that an inode is being opened. If it is in a load set, the background reads all of that.
    pub fn preload(&self, inode: InodeId) {
        if let Ok(Some(set)) = self.state().read(At::Now, |reader| reader.load_set_of(inode)) {
            self.present().read_ahead.hint_load_set(set);
        }
    }

    /// Says that a reader has reached `offset` and is likely to go on.
    pub fn read_ahead(&self, inode: InodeId, offset: u64) {
        self.present().read_ahead(inode, offset);
    }
}
