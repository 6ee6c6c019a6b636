//! Makes one subtree equal to a frozen one, a few facts at a time, sharing all data.
//!
//! A clone, a revert, a restore and a transaction's commit differ mainly in which inodes may be used again.

use std::collections::HashMap;

use super::likeness::{is_same, pair_entries};
use super::restoration::Overlay;
use crate::catalog::{Edit, Inode, Reader, links, paths};
use crate::files::{ranges, xattr};
use crate::ids::At;
use crate::observe::Touches;
use crate::{Change, Flags, InodeId, Kind, Result, Revision};

const ENTRIES_PER_TASK: usize = 16;

pub enum Purpose {
    /// Every inode is new.
    Clone,
    /// Every inode is new, and private to the first.
    Begin,
    /// An inode stands for itself.
    Revert(Scope),
    /// A private inode stands for the one that it was cloned from.
    Commit(Scope),
    /// An inode stands for whatever had its name. None is moved, so any part of the tree can be left as it is.
    Overlay(Overlay),
}

/// The path that may change.
pub struct Scope {
    /// The revision that is being replaced.
    pub base: Revision,
    /// Its directory and name, unless it is the root.
    pub top: Option<(InodeId, Vec<u8>)>,
}

enum Task {
    Content { source: Inode, target: InodeId, from: u64 },
    Xattrs { source: InodeId, target: InodeId, after: Option<Vec<u8>> },
    Entries { source: InodeId, target: InodeId, after: Option<Vec<u8>> },
}

pub struct TreeCopy {
    source: At,
    purpose: Purpose,
    tasks: Vec<Task>,
    /// The counterparts of the source's files that have several names.
    linked: HashMap<InodeId, InodeId>,
    /// Directories that lost a name. Those that get no other are emptied at the end.
    unnamed: Vec<InodeId>,
    first_new: Option<InodeId>,
    descent: paths::Descent,
    pub touches: Touches,
    pub visited: u64,
}

impl Scope {
    fn holds(&self, base: Reader, directory: InodeId, name: &[u8]) -> Result<bool> {
        let Some(top) = &self.top else { return Ok(true) };
        let is_top = |directory: InodeId, name: &[u8]| (directory, name) == (top.0, &top.1);
        Ok(is_top(directory, name) || paths::climb(base, directory, |directory, name| is_top(directory, &name))?)
    }
}

impl TreeCopy {
    pub fn new(source: At, purpose: Purpose) -> Self {
        let (tasks, linked, unnamed, touches) = Default::default();
        Self {
            source,
            purpose,
            tasks,
            linked,
            unnamed,
            first_new: None,
            descent: paths::Descent::default(),
            touches,
            visited: 0,
        }
    }

    fn is_old(&self, inode: InodeId) -> bool {
        self.first_new.is_none_or(|first| inode < first)
    }

    fn overlay(&self) -> Option<&Overlay> {
        if let Purpose::Overlay(overlay) = &self.purpose { Some(overlay) } else { None }
    }

    fn renews_times(&self) -> bool {
        self.overlay().is_some_and(|overlay| overlay.rules.renews_times)
    }

    /// Whether an overlay leaves a name as it is.
    fn spares(&self, edit: &Edit, source: Option<InodeId>, occupant: Option<InodeId>) -> Result<bool> {
        let Some(Overlay { rules, .. }) = self.overlay() else { return Ok(false) };
        let Some(source) = source else { return Ok(!rules.removes) };
        let Some(source) = edit.reader().at(self.source).try_inode(source)? else { return Ok(rules.skips_gaps) };
        Ok(occupant
            .map(|occupant| edit.inode(occupant))
            .transpose()?
            .is_some_and(|old| rules.is_blocked(&old, &source)))
    }

    fn touch(&mut self, inode: InodeId) {
        if self.is_old(inode) {
            self.touches.inode(inode);
        }
    }

