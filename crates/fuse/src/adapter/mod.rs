//! Takes each request of the kernel apart, and hands it to the part that answers it.
//!
//! What is left out, the kernel does itself after one refusal: locks, `flush`, `poll`.

mod handles;
mod negotiation;
mod replies;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use cameleon_volume::AttributeChange;
use fuser::*;
use rustix::fs::{FileType, OFlags};

use crate::escort;
use crate::files::{Changed, Names, attributes};
use crate::parts::Parts;
use crate::refusal::{Answer, without_panic};
use crate::tree::{Found, Node};
use handles::Handles;
use replies::Reply;

pub(crate) struct Adapter {
    parts: Arc<Parts>,
    handles: Handles,
}

impl Adapter {
    pub fn new(parts: Arc<Parts>) -> Self {
        let handles = Handles {
            volume: parts.tree.volume.clone(),
            content: parts.content.clone(),
            conduits: parts.conduits.clone(),
            coherence: parts.coherence.clone(),
        };
        Self { parts, handles }
    }

    fn guard(&self, request: &Request, work: impl FnOnce(&Parts)) {
        self.parts.activity.note();
        self.serve(request, work);
    }

    /// After a panic, or once the server is ending, the dropped reply tells the caller `EIO`.
    fn serve(&self, request: &Request, work: impl FnOnce(&Parts)) {
        self.parts.escort.serve(request.into(), || {
            if let Some(_serving) = Some(self.parts.is_serving.read()).filter(|is_serving| **is_serving) {
                without_panic(&self.parts.tree.volume, || work(&self.parts));
            }
        });
    }

    fn answer<T>(&self, request: &Request, reply: impl Reply<T>, work: impl FnOnce(&Parts) -> Answer<T>) {
        self.guard(request, |parts| reply.answer(work(parts)));
    }

    /// Answers a change once it is as durable as the mount asks.
    fn change<T>(
        &self,
        request: &Request,
        changed: Changed,
        reply: impl Reply<T>,
        work: impl FnOnce(&Parts) -> Answer<T>,
    ) {
        self.answer(request, reply, |parts| {
            work(parts).and_then(|value| parts.durability.after(changed).map(|_| value))
        });
    }
}

fn open_flags(flags: i32) -> OFlags {
    OFlags::from_bits_retain(flags.cast_unsigned())
}

// With each argument on a line of its own, the signatures would bury what is done.
#[rustfmt::skip]
impl Filesystem for Adapter {
    fn init(&mut self, _: &Request, config: &mut KernelConfig) -> std::io::Result<()> {
        negotiation::negotiate(config)
    }

    fn statfs(&self, request: &Request, _: INodeNo, reply: ReplyStatfs) {
        // Desktops ask this all day, so it does not count as use.
        self.serve(request, |parts| reply.answer(Ok(parts.tree.volume.space())));
    }

    fn lookup(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        let (caller, parent) = (request.into(), parent.into());
        self.answer(request, reply, |Parts { tree, .. }| match name.as_bytes() {
            b"." => tree.lookup_node(caller, parent),
            b".." => tree.lookup_node(caller, tree.parent(caller, parent)?),
            name => tree.lookup(caller, parent, name),
        });
    }

    fn forget(&self, _: &Request, node: INodeNo, lookups: u64) {
        // These come in batches of thousands, and nobody waits for them.
        without_panic(&self.parts.tree.volume, || match node.into() {
            Node::Live(inode) => {
                self.parts.cache.preloader.forget(inode);
                self.parts.names.forget(inode);
            }
            node => self.parts.tree.forget(node, lookups),
        });
    }

    fn getattr(&self, request: &Request, node: INodeNo, _: Option<FileHandle>, reply: ReplyAttr) {
        self.answer(request, reply, |parts| parts.tree.attributes(request.into(), node.into()));
    }

    fn statx(&self, request: &Request, node: INodeNo, _: Option<FileHandle>, _: u32, _: StatxMask, reply: ReplyStatx) {
        self.answer(request, reply, |parts| parts.tree.attributes(request.into(), node.into()));
    }

    fn setattr(
        &self, request: &Request, node: INodeNo, mode: Option<u32>, uid: Option<u32>, gid: Option<u32>,
        size: Option<u64>, accessed: Option<TimeOrNow>, modified: Option<TimeOrNow>,
        _: Option<SystemTime>, handle: Option<FileHandle>, _: Option<SystemTime>,
        _: Option<SystemTime>, _: Option<SystemTime>, _: Option<BsdFileFlags>, clear_set_id: bool,
        reply: ReplyAttr,
    ) {
        self.change(request, Changed::Inode, reply, |parts| {
            let [accessed, modified] = attributes::times(&parts.tree.volume, [accessed, modified]);
            let mode = mode.map(|mode| (mode & 0o7777) as u16);
            let change = AttributeChange { mode, uid, gid, size, accessed, modified };
            let found = attributes::change(&parts.tree.volume, request.into(), node.into(), &change, clear_set_id)?;
            if size.is_some() {
                parts.content.note_truncation(node.into(), handle)?;
            }
            Ok(found)
        });
    }

