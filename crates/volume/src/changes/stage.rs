//! Builds one revision in many edits, so that its size is bounded by the devices and not by memory.
//!
//! The facts are born and die in the next revision, which is not yet counted. Readers therefore see
//! the one before, and other changes wait at the gate. Commits may store the steps; if the revision
//! is not published, an error or the next mount rolls them back.

use super::{Editor, Exclusive};
use crate::catalog::keys::{Aspect, KeyParts, RecordKey, Table};
use crate::catalog::{Edit, Fact, Stamp};
use crate::ids::At;
use crate::observe::Touches;
use crate::space::Floor;
use crate::{InodeId, Result, Revision};

/// Every step must save each older inode whose facts it changes: a rollback finds them by that.
pub struct Stage<'a> {
    editor: &'a Editor,
    floor: Floor,
    /// The revision that readers see meanwhile.
    pub base: Revision,
    /// Inodes from this one on are made by the stage.
    first_inode: InodeId,
}

impl Stage<'_> {
    fn prepare(&self, edit: &mut Edit) -> Result<()> {
        edit.summary().staged = Some(self.first_inode);
        edit.set_stamp(Stamp::At(self.base.next()))
    }

    pub fn step<T>(&self, step: impl FnOnce(&mut Edit) -> Result<T>) -> Result<T> {
        self.editor.step(Some(self.floor), |edit| self.prepare(edit).and_then(|()| step(edit)))
    }

    /// Fails if the steps have changed what was immutable or append-only.
    pub fn require_mutable(&self, changed: &Touches) -> Result<()> {
        changed.inodes().try_for_each(|id| {
            let before = self.editor.state.read(At::Past(self.base), |reader| reader.try_inode(id))?;
            before.map_or(Ok(()), |inode| inode.require_mutable().map(drop))
        })
    }

    /// The last step, which must begin the revision.
    pub fn publish<T>(&self, last: impl FnOnce(&mut Edit) -> Result<T>) -> Result<T> {
        self.editor.step(Some(self.floor), |edit| last(edit).inspect(|_| edit.summary().staged = None))
    }
}

impl Exclusive<'_> {
    pub fn stage<T>(&self, floor: Floor, build: impl FnOnce(&Stage) -> Result<T>) -> Result<T> {
        let (health, summary) = (&self.state.health, self.state.summary());
        health.require_writable()?;
        let outcome = build(&Stage { editor: self, floor, base: summary.revision, first_inode: summary.next_inode });
        if outcome.is_err() && health.halted().is_none() {
            self.roll_back().map_err(|error| health.halt(&error.to_string()))?;
        }
        outcome
    }

    /// Undoes a revision that was not published. It can be cut short and run again.
    pub fn roll_back(&self) -> Result<()> {
        let summary = self.state.summary();
        let Some(first_inode) = summary.staged else { return Ok(()) };
        let (live, revision) = (Table::Live.key(), summary.revision.next());
        let erase_new = |edit: &mut Edit| {
            let facts =
                edit.reader().records(&live, &live.number(first_inode.0), edit.ranges_per_step(), Fact::decode)?;
            facts.iter().try_for_each(|fact| edit.erase_fact(fact)).map(|()| !facts.is_empty())
        };
        while self.step(None, erase_new)? {}
        let ended = Table::Ended.key().number(revision.0);
        let next_changed =
            |edit: &mut Edit| edit.reader().first(&ended, &ended, |key, _| KeyParts::after(&ended, key).inode());
        while let Some(inode) = self.step(None, next_changed)? {
            restore(self, inode, revision)?;
        }
        self.step(None, |edit| Ok(edit.summary().staged.take())).map(drop)
    }
}

/// Its attributes come last, since they mark it as changed. Until then, erasing twice does no harm.
fn restore(editor: &Editor, inode: InodeId, revision: Revision) -> Result<()> {
    let (prefix, mut after) = (RecordKey::default().number(inode.0), None);
    let mut erase_born = |edit: &mut Edit| {
        let facts = edit.reader().stored_facts(Table::Live, &prefix, after.as_ref(), edit.ranges_per_step())?;
        for fact in facts.iter().filter(|fact| fact.born == revision && fact.key != *Aspect::Attributes.of(inode)) {
            edit.erase_fact(fact)?;
        }
        after = facts.last().cloned();
        Ok(after.is_some())
    };
    while editor.step(None, &mut erase_born)? {}
    let ended = Table::Ended.key().number(revision.0);
    let revive_last = |edit: &mut Edit| {
        let (from, end) = (ended.number(inode.0), ended.number(inode.0.saturating_add(1)));
        let key = edit.reader().last(&from, &end, |key, _| Ok(key[ended.len()..].to_vec()))?;
        let Some(key) = key else { return Ok(false) };
        let old = edit.stored_fact(&key, Some(revision))?.ok_or(crate::Error::Malformed("list of ended facts"))?;
        if let Some(successor) = edit.stored_fact(&key, None)? {
            edit.erase_fact(&successor)?;
        }
        edit.erase_fact(&old)?;
        edit.insert_fact(&Fact { died: None, is_pinned: false, ..old }).map(|()| true)
    };
    while editor.step(None, revive_last)? {}
    Ok(())
}