    /// Makes `name` hold the counterpart of `source`, or nothing. Returns what it holds.
    pub fn place(
        &mut self,
        edit: &mut Edit,
        at: (InodeId, &[u8]),
        source: Option<InodeId>,
        occupant: Option<InodeId>,
    ) -> Result<Option<InodeId>> {
        if self.spares(edit, source, occupant)? {
            return Ok(occupant);
        }
        let wanted = source.map(|source| self.counterpart(edit, source, occupant)).transpose()?;
        if wanted == occupant {
            return Ok(wanted);
        }
        if self.renews_times() {
            links::mark_modified(edit, at.0)?;
        }
        if let Some(occupant) = occupant {
            self.unname(edit, at, occupant)?;
        }
        if let Some(wanted) = wanted {
            links::attach(edit, at.0, at.1, wanted)?;
            self.touch(wanted);
            if self.is_old(at.0) {
                self.touches.name(at.0, at.1);
            }
        }
        Ok(wanted)
    }

    fn unname(&mut self, edit: &mut Edit, (directory, name): (InodeId, &[u8]), child: InodeId) -> Result<()> {
        let inode = links::unname(edit, directory, name, child)?;
        self.unnamed.extend((inode.is_directory() && inode.names == 0 && inode.size > 0).then_some(child));
        self.touches.name(directory, name);
        self.touches.inode(child);
        Ok(())
    }

    /// Chooses or makes the inode that will equal `source`, and plans the work on it.
    pub fn counterpart(&mut self, edit: &mut Edit, source: InodeId, occupant: Option<InodeId>) -> Result<InodeId> {
        if let Some(known) = self.linked.get(&source) {
            return Ok(*known);
        }
        self.visited += 1;
        let frozen = edit.reader().at(self.source);
        let source = self.descent.meet(frozen.inode(source)?)?;
        if !self.overlay().is_some_and(|overlay| overlay.rules.skips_gaps) {
            frozen.require_whole(source)?;
        }
        let target = match self.reusable(edit, &source, occupant)? {
            Some(old) => self.update(edit, &source, old).map(|()| old)?,
            None => self.make(edit, &source),
        };
        if source.names > 1 {
            self.linked.insert(source.id, target);
        }
        Ok(target)
    }

    fn reusable(&self, edit: &Edit, source: &Inode, occupant: Option<InodeId>) -> Result<Option<InodeId>> {
        let (scope, own) = match &self.purpose {
            Purpose::Clone | Purpose::Begin => return Ok(None),
            Purpose::Revert(scope) => (scope, Some(source.id)),
            Purpose::Commit(scope) => (scope, source.origin),
            Purpose::Overlay(overlay) => {
                let old = occupant.map(|occupant| edit.inode(occupant)).transpose()?;
                return Ok(old.filter(|old| overlay.can_keep(old, source)).map(|old| old.id));
            }
        };
        let (base, frozen) = (edit.reader().at(At::Past(scope.base)), edit.reader().at(self.source));
        if let Some(own) = own.map(|own| base.try_inode(own)).transpose()?.flatten() {
            if own.names == 1 && occupant == Some(own.id) {
                return Ok(Some(own.id));
            }
            let links = base.links(own.id, usize::MAX)?;
            let inside = links.iter().try_fold(0, |count, link| {
                scope.holds(base, link.0, &link.1).map(|holds| count + usize::from(holds))
            })?;
            // A name outside the path must go on showing what it shows.
            if inside > 0 && (inside == links.len() || is_same((base, &own), (frozen, source))?) {
                return Ok(Some(own.id));
            }
        }
        // What was saved over it is used again, so that programs that have the file open see the change.
        let (Purpose::Revert(_), Some(occupant), Kind::File | Kind::Directory) = (&self.purpose, occupant, source.kind)
        else {
            return Ok(None);
        };
        let is_newer = frozen.try_inode(occupant)?.is_none();
        Ok(base
            .try_inode(occupant)?
            .filter(|old| is_newer && old.kind == source.kind && old.names == 1)
            .map(|old| old.id))
    }