    fn getxattr(&self, request: &Request, node: INodeNo, name: &OsStr, room: u32, reply: ReplyXattr) {
        self.answer(request, reply, |parts| {
            Ok((attributes::xattr(&parts.tree, request.into(), node.into(), name.as_bytes())?, room))
        });
    }

    fn listxattr(&self, request: &Request, node: INodeNo, room: u32, reply: ReplyXattr) {
        self.answer(request, reply, |parts| {
            Ok((attributes::xattr_names(&parts.tree, request.into(), node.into())?, room))
        });
    }

    fn setxattr(
        &self, request: &Request, node: INodeNo, name: &OsStr, value: &[u8], flags: i32, _: u32,
        reply: ReplyEmpty,
    ) {
        self.change(request, Changed::Inode, reply, |parts| {
            let xattr = (name.as_bytes(), value);
            attributes::set_xattr(&parts.tree.volume, request.into(), node.into(), xattr, flags)
        });
    }

    fn removexattr(&self, request: &Request, node: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.change(request, Changed::Inode, reply, |parts| {
            attributes::remove_xattr(&parts.tree.volume, node.into(), name.as_bytes())
        });
    }

    fn readlink(&self, request: &Request, node: INodeNo, reply: ReplyData) {
        self.answer(request, reply, |parts| {
            let (view, inode) = parts.tree.stored(request.into(), node.into())?;
            Ok(view.read_link(inode)?)
        });
    }

    fn mknod(
        &self, request: &Request, parent: INodeNo, name: &OsStr, mode: u32, umask: u32, device: u32,
        owner: Owner, reply: ReplyEntry,
    ) {
        self.change(request, Changed::Directory, reply, |parts| {
            let mut new = Names::describe(mode, umask, owner)?;
            new.device = device;
            parts.names.make(request.into(), parent.into(), name.as_bytes(), &new)
        });
    }

    fn mkdir(
        &self, request: &Request, parent: INodeNo, name: &OsStr, mode: u32, umask: u32, owner: Owner,
        reply: ReplyEntry,
    ) {
        self.change(request, Changed::Directory, reply, |parts| {
            let new = Names::describe(FileType::Directory.as_raw_mode() | mode, umask, owner)?;
            parts.names.make(request.into(), parent.into(), name.as_bytes(), &new)
        });
    }

    fn symlink(
        &self, request: &Request, parent: INodeNo, name: &OsStr, target: &Path, owner: Owner,
        reply: ReplyEntry,
    ) {
        self.change(request, Changed::Directory, reply, |parts| {
            let mut new = Names::describe(FileType::Symlink.as_raw_mode() | 0o777, 0, owner)?;
            new.target = target.as_os_str().as_bytes();
            parts.names.make(request.into(), parent.into(), name.as_bytes(), &new)
        });
    }

    fn create(
        &self, request: &Request, parent: INodeNo, name: &OsStr, mode: u32, umask: u32, flags: i32,
        _: bool, owner: Owner, reply: ReplyCreate,
    ) {
        self.answer(request, reply, |parts| {
            let (new, flags) = (Names::describe(mode, umask, owner)?, open_flags(flags));
            let found = parts.names.make_to_open(request.into(), parent.into(), name.as_bytes(), &new, flags)?;
            parts.durability.after(Changed::Directory)?;
            let inode = found.node().changeable()?;
            parts.tree.volume.hold(inode);
            Ok((found, parts.content.open_new(inode, flags)))
        });
    }

    fn tmpfile(
        &self, request: &Request, parent: INodeNo, mode: u32, umask: u32, flags: i32, _: bool,
        owner: Owner, reply: ReplyCreate,
    ) {
        self.answer(request, reply, |parts| {
            let new = Names::describe(mode, umask, owner)?;
            let file = parts.tree.volume.create_unnamed(Node::from(parent).changeable()?, &new)?;
            // The kernel drops one link itself, and warns if there is none.
            let mut found = Found::live(&file).uncached();
            found.attr.nlink = 1;
            Ok((found, parts.content.open_new(file.id, open_flags(flags))))
        });
    }

    fn link(&self, request: &Request, node: INodeNo, parent: INodeNo, name: &OsStr, reply: ReplyEntry) {
        self.change(request, Changed::Directory, reply, |parts| {
            parts.names.link(request.into(), node.into(), parent.into(), name.as_bytes())
        });
    }

    fn unlink(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.change(request, Changed::Directory, reply, |parts| parts.names.unlink(parent.into(), name.as_bytes()));
    }

