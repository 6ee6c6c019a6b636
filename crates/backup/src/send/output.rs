//! The stream being written, and the handles that it has defined so far.

use std::collections::HashMap;

use cameleon_volume::InodeId;

use super::{Sent, Subtree};
use crate::Result;
use crate::stream::{FrameWriter, Handle, Record};

pub(super) struct Output<'a> {
    frames: FrameWriter<'a>,
    base: Option<&'a Subtree>,
    last_handle: Handle,
    found: HashMap<InodeId, Handle>,
    sent: Sent,
}

impl<'a> Output<'a> {
    pub(super) fn new(frames: FrameWriter<'a>, base: Option<&'a Subtree>) -> Self {
        let found = base.iter().map(|base| (base.root, Handle::ROOT)).collect();
        Self { frames, base, last_handle: Handle::ROOT, found, sent: Sent::default() }
    }

    pub(super) fn put(&mut self, record: &Record<'_>) -> Result<()> {
        match record {
            Record::Write { bytes, .. } => self.sent.content_bytes += bytes.len() as u64,
            Record::Describe { .. } => self.sent.files += 1,
            _ => {}
        }
        self.frames.put(record)
    }

    /// Writes a record that defines a handle.
    pub(super) fn define(&mut self, record: &Record<'_>) -> Result<Handle> {
        self.put(record)?;
        self.last_handle.0 += 1;
        Ok(self.last_handle)
    }

    /// The handle of a file that the base has, defined along with those of its parents on first use.
    pub(super) fn find_in_base(&mut self, inode: InodeId) -> Result<Option<Handle>> {
        let Some(base) = self.base else { return Ok(None) };
        let mut steps = Vec::new();
        let mut at = inode;
        let mut handle = loop {
            if let Some(handle) = self.found.get(&at) {
                break *handle;
            }
            let Some((parent, name)) = base.link_to(at)? else { return Ok(None) };
            steps.push((at, name));
            at = parent;
        };
        for (inode, name) in steps.into_iter().rev() {
            handle = self.define(&Record::Find { directory: handle, name: &name })?;
            self.found.insert(inode, handle);
        }
        Ok(Some(handle))
    }

    pub(super) fn go_on(&mut self) -> Result<()> {
        self.frames.go_on()
    }

    pub(super) fn finish(self) -> Result<Sent> {
        Ok(Sent { stream_bytes: self.frames.finish()?, ..self.sent })
    }
}
