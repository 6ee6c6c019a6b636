//! Opening, reading, writing and closing stored files.

use std::sync::Arc;

use cameleon_volume::{Allocation, AttributeChange, Attributes, Error, Flags, InodeId};
use fuser::{Errno, FileHandle, FopenFlags, WriteFlags};
use parking_lot::Mutex;
use rustix::fs::{FallocateFlags, OFlags};

use super::durability::{Changed, Durability};
use super::{flags, privileges};
use crate::kernel::KernelCache;
use crate::open_files::OpenFiles;
use crate::process::Caller;
use crate::refusal::Answer;
use crate::tree::{Node, Tree};

const SEEK_DATA: i32 = 3;
const SEEK_HOLE: i32 = 4;

/// The reply to a copy counts in 32 bits.
const MAX_COPY_BYTES: u64 = 1 << 31;

/// As much as the kernel reads ahead at a time.
const MAX_PRELOAD_BYTES: usize = 128 << 10;

pub(crate) struct Content {
    tree: Arc<Tree>,
    open: Arc<OpenFiles>,
    cache: Arc<KernelCache>,
    durability: Durability,
    /// Held while a save point is marked, so that the next writer does not get in before it.
    saving: Mutex<()>,
}

impl Content {
    pub fn new(tree: Arc<Tree>, open: Arc<OpenFiles>, cache: Arc<KernelCache>, durability: Durability) -> Self {
        Self { tree, open, cache, durability, saving: Mutex::new(()) }
    }

    pub fn new_handle(&self, node: Node, flags: OFlags) -> FileHandle {
        self.open.add(node, flags)
    }

    /// Readies a [`new_handle`](Self::new_handle). If that fails, the handle is gone.
    pub fn open(
        &self,
        caller: Caller,
        (node, handle): (Node, FileHandle),
        flags: OFlags,
        clear_set_id: bool,
    ) -> Answer<FopenFlags> {
        let outcome = match node {
            Node::Live(inode) => self.open_live(caller, inode, handle, flags, clear_set_id),
            _ => self.open_past(caller, node, flags),
        };
        outcome.inspect_err(|_| self.open.remove(node, handle))
    }

    /// Opens a file that was just made, and is held already.
    pub fn open_new(&self, inode: InodeId, flags: OFlags) -> (FileHandle, FopenFlags) {
        let handle = self.open.add(Node::Live(inode), flags);
        self.open.note_write(inode, handle);
        let _no_preload = self.cache.preloader.lock(inode);
        self.cache.preloader.note_open(inode);
        (handle, FopenFlags::FOPEN_KEEP_CACHE | FopenFlags::FOPEN_NOFLUSH)
    }

    pub fn close(&self, node: Node, handle: FileHandle, flags: OFlags) {
        match node {
            Node::Live(inode) => {
                if changes_content(flags) {
                    self.save(inode, |writer| writer == handle);
                }
                self.tree.volume.release(inode);
            }
            Node::Past(tree, _) => self.tree.past.unpin(tree),
            _ => {}
        }
        self.open.remove(node, handle);
    }

    /// A change of length is saved with its descriptor, or at once if it came by path.
    pub fn note_truncation(&self, node: Node, handle: Option<FileHandle>) -> Answer<()> {
        let inode = node.changeable()?;
        drop(self.cache.preloader.lock(inode));
        match handle {
            Some(handle) => self.open.note_write(inode, handle),
            None => self.tree.volume.mark_saved(inode)?,
        }
        Ok(())
    }

    /// Marks the save points of files whose closing an unmount swallowed.
    pub fn save_all(&self) {
        for inode in self.open.nodes().into_iter().filter_map(|node| node.changeable().ok()) {
            self.save(inode, |_| true);
        }
    }

    pub fn read(&self, caller: Caller, node: Node, (offset, len): (u64, u32), reply: impl FnOnce(Answer<Vec<u8>>)) {
        let (view, inode) = match self.tree.stored(caller, node) {
            Ok(stored) => stored,
            Err(refusal) => return reply(Err(refusal)),
        };
        reply(view.read(inode, offset, len as usize).map_err(Into::into));
        if self.open.note_read(node, offset, len.into()) {
            view.read_ahead(inode, if offset == 0 { 0 } else { offset + u64::from(len) });
        }
    }

