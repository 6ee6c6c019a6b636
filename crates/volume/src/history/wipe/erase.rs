//! Stores a wipe's plan, and carries out a stored one.

use super::indexing::{drop_unseen, shared_extents};
use super::plan::Plan;
use crate::catalog::keys::doomed::{ENDED_ENTRY, SURVIVOR, VICTIM};
use crate::catalog::keys::{Aspect, KeyParts, RecordKey, Table, split_past_key, victim_key};
use crate::catalog::{Edit, Fact, links, preallocation};
use crate::changes::Exclusive;
use crate::cleaner::{Cleaner, Order, dead_part};
use crate::commit::Committer;
use crate::files::digest;
use crate::ids::At;
use crate::observe::Touches;
use crate::space::Floor;
use crate::store::Store;
use crate::{Error, InodeId, Result};

pub(super) fn require_whole_pool(store: &Store) -> Result<()> {
    if store.is_whole() { Ok(()) } else { Err(Error::Degraded) }
}

pub(crate) struct Eraser<'a> {
    pub permit: &'a Exclusive<'a>,
    pub committer: &'a Committer,
    pub cleaner: &'a Cleaner,
}

impl Eraser<'_> {
    pub(super) fn record(&self, plan: &Plan) -> Result<()> {
        let victims = plan.victims.iter().map(|victim| victim_key(*victim));
        let entries =
            plan.stripped.iter().map(|entry| Table::Doomed.key().number(ENDED_ENTRY).raw(&entry.stored_key()));
        // The first release could not carry these out. In its format, all of the past is judged instead.
        let unnamed =
            (self.permit.state.store.lease.format_version() >= 2).then(|| plan.unnamed_files()).transpose()?;
        let survivors = unnamed.into_iter().flatten().map(|file| Table::Doomed.key().number(SURVIVOR).number(file.0));
        let mut keys = victims.chain(entries).chain(survivors).peekable();
        // A plan that was never made binding may still be there.
        self.finish(&mut Touches::default(), &mut |_| {})?;
        while keys.peek().is_some() {
            self.permit.step(None, |edit| {
                while !edit.is_full()
                    && let Some(key) = keys.next()
                {
                    edit.put(&key, Some(&[]))?;
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Goes on with a wipe that a crash cut short. One that cannot end now stays binding, for the next
    /// mount or wipe, and does not keep the volume from being used.
    pub fn resume(&self) -> Result<()> {
        match self.finish(&mut Touches::default(), &mut |_| {}) {
            Err(error @ (Error::Degraded | Error::Damaged(_) | Error::NoSpace)) => {
                tracing::warn!(%error, "a wipe is unfinished");
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// Carries out the stored plan if it is binding, and removes it.
    pub(super) fn finish(&self, touches: &mut Touches, progress: &mut dyn FnMut(u64)) -> Result<()> {
        let (state, mut done, mut judged) = (&self.permit.state, 0, None);
        while self.permit.step(None, |edit| erase_some(edit, touches, &mut done, &mut judged))? {
            progress(done);
        }
        if state.summary().is_wiping {
            self.cleaner.move_extents(Floor::Cleaning, &mut &self.drop_traces()?[..])?;
            state.store.lease.condemn_roots();
            self.forget_overhangs()?;
            self.permit.step(None, |edit| Ok(std::mem::take(&mut edit.summary().is_wiping)))?;
            self.committer.checkpoint()?;
            state.store.cache.clear();
            state.with_catalog(|catalog| catalog.pending.buffers.free());
        }
        Ok(())
    }

    /// The path may merely be mistyped, so no history goes for this.
    pub fn destroy_dropped_keys(&self, touches: &mut Touches) -> Result<()> {
        // An earlier wipe of the path may have failed halfway.
        self.finish(touches, &mut |_| {})?;
        self.cleaner.mover(Floor::Cleaning).carry_out(&mut &self.drop_traces()?[..])?;
        self.permit.state.store.lease.condemn_roots();
        self.committer.checkpoint()?;
        // A checkpoint goes on without a device that fails, and that keeps the old root.
        require_whole_pool(&self.permit.state.store)
    }

    /// Any outdated digest may be of a victim, and any extent that was ever shared may hold bytes that only one showed,
    /// even if the history that would tell is gone. Returns the extents that must be sealed again.
    fn drop_traces(&self) -> Result<Vec<Order>> {
        let state = &*self.permit.state;
        // Resealing gives up what it cannot read, and an absent device may hold the only copy.
        require_whole_pool(&state.store)?;
        self.cleaner.catch_up()?;
        if !state.summary().is_indexed {
            drop_unseen(self.permit)?;
            digest::drop_outdated(self.permit)?;
        }
        self.committer.commit()?;
        self.committer.with_writer(|writer| writer.retry_drops(state))?;
        let (noted, mut orders) = (state.read(At::Now, |reader| reader.overhangs())?, Vec::new());
        for id in noted.map_or_else(|| shared_extents(state), Ok)? {
            let dead = state.read(At::Now, |reader| dead_part(reader, &state.extents, id))?;
            orders.extend(dead.map(|_| Order { is_forced: true, ..Order::plain(id) }));
        }
        Ok(orders)
    }

    /// Takes out of the index what the next wipe need not look at.
    fn forget_overhangs(&self) -> Result<()> {
        let mut ids = self.permit.state.read(At::Now, |reader| reader.overhangs())?.unwrap_or_default();
        while !ids.is_empty() {
            self.permit.step(None, |edit| {
                for id in ids.split_off(ids.len().saturating_sub(edit.ranges_per_step())) {
                    let is_pending = edit.catalog.pending.get(id).is_some();
                    edit.set_overhang(id, is_pending || dead_part(edit.reader(), edit.parts.extents, id)?.is_some())?;
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}

/// Returns whether any of the plan is left. `judged` is how far it has come in a survivor's past.
fn erase_some(edit: &mut Edit, touches: &mut Touches, done: &mut u64, judged: &mut Option<Fact>) -> Result<bool> {
    let table = Table::Doomed.key();
    while !edit.is_full() {
        let Some(key) = edit.reader().first(&table, &table, |key, _| Ok(key.to_vec()))? else {
            return Ok(false);
        };
        let mut parts = KeyParts::after(&table, &key);
        match parts.number()? {
            _ if !edit.summary().is_wiping => {}
            VICTIM if erase_part(edit, parts.inode()?, touches)? => continue,
            VICTIM => *done += 1,
            SURVIVOR => {
                *judged = edit.review_pinned(&RecordKey::default().number(parts.inode()?.0), judged.as_ref())?;
                if judged.is_some() {
                    return Ok(true);
                }
            }
            _ => {
                let (entry, died) = split_past_key(parts.0)?;
                edit.stored_fact(entry, Some(died))?.map_or(Ok(()), |entry| edit.erase_with_twin(&entry))?;
            }
        }
        edit.put(&key, None)?;
    }
    Ok(true)
}

/// Erases some of an inode's facts, and returns whether it had any. Its names go first and then its versions,
/// so that neither a path nor an open file leads to a part of it.
fn erase_part(edit: &mut Edit, victim: InodeId, touches: &mut Touches) -> Result<bool> {
    if let Some(mut inode) = edit.reader().try_inode(victim)? {
        preallocation::drop_notes(edit, &mut inode)?;
    }
    for prefix in [Aspect::Link.of(victim), Aspect::Attributes.of(victim), RecordKey::default().number(victim.0)] {
        for table in [Table::Live, Table::Past] {
            let facts = edit.reader().stored_facts(table, &prefix, None, edit.ranges_per_step())?;
            for fact in &facts {
                uncount_name(edit, fact, touches)?;
                edit.erase_with_twin(fact)?;
            }
            if !facts.is_empty() {
                return Ok(true);
            }
        }
    }
    touches.inode(victim);
    Ok(false)
}

/// Takes a live name out of its directory's count.
fn uncount_name(edit: &mut Edit, fact: &Fact, touches: &mut Touches) -> Result<()> {
    let Some((directory, name, child)) = fact.naming()?.filter(|_| fact.died.is_none()) else {
        return Ok(());
    };
    touches.name(directory, name);
    if let (Some(mut parent), Some(child)) = (edit.try_inode(directory)?, edit.try_inode(child)?) {
        links::count_entry(&mut parent, child.kind, -1);
        edit.save(parent);
        edit.store_inodes()?;
    }
    Ok(())
}
