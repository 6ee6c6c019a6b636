//! The records that turn the base's directories into the new ones.
//!
//! Every name that goes is removed before any name comes. From then on each link between directories
//! that stay is one of the new tree's, so no order of the remaining moves can close a cycle.
//!
//! A wipe takes names out of the base without a trace, and the receiver still has them. So after one,
//! every directory says which names stay instead of which go.

use std::collections::HashMap;

use cameleon_volume::{Attributes, Entry, InodeId, Kind};

use super::content::ContentSender;
use super::output::Output;
use super::{Sent, Subtree};
use crate::Result;
use crate::listing::Entries;
use crate::stream::{FrameWriter, Handle, Record};

/// A file or directory to bring up to date.
#[derive(Clone, Copy)]
struct Job {
    handle: Handle,
    inode: InodeId,
    /// What the receiver starts from, unless the stream has just made it.
    in_base: Option<InodeId>,
}

struct TreeSender<'a> {
    new: &'a Subtree,
    base: Option<&'a Subtree>,
    output: Output<'a>,
    content: ContentSender<'a>,
    /// The files made so far that have further names.
    linked: HashMap<InodeId, Handle>,
    jobs: Vec<Job>,
}

pub(super) fn send_tree<'a>(new: &'a Subtree, base: Option<&'a Subtree>, frames: FrameWriter<'a>) -> Result<Sent> {
    let mut sender = TreeSender {
        new,
        base,
        output: Output::new(frames, base),
        content: ContentSender::new(new, base),
        linked: HashMap::new(),
        jobs: Vec::new(),
    };
    sender.begin_job(Job { handle: Handle::ROOT, inode: new.root, in_base: base.map(|base| base.root) })?;
    if let Some(base) = base {
        sender.begin_changed(base)?;
        if base.wiped {
            sender.begin_every_directory()?;
        }
    }
    while let Some(job) = sender.jobs.pop() {
        sender.finish_job(job, &new.view.attributes(job.inode)?)?;
    }
    sender.output.finish()
}

impl<'a> TreeSender<'a> {
    fn begin_changed(&mut self, base: &Subtree) -> Result<()> {
        let (new, old) = (&self.new.view, &base.view);
        let changed = if old.revision() <= new.revision() { new.changed_inodes(old) } else { old.changed_inodes(new) };
        for inode in changed? {
            self.output.go_on()?;
            if self.new.link_to(inode)?.is_some() && !(base.wiped && new.attributes(inode)?.kind == Kind::Directory) {
                self.begin_if_kept(inode)?;
            }
        }
        Ok(())
    }

    fn begin_every_directory(&mut self) -> Result<()> {
        let mut unlisted = vec![self.new.root];
        while let Some(directory) = unlisted.pop() {
            let mut entries = Entries::new(&self.new.view, directory);
            while let Some(entry) = entries.take()? {
                self.output.go_on()?;
                if entry.kind == Kind::Directory {
                    unlisted.push(entry.inode);
                    self.begin_if_kept(entry.inode)?;
                }
            }
        }
        Ok(())
    }

    fn begin_if_kept(&mut self, inode: InodeId) -> Result<()> {
        let Some(handle) = self.kept_from_base(inode)? else { return Ok(()) };
        self.begin_job(Job { handle, inode, in_base: Some(inode) })
    }

    /// The handle of a file beneath the new root that the receiver has already.
    fn kept_from_base(&mut self, inode: InodeId) -> Result<Option<Handle>> {
        // The receiver's root stays where it is, even if the sender's has moved into its successor.
        Ok(self.output.find_in_base(inode)?.filter(|handle| *handle != Handle::ROOT))
    }

    /// Removes the names that a directory has lost, and leaves the rest for later.
    fn begin_job(&mut self, job: Job) -> Result<()> {
        self.jobs.push(job);
        let attributes = self.new.view.attributes(job.inode)?;
        let wiped = self.base.is_some_and(|base| base.wiped);
        if attributes.kind != Kind::Directory || (!wiped && self.has_same_content(job, &attributes)?) {
            return Ok(());
        }
        let Some(mut before) = self.entries_in_base(job) else { return Ok(()) };
        let mut after = Entries::new(&self.new.view, job.inode);
        let (directory, mut last_kept) = (job.handle, Vec::new());
        while let Some(Entry { name, inode, .. }) = before.take()? {
            let stays = after.advance_to(&name)? == Some(inode);
            if wiped && stays {
                self.output.put(&Record::Prune { directory, after: &last_kept, before: &name })?;
                last_kept = name;
            } else if !wiped && !stays {
                self.output.put(&Record::Remove { directory, name: &name })?;
            }
        }
        if wiped {
            self.output.put(&Record::Prune { directory, after: &last_kept, before: b"" })?;
        }
        Ok(())
    }

    fn finish_job(&mut self, job: Job, attributes: &Attributes) -> Result<()> {
        self.output.go_on()?;
        match attributes.kind {
            _ if self.has_same_content(job, attributes)? => {}
            Kind::Directory => self.add_entries(job)?,
            Kind::File => self.content.send(&mut self.output, job.handle, job.inode, job.in_base.is_some())?,
            _ => {}
        }
        // Last, since new entries and content change the times, and writes drop capabilities.
        self.output.put(&Record::Describe { file: job.handle, metadata: attributes.into() })?;
        for name in self.new.view.xattr_names(job.inode)? {
            let value = self.new.view.xattr(job.inode, &name)?;
            self.output.put(&Record::Xattr { file: job.handle, name: &name, value: &value })?;
        }
        Ok(())
    }

    fn has_same_content(&self, job: Job, attributes: &Attributes) -> Result<bool> {
        let Some(base) = self.base.filter(|_| job.in_base == Some(job.inode)) else {
            return Ok(false);
        };
        Ok(base.view.attributes(job.inode)?.content_revision == attributes.content_revision)
    }

    fn entries_in_base(&self, job: Job) -> Option<Entries<'a>> {
        Some(Entries::new(&self.base?.view, job.in_base?))
    }

    fn add_entries(&mut self, job: Job) -> Result<()> {
        let mut before = self.entries_in_base(job);
        let mut after = Entries::new(&self.new.view, job.inode);
        while let Some(entry) = after.take()? {
            let former = before.as_mut().map(|before| before.advance_to(&entry.name)).transpose()?;
            if former.flatten() != Some(entry.inode) {
                self.add_entry(job.handle, &entry)?;
            }
        }
        Ok(())
    }

    fn add_entry(&mut self, directory: Handle, Entry { name, inode, kind }: &Entry) -> Result<()> {
        let existing = match self.linked.get(inode) {
            Some(handle) => Some(*handle),
            None => self.kept_from_base(*inode)?,
        };
        if let Some(file) = existing {
            return self.output.put(&Record::Place { directory, name, file });
        }
        let attributes = self.new.view.attributes(*inode)?;
        let target = if *kind == Kind::Symlink { self.new.view.read_link(*inode)? } else { Vec::new() };
        let record = Record::Create { directory, name, kind: *kind, device: attributes.device, target: &target };
        let job = Job { handle: self.output.define(&record)?, inode: *inode, in_base: None };
        if *kind == Kind::Directory {
            self.jobs.push(job);
            return Ok(());
        }
        if attributes.links > 1 {
            self.linked.insert(*inode, job.handle);
        }
        self.finish_job(job, &attributes)
    }
}