    pub fn write(
        &self,
        caller: Caller,
        (node, handle): (Node, FileHandle),
        (offset, data): (u64, &[u8]),
        (how, flags): (WriteFlags, OFlags),
    ) -> Answer<()> {
        let (inode, volume) = (node.changeable()?, &self.tree.volume);
        if how.contains(WriteFlags::FUSE_WRITE_KILL_SUIDGID) && privileges::drop_all(volume, caller, inode)? {
            self.cache.drop_attributes(node);
        }
        let is_write_back = how.contains(WriteFlags::FUSE_WRITE_CACHE);
        // `O_APPEND` is sent even under `RWF_NOAPPEND`, so the offset counts, unless it comes from a stale size.
        let may_append = flags.contains(OFlags::APPEND) && !is_write_back;
        if !(may_append && self.open.has_stale_size(node)) {
            volume.write(inode, offset, data).inspect_err(|error| {
                // A mapping that is older than a flag has changed the kernel's copy all the same.
                if is_write_back && matches!(error, Error::NotPermitted(_)) {
                    self.cache.drop_later(node);
                }
            })?;
        } else if volume.append(inode, data)? != offset {
            // The kernel has cached the bytes at the old end.
            self.cache.drop_later(node);
        }
        self.open.note_write(inode, handle);
        // The kernel follows a synchronous write with an `fsync` only if it went through the cache.
        if flags.intersects(OFlags::SYNC) && self.open.bypasses_cache(node, handle) {
            self.durability.fsync()?;
        }
        Ok(())
    }

    /// Changed mapped pages are written first, so this is not for a thread that serves requests.
    pub fn set_flags(&self, caller: Caller, node: Node, flags: Flags) -> Answer<()> {
        let inode = node.changeable()?;
        if self.open.mappable().contains(&inode) {
            self.cache.drop_content(node);
        }
        flags::set(&self.tree.volume, caller, inode, flags)?;
        self.cache.drop_attributes(node);
        self.durability.after(Changed::Inode).map(drop)
    }

    pub fn flags(&self, caller: Caller, node: Node) -> Answer<Flags> {
        if !node.is_stored() {
            return Ok(Flags::default());
        }
        let (view, inode) = self.tree.stored(caller, node)?;
        Ok(view.attributes(inode)?.flags)
    }

    pub fn allocate(
        &self,
        caller: Caller,
        (node, handle): (Node, FileHandle),
        (offset, len): (u64, u64),
        mode: i32,
    ) -> Answer<()> {
        let inode = node.changeable()?;
        let mode = FallocateFlags::from_bits_retain(mode.cast_unsigned());
        let keep_size = mode.contains(FallocateFlags::KEEP_SIZE);
        let allocation = match mode.difference(FallocateFlags::KEEP_SIZE) {
            mode if mode.is_empty() => Allocation::Reserve { keep_size },
            FallocateFlags::ZERO_RANGE => Allocation::Zero { keep_size },
            FallocateFlags::PUNCH_HOLE if keep_size => Allocation::PunchHole,
            _ => return Err(Errno::EOPNOTSUPP.into()),
        };
        self.before_unflagged_change(caller, inode)?;
        self.tree.volume.allocate(inode, offset, len, allocation)?;
        self.after_unflagged_change(inode, handle)
    }

    /// Shares the source's data, which may be a past file's, and returns how many bytes.
    pub fn copy(
        &self,
        caller: Caller,
        (source, source_offset): (Node, u64),
        (target, handle): (Node, FileHandle),
        (offset, len): (u64, u64),
    ) -> Answer<u32> {
        let Node::Live(target) = target else { return Err(Errno::EOPNOTSUPP.into()) };
        let (view, source) = self.tree.stored(caller, source)?;
        self.before_unflagged_change(caller, target)?;
        let len = len.min(MAX_COPY_BYTES);
        let copied = self.tree.volume.copy_range(&view, source, source_offset, target, offset, len)?;
        self.after_unflagged_change(target, handle)?;
        Ok(copied as u32)
    }

    pub fn sync(&self, node: Node) -> Answer<()> {
        match node {
            Node::Live(_) => self.durability.fsync(),
            _ => Ok(()),
        }
    }

    pub fn seek(&self, caller: Caller, node: Node, offset: i64, whence: i32) -> Answer<i64> {
        let (view, inode) = self.tree.stored(caller, node).map_err(|_| Errno::EINVAL)?;
        let offset = u64::try_from(offset).map_err(|_| Errno::ENXIO)?;
        let found = match whence {
            SEEK_DATA => view.next_data(inode, offset)?,
            SEEK_HOLE => view.next_hole(inode, offset)?,
            _ => return Err(Errno::EINVAL.into()),
        };
        Ok(found.ok_or(Errno::ENXIO)?.cast_signed())
    }