    fn make(&mut self, edit: &mut Edit, source: &Inode) -> InodeId {
        let mut inode = edit.new_inode(source.kind);
        let first = *self.first_new.get_or_insert(inode.id);
        copy_attributes(source, &mut inode);
        if self.renews_times() {
            inode.modified = edit.now;
        }
        (inode.device, inode.policy, inode.origin) = (source.device, source.policy, Some(source.id));
        inode.flags = match self.purpose {
            Purpose::Begin | Purpose::Commit(_) => source.flags,
            _ => Flags::default().with_no_dump(source.flags.no_dump),
        };
        match self.purpose {
            Purpose::Begin => (inode.transaction, inode.content_revision) = (Some(first), source.content_revision),
            Purpose::Clone => inode.is_scratch = inode.id == first,
            Purpose::Commit(_) => inode.origin = source.origin,
            Purpose::Revert(_) | Purpose::Overlay(_) => {}
        }
        edit.save(inode);
        self.plan(source, &inode, true);
        inode.id
    }

    fn update(&mut self, edit: &mut Edit, source: &Inode, target: InodeId) -> Result<()> {
        let old = edit.inode(target)?;
        let change = self.overlay().map(|overlay| overlay.changes.get(&target).copied());
        if !source.is_directory() && ((source.id, source.born) == (target, old.born) || change == Some(None)) {
            return Ok(());
        } else if source.is_partial {
            self.tasks.push(Task::Entries { source: source.id, target, after: None });
            return Ok(());
        }
        let mut inode = old;
        copy_attributes(source, &mut inode);
        if self.renews_times() {
            let is_modified = change == Some(Some(Change::Modified));
            (inode.accessed, inode.modified) = (old.accessed, if is_modified { edit.now } else { old.modified });
        }
        if source.is_private() {
            inode.flags = source.flags;
        }
        if inode.size != old.size {
            ranges::set_size(edit, &mut inode, source.size);
            edit.mark_content(&mut inode);
        }
        if inode != old {
            edit.save(Inode { changed: edit.now, ..inode });
            self.touch(target);
        }
        let is_own = source.id == target || (source.is_private() && source.origin == Some(target));
        self.plan(source, &inode, !is_own || source.content_revision != old.content_revision);
        Ok(())
    }

    fn plan(&mut self, source: &Inode, target: &Inode, content_may_differ: bool) {
        if source.is_directory() {
            self.tasks.push(Task::Entries { source: source.id, target: target.id, after: None });
        } else if content_may_differ && (source.data_bytes > 0 || target.data_bytes > 0) {
            self.plan_content(*source, target.id);
        }
        if source.has_xattrs || target.has_xattrs {
            self.tasks.push(Task::Xattrs { source: source.id, target: target.id, after: None });
        }
    }

    pub fn plan_content(&mut self, source: Inode, target: InodeId) {
        self.tasks.push(Task::Content { source, target, from: 0 });
    }

    /// Does some of the planned work. Returns whether any is left.
    pub fn advance(&mut self, edit: &mut Edit) -> Result<bool> {
        while !edit.is_full() {
            match self.tasks.pop() {
                Some(Task::Content { source, target, from }) => self.copy_ranges(edit, source, target, from)?,
                Some(Task::Xattrs { source, target, after }) => self.copy_xattr(edit, source, target, after)?,
                Some(Task::Entries { source, target, after }) => self.copy_entries(edit, source, target, after)?,
                None => match self.unnamed.pop() {
                    Some(directory) => self.empty(edit, directory)?,
                    None => return Ok(false),
                },
            }
        }
        Ok(true)
    }

