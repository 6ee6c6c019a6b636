//! Sends each request on an open file to its owner: stored content, or a conduit.

use std::sync::Arc;
use std::thread;

use cameleon_conduit::wire::WRITE_IOCTL;
use cameleon_volume::Volume;
use fuser::{Errno, FileHandle, ReplyData, ReplyIoctl, ReplyOpen, ReplyWrite, WriteFlags};
use rustix::fs::OFlags;

use super::replies::Reply;
use crate::coherence::Coherence;
use crate::conduit::Conduits;
use crate::files::Content;
use crate::files::flags::FlagRequest;
use crate::process::Caller;
use crate::refusal::{Answer, without_panic};
use crate::tree::Node;

type Handle = (Node, FileHandle);

pub(super) struct Handles {
    pub volume: Volume,
    pub content: Arc<Content>,
    pub conduits: Arc<Conduits>,
    pub coherence: Arc<Coherence>,
}

impl Handles {
    pub fn open(&self, caller: Caller, node: Node, (flags, clear_set_id): (OFlags, bool), reply: ReplyOpen) {
        let conduit = match node {
            Node::Conduit { directory, .. } => self.conduits.open(caller, directory),
            Node::Control(_) if flags.intersects(OFlags::RWMODE) => Err(Errno::EROFS.into()),
            Node::Control(_) => self.conduits.open_stats(caller),
            Node::Live(_) | Node::Past(..) => return self.open_stored(caller, node, (flags, clear_set_id), reply),
        };
        reply.answer(conduit.map(|handle| (handle, Conduits::OPEN_FLAGS)));
    }

    pub fn read(&self, caller: Caller, (node, handle): Handle, range: (u64, u32), reply: ReplyData) {
        if node.is_stored() {
            return self.content.read(caller, node, range, |bytes| reply.answer(bytes));
        }
        match self.conduits.pipe(caller, handle) {
            Ok(pipe) => pipe.read(range.1 as usize, Box::new(|bytes| reply.data(bytes))),
            Err(refusal) => reply.error(refusal.0),
        }
    }

    pub fn write(
        &self,
        caller: Caller,
        (node, handle): Handle,
        (offset, data): (u64, &[u8]),
        flags: (WriteFlags, OFlags),
        reply: ReplyWrite,
    ) {
        let len = data.len() as u32;
        let reply = move |outcome: Answer<()>| reply.answer(outcome.map(|()| len));
        if node.is_stored() {
            return reply(self.content.write(caller, (node, handle), (offset, data), flags));
        }
        match self.conduits.pipe(caller, handle) {
            Ok(pipe) => pipe.write(caller, data, Box::new(reply)),
            Err(refusal) => reply(Err(refusal)),
        }
    }

    pub fn ioctl(&self, caller: Caller, (node, handle): Handle, (command, data): (u32, &[u8]), reply: ReplyIoctl) {
        if let (Node::Conduit { .. }, WRITE_IOCTL) = (node, command) {
            return self.write_by_ioctl(caller, handle, data, reply);
        }
        match FlagRequest::parse(command, data) {
            Ok(FlagRequest::Get(encoding)) => {
                reply.answer(self.content.flags(caller, node).map(|flags| encoding.encode(flags)));
            }
            Ok(FlagRequest::Set(flags)) => {
                let (volume, content) = (self.volume.clone(), Arc::clone(&self.content));
                let set = move || without_panic(&volume, || reply.answer(content.set_flags(caller, node, flags)));
                // Without a thread, the dropped reply tells the caller `EIO`.
                drop(thread::Builder::new().spawn(set));
            }
            Err(refusal) => reply.error(refusal.0),
        }
    }

    /// A conduit's `write`, for mounts where nothing opens for writing.
    fn write_by_ioctl(&self, caller: Caller, handle: FileHandle, data: &[u8], reply: ReplyIoctl) {
        let pipe = match self.conduits.pipe(caller, handle) {
            Ok(pipe) => pipe,
            Err(refusal) => return reply.error(refusal.0),
        };
        let text = data.split(|&byte| byte == 0).next().unwrap_or_default();
        self.conduits.forbid_changes(caller, handle);
        pipe.write(caller, text, Box::new(|outcome| reply.answer(outcome)));
    }

    pub fn close(&self, (node, handle): Handle, flags: OFlags) {
        if node.is_stored() {
            self.content.close(node, handle, flags);
        } else {
            self.conduits.close(handle);
        }
    }

    fn open_stored(&self, caller: Caller, node: Node, (flags, clear_set_id): (OFlags, bool), reply: ReplyOpen) {
        let handle = self.content.new_handle(node, flags);
        let (volume, content) = (self.volume.clone(), Arc::clone(&self.content));
        let open = move || {
            without_panic(&volume, || {
                let opened = content.open(caller, (node, handle), flags, clear_set_id);
                reply.answer(opened.map(|flags| (handle, flags)));
            });
        };
        // While it truncates, the kernel writes no pages back, and a rewrite may be waiting for them.
        if flags.contains(OFlags::TRUNC) { open() } else { self.coherence.after_rewrite(node, handle, open) }
    }
}
