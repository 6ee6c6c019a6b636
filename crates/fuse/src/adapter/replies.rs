//! Sends an [`Answer`] as whichever reply its request takes.

use cameleon_volume::Space;
use fuser::{
    Errno, FileHandle, FopenFlags, ReplyAttr, ReplyCreate, ReplyData, ReplyEmpty, ReplyEntry, ReplyIoctl, ReplyLseek,
    ReplyOpen, ReplyStatfs, ReplyStatx, ReplyWrite, ReplyXattr, StatxAttr,
};

use crate::escort;
use crate::refusal::{Answer, Refusal};
use crate::tree::{Found, MAX_NAME_BYTES, Node};

const BLOCK_BYTES: u32 = 4096;

/// There is no fixed number of inodes, so `df -i` shows how many small files would fit.
const BYTES_PER_FILE: u64 = 256;

pub(super) type Opened = (FileHandle, FopenFlags);

pub(super) trait Reply<T> {
    fn answer(self, answer: Answer<T>);
}

macro_rules! reply_with {
    ($route:ident: $(|$reply:ident: $Reply:ty, $value:pat_param => $Value:ty| $send:expr;)+) => {$(
        impl Reply<$Value> for $Reply {
            fn answer(self, answer: Answer<$Value>) {
                let $reply = self;
                $route(answer, move |answer| match answer {
                    Ok($value) => $send,
                    Err(Refusal(errno)) => $reply.error(errno),
                });
            }
        }
    )+};
}

reply_with! { route:
    |reply: ReplyEmpty, () => ()| reply.ok();
    |reply: ReplyIoctl, () => ()| reply.ioctl(0, &[]);
    |reply: ReplyIoctl, bytes => Vec<u8>| reply.ioctl(0, &bytes);
    |reply: ReplyData, bytes => Vec<u8>| reply.data(&bytes);
    |reply: ReplyOpen, (handle, flags) => Opened| reply.opened(handle, flags);
    |reply: ReplyWrite, len => u32| reply.written(len);
    |reply: ReplyLseek, offset => i64| reply.offset(offset);
    |reply: ReplyStatfs, space => Space| send_space(reply, space);
    |reply: ReplyXattr, (bytes, room) => (Vec<u8>, u32)| send_within(reply, &bytes, room);
    |reply: ReplyCreate, (found, (handle, flags)) => (Found, Opened)|
        reply.created(&found.lifetime, &found.attr, found.generation(), handle, flags);
}

reply_with! { route_found:
    |reply: ReplyEntry, found => Found| reply.entry(&found.lifetime, &found.attr, found.generation());
    |reply: ReplyAttr, found => Found| reply.attr(&found.lifetime, &found.attr);
    |reply: ReplyStatx, found => Found| send_statx(reply, &found);
}

fn route<T: Send + 'static>(answer: Answer<T>, send: impl FnOnce(Answer<T>) + Send + 'static) {
    escort::reply(|| send(answer));
}

/// A wipe waits until the kernel has forgotten what it was told of the past, and reckons with no delay in the telling.
fn route_found(answer: Answer<Found>, send: impl FnOnce(Answer<Found>) + Send + 'static) {
    match &answer {
        Ok(found) if matches!(found.node(), Node::Past(..)) => send(answer),
        _ => route(answer, send),
    }
}

fn send_statx(reply: ReplyStatx, found: &Found) {
    let mut attributes = StatxAttr::from(found.attr);
    attributes.btime = Some(found.attr.crtime);
    reply.statx(&found.lifetime, &attributes);
}

fn send_space(reply: ReplyStatfs, space: Space) {
    let [total, free, available] =
        [space.total_bytes, space.free_bytes, space.available_bytes].map(|bytes| bytes / u64::from(BLOCK_BYTES));
    let more_files = space.available_bytes / BYTES_PER_FILE;
    let (files, name_bytes) = (space.files + more_files, MAX_NAME_BYTES as u32);
    reply.statfs(total, free, available, files, more_files, BLOCK_BYTES, name_bytes, BLOCK_BYTES);
}

/// No room at all is a question about the length.
fn send_within(reply: ReplyXattr, bytes: &[u8], room: u32) {
    match u32::try_from(bytes.len()) {
        Ok(len) if room == 0 => reply.size(len),
        Ok(len) if len <= room => reply.data(bytes),
        _ => reply.error(Errno::ERANGE),
    }
}
