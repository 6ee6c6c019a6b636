//! Sends each request on an open file to its owner: stored content, or a conduit.

use std::sync::Arc;

use cameleon_conduit::wire::WRITE_IOCTL;
use fuser::{Errno, FileHandle, ReplyData, ReplyIoctl, ReplyOpen, ReplyWrite, WriteFlags};
use rustix::fs::OFlags;

use super::replies::Reply;
use crate::conduit::Conduits;
use crate::parts::Parts;
use crate::process::Caller;
use crate::refusal::{Answer, without_panic};
use crate::tree::Node;

type Handle = (Node, FileHandle);

pub(super) fn open(
    parts: &Arc<Parts>,
    caller: Caller,
    node: Node,
    (flags, clear_set_id): (OFlags, bool),
    reply: ReplyOpen,
) {
    let conduit = match node {
        Node::Conduit { directory, .. } => parts.conduits.open(caller, directory),
        Node::Control(_) if flags.intersects(OFlags::RWMODE) => Err(Errno::EROFS.into()),
        Node::Control(_) => parts.conduits.open_stats(caller),
        Node::Live(_) | Node::Past(..) => {
            return open_stored(parts, caller, node, (flags, clear_set_id), reply);
        }
    };
    reply.answer(conduit.map(|handle| (handle, Conduits::OPEN_FLAGS)));
}

pub(super) fn read(parts: &Parts, caller: Caller, (node, handle): Handle, range: (u64, u32), reply: ReplyData) {
    if node.is_stored() {
        return parts.content.read(caller, node, range, |bytes| reply.answer(bytes));
    }
    match parts.conduits.pipe(caller, handle) {
        Ok(pipe) => pipe.read(range.1 as usize, Box::new(|bytes| reply.data(bytes))),
        Err(refusal) => reply.error(refusal.0),
    }
}

pub(super) fn write(
    parts: &Parts,
    caller: Caller,
    (node, handle): Handle,
    (offset, data): (u64, &[u8]),
    flags: (WriteFlags, OFlags),
    reply: ReplyWrite,
) {
    let len = data.len() as u32;
    let reply = move |outcome: Answer<()>| reply.answer(outcome.map(|()| len));
    if node.is_stored() {
        reply(parts.content.write((node, handle), offset, data, flags));
    } else {
        write_conduit(parts, caller, handle, data, reply);
    }
}

/// The one `ioctl` is a conduit's `write`, for mounts where nothing opens for writing.
pub(super) fn ioctl(
    parts: &Parts,
    caller: Caller,
    (node, handle): Handle,
    (command, data): (u32, &[u8]),
    reply: ReplyIoctl,
) {
    if !matches!((node, command), (Node::Conduit { .. }, WRITE_IOCTL)) {
        return reply.error(Errno::ENOTTY);
    }
    let text = data.split(|&byte| byte == 0).next().unwrap_or_default();
    parts.conduits.forbid_changes(caller, handle);
    write_conduit(parts, caller, handle, text, |outcome| reply.answer(outcome));
}

pub(super) fn close(parts: &Parts, (node, handle): Handle, flags: OFlags) {
    if node.is_stored() {
        parts.content.close(node, handle, flags);
    } else {
        parts.conduits.close(handle);
    }
}

fn open_stored(
    parts: &Arc<Parts>,
    caller: Caller,
    node: Node,
    (flags, clear_set_id): (OFlags, bool),
    reply: ReplyOpen,
) {
    let handle = parts.open.add(node, flags);
    let own = Arc::clone(parts);
    let open = move || {
        without_panic(&own.tree.volume, || {
            let opened = own.content.open(caller, (node, handle), flags, clear_set_id);
            reply.answer(opened.map(|flags| (handle, flags)));
        });
    };
    // While it truncates, the kernel writes no pages back, and a rewrite may be waiting for them.
    if flags.contains(OFlags::TRUNC) { open() } else { parts.coherence.when_whole(node, handle, open) }
}

fn write_conduit(
    parts: &Parts,
    caller: Caller,
    handle: FileHandle,
    data: &[u8],
    reply: impl FnOnce(Answer<()>) + Send + 'static,
) {
    match parts.conduits.pipe(caller, handle) {
        Ok(pipe) => pipe.write(caller, data, Box::new(reply)),
        Err(refusal) => reply(Err(refusal)),
    }
}