    fn open_live(
        &self,
        caller: Caller,
        inode: InodeId,
        handle: FileHandle,
        flags: OFlags,
        clear_set_id: bool,
    ) -> Answer<FopenFlags> {
        // The kernel refuses writers of a running program in time, but this only after the truncation.
        let truncates_as_reader = flags & (OFlags::RWMODE | OFlags::TRUNC) == OFlags::TRUNC;
        if truncates_as_reader && self.open.is_running(Node::Live(inode)) {
            return Err(Errno::ETXTBSY.into());
        }
        let volume = &self.tree.volume;
        volume.hold(inode);
        let ready = || {
            let file = volume.present().attributes(inode)?;
            flags::admit_open(file.flags, flags)?;
            if changes_content(flags) {
                // The kernel does not wait for a close, so the last writer's may be yet to come.
                self.save(inode, |_| true);
            }
            if !flags.contains(OFlags::TRUNC) {
                return Ok(file);
            }
            self.empty(caller, inode, clear_set_id).inspect(|_| self.open.note_write(inode, handle))
        };
        let file = ready().inspect_err(|_| volume.release(inode))?;
        self.preload(&file, flags);
        let mut how = FopenFlags::FOPEN_KEEP_CACHE | FopenFlags::FOPEN_NOFLUSH;
        // Only this makes the kernel refuse a shared mapping, through which any byte could be changed.
        if file.flags.append_only && flags.contains(OFlags::RDWR) {
            how |= FopenFlags::FOPEN_DIRECT_IO;
            self.open.note_cache_bypass(Node::Live(inode), handle);
        }
        Ok(how)
    }

    /// Past content is not kept between opens, so that a wipe need only reach open files.
    fn open_past(&self, caller: Caller, node: Node, flags: OFlags) -> Answer<FopenFlags> {
        let (view, inode) = self.tree.stored(caller, node)?;
        let (Node::Past(tree, _), false) = (node, changes_content(flags)) else {
            return Err(Errno::EROFS.into());
        };
        view.attributes(inode)?;
        self.tree.past.pin(tree, &view)?;
        Ok(FopenFlags::FOPEN_NOFLUSH)
    }

    fn empty(&self, caller: Caller, inode: InodeId, clear_set_id: bool) -> Answer<Attributes> {
        if clear_set_id && privileges::drop_all(&self.tree.volume, caller, inode)? {
            self.cache.drop_attributes(Node::Live(inode));
        }
        let change = AttributeChange { size: Some(0), ..AttributeChange::default() };
        let file = self.tree.volume.set_attributes(inode, &change)?;
        self.durability.after(Changed::Inode).map(|_| file)
    }

    fn preload(&self, file: &Attributes, flags: OFlags) {
        let (node, volume) = (Node::Live(file.id), &self.tree.volume);
        if flags & OFlags::RWMODE != OFlags::WRONLY {
            volume.preload(file.id);
        }
        let _no_preload = self.cache.preloader.lock(file.id);
        let is_wanted = self.cache.preloader.note_open(file.id)
            && (1..=MAX_PRELOAD_BYTES as u64).contains(&file.size)
            && !changes_content(flags)
            && !flags.contains(OFlags::DIRECT);
        if is_wanted && self.open.handle_count(node) == 1 {
            // If this fails, so will the program's own read, which is the place to say so.
            if let Ok(content) = volume.present().read(file.id, 0, MAX_PRELOAD_BYTES) {
                self.cache.preload(node, &content);
            }
            volume.read_ahead(file.id, 0);
        }
    }

    fn save(&self, inode: InodeId, counts: impl Fn(FileHandle) -> bool) {
        let _saving = self.saving.lock();
        // Nobody waits for the outcome, and a missing save point hides no revision.
        if self.open.take_unsaved(inode, counts) {
            let _ = self.tree.volume.mark_saved(inode);
        }
    }

    /// The kernel says whether a write clears set-id bits, but not whether these changes do.
    fn before_unflagged_change(&self, caller: Caller, inode: InodeId) -> Answer<()> {
        if privileges::drop_unless_capable(&self.tree.volume, caller, inode)? {
            self.cache.drop_attributes(Node::Live(inode));
        }
        Ok(())
    }

    /// Nor does it follow them with an `fsync` when the descriptor or the mount is synchronous.
    fn after_unflagged_change(&self, inode: InodeId, handle: FileHandle) -> Answer<()> {
        self.open.note_write(inode, handle);
        if self.open.is_synchronous(Node::Live(inode), handle) {
            self.durability.fsync()
        } else {
            self.durability.after(Changed::Inode).map(drop)
        }
    }
}

fn changes_content(flags: OFlags) -> bool {
    flags.intersects(OFlags::WRONLY | OFlags::RDWR | OFlags::TRUNC)
}