    fn copy_ranges(&mut self, edit: &mut Edit, source: Inode, target: InodeId, from: u64) -> Result<()> {
        let (reader, limit, mut inode) = (edit.reader(), edit.ranges_per_step(), edit.inode(target)?);
        let wanted = reader.at(self.source).ranges(&source, from..u64::MAX, limit)?;
        let present =
            if inode.data_bytes > 0 { reader.whole_ranges(target, &(from..u64::MAX), limit)? } else { Vec::new() };
        let end = [&wanted, &present].iter().filter_map(|ranges| Some(ranges.get(limit - 1)?.end())).min();
        let bounds = from..end.unwrap_or(u64::MAX);
        let [wanted, present] =
            [wanted, present].map(|ranges| Vec::from_iter(ranges.iter().filter_map(|range| range.clip(&bounds))));
        self.tasks.extend(end.map(|from| Task::Content { source, target, from }));
        if wanted == present {
            return Ok(());
        }
        for range in present.iter().filter(|range| !wanted.contains(range)) {
            ranges::clear(edit, &mut inode, &(range.offset..range.end()), 1)?;
        }
        for range in wanted.iter().filter(|range| !present.contains(range)) {
            ranges::add_shared(edit, &mut inode, range, source.id)?;
        }
        if self.is_old(target) {
            edit.catalog.pending.set_tail(target, None);
            edit.mark_content(&mut inode);
            self.touches.inode(target);
        }
        edit.save(inode);
        Ok(())
    }

    fn copy_xattr(&mut self, edit: &mut Edit, source: InodeId, target: InodeId, after: Option<Vec<u8>>) -> Result<()> {
        let (frozen, live) = (edit.reader().at(self.source), edit.reader());
        let next = [frozen.xattr_names(source, after.as_deref(), 1)?, live.xattr_names(target, after.as_deref(), 1)?];
        let Some(name) = next.into_iter().flatten().min() else { return Ok(()) };
        let value = frozen.xattr(source, &name)?;
        if value != live.xattr(target, &name)? {
            let mut inode = edit.inode(target)?;
            xattr::store(edit, &mut inode, &name, value.as_deref())?;
            edit.save(inode);
            self.touch(target);
        }
        self.tasks.push(Task::Xattrs { source, target, after: Some(name) });
        Ok(())
    }

    fn copy_entries(
        &mut self,
        edit: &mut Edit,
        source: InodeId,
        target: InodeId,
        after: Option<Vec<u8>>,
    ) -> Result<()> {
        let wanted = edit.reader().at(self.source).entries(source, after.as_deref(), ENTRIES_PER_TASK)?;
        let present = if self.is_old(target) {
            edit.reader().entries(target, after.as_deref(), ENTRIES_PER_TASK)?
        } else {
            Vec::new()
        };
        let (mut pairs, last) = pair_entries(&wanted, &present, ENTRIES_PER_TASK);
        if self.overlay().is_some() && edit.reader().at(self.source).inode(source)?.is_partial {
            pairs.retain(|(_, wanted, _)| wanted.is_some());
        }
        let depth = self.tasks.len();
        self.tasks.extend(last.map(|last| Task::Entries { source, target, after: Some(last.to_vec()) }));
        for (index, (name, wanted, present)) in pairs.iter().enumerate() {
            self.place(edit, (target, name), wanted.map(|entry| entry.inode), present.map(|entry| entry.inode))?;
            if edit.is_full() && index + 1 < pairs.len() {
                let rest = Task::Entries { source, target, after: Some(name.to_vec()) };
                self.tasks.splice(depth..depth + last.iter().len(), [rest]);
                break;
            }
        }
        Ok(())
    }

    fn empty(&mut self, edit: &mut Edit, directory: InodeId) -> Result<()> {
        if edit.inode(directory)?.names == 0
            && let Some(entry) = edit.reader().entries(directory, None, 1)?.pop()
        {
            self.unnamed.push(directory);
            self.unname(edit, (directory, &entry.name), entry.inode)?;
        }
        Ok(())
    }
}

fn copy_attributes(source: &Inode, target: &mut Inode) {
    (target.mode, target.owner) = (source.mode, source.owner);
    (target.accessed, target.modified) = (source.accessed, source.modified);
    if !source.is_directory() {
        target.size = source.size;
    }
}