    fn rmdir(&self, request: &Request, parent: INodeNo, name: &OsStr, reply: ReplyEmpty) {
        self.change(request, Changed::Directory, reply, |parts| parts.names.remove_directory(parent.into(), name.as_bytes()));
    }

    fn rename(
        &self, request: &Request, parent: INodeNo, name: &OsStr, new_parent: INodeNo, new_name: &OsStr,
        flags: RenameFlags, whiteout_owner: Option<Owner>, reply: ReplyEmpty,
    ) {
        let (from, to) = ((parent.into(), name.as_bytes()), (new_parent.into(), new_name.as_bytes()));
        self.change(request, Changed::Directory, reply, |parts| {
            parts.names.rename(request.into(), from, to, (flags, whiteout_owner))
        });
    }

    fn opendir(&self, request: &Request, node: INodeNo, _: OpenFlags, reply: ReplyOpen) {
        self.answer(request, reply, |parts| parts.listings.open(request.into(), node.into()));
    }

    fn readdirplus(
        &self, request: &Request, node: INodeNo, handle: FileHandle, position: u64,
        mut reply: ReplyDirectoryPlus,
    ) {
        self.guard(request, |parts| {
            let directory = (node.into(), handle);
            match parts.listings.read(request.into(), directory, position, &mut reply) {
                Ok(()) if matches!(directory.0, Node::Live(_)) => escort::reply(|| reply.ok()),
                Ok(()) => reply.ok(),
                Err(refusal) => reply.error(refusal.0),
            }
        });
    }

    fn releasedir(&self, request: &Request, node: INodeNo, handle: FileHandle, _: OpenFlags, reply: ReplyEmpty) {
        self.guard(request, |parts| {
            parts.listings.close(node.into(), handle);
            reply.ok();
        });
    }

    fn open(&self, request: &Request, node: INodeNo, flags: OpenFlags, clear_set_id: bool, reply: ReplyOpen) {
        let how = (open_flags(flags.0), clear_set_id);
        self.guard(request, |_| self.handles.open(request.into(), node.into(), how, reply));
    }

    fn read(
        &self, request: &Request, node: INodeNo, handle: FileHandle, offset: u64, len: u32,
        _: OpenFlags, _: Option<LockOwner>, reply: ReplyData,
    ) {
        let file = (node.into(), handle);
        self.guard(request, |_| self.handles.read(request.into(), file, (offset, len), reply));
    }

    fn write(
        &self, request: &Request, node: INodeNo, handle: FileHandle, offset: u64, data: &[u8],
        how: WriteFlags, flags: OpenFlags, _: Option<LockOwner>, reply: ReplyWrite,
    ) {
        let (file, flags) = ((node.into(), handle), (how, open_flags(flags.0)));
        self.guard(request, |_| self.handles.write(request.into(), file, (offset, data), flags, reply));
    }

    fn ioctl(
        &self, request: &Request, node: INodeNo, handle: FileHandle, _: IoctlFlags, command: u32,
        data: &[u8], _: u32, reply: ReplyIoctl,
    ) {
        let file = (node.into(), handle);
        self.guard(request, |_| self.handles.ioctl(request.into(), file, (command, data), reply));
    }

    fn release(
        &self, request: &Request, node: INodeNo, handle: FileHandle, flags: OpenFlags,
        _: Option<LockOwner>, _: bool, reply: ReplyEmpty,
    ) {
        self.guard(request, |_| {
            self.handles.close((node.into(), handle), open_flags(flags.0));
            reply.ok();
        });
    }

    fn fallocate(
        &self, request: &Request, node: INodeNo, handle: FileHandle, offset: u64, len: u64,
        mode: i32, reply: ReplyEmpty,
    ) {
        let file = (node.into(), handle);
        self.answer(request, reply, |parts| parts.content.allocate(request.into(), file, (offset, len), mode));
    }

    fn lseek(&self, request: &Request, node: INodeNo, _: FileHandle, offset: i64, whence: i32, reply: ReplyLseek) {
        self.answer(request, reply, |parts| parts.content.seek(request.into(), node.into(), offset, whence));
    }

    fn copy_file_range(
        &self, request: &Request, source: INodeNo, _: FileHandle, source_offset: u64,
        target: INodeNo, handle: FileHandle, offset: u64, len: u64, _: CopyFileRangeFlags,
        reply: ReplyWrite,
    ) {
        let (source, target) = ((source.into(), source_offset), (target.into(), handle));
        self.answer(request, reply, |parts| parts.content.copy(request.into(), source, target, (offset, len)));
    }

    fn fsync(&self, request: &Request, node: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.answer(request, reply, |parts| parts.content.sync(node.into()));
    }

    fn fsyncdir(&self, request: &Request, node: INodeNo, _: FileHandle, _: bool, reply: ReplyEmpty) {
        self.answer(request, reply, |parts| parts.content.sync(node.into()));
    }
}
