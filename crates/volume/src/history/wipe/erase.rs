//! Stores a wipe's plan, and carries out a stored one.

use super::plan::Plan;
use super::{require_whole_pool, unseen};
use crate::catalog::keys::{Aspect, Key, KeyParts, Table, split_past_key};
use crate::catalog::{Edit, Fact};
use crate::engine::Engine;
use crate::files::{digest, names, ranges, reserve};
use crate::observe::Touches;
use crate::upkeep::{self, Claim, Mover, Order, trim};
use crate::{Error, InodeId, Result};

const VICTIM: u64 = 0;
const ENDED_ENTRY: u64 = 1;

pub(super) fn record(engine: &Engine, plan: &Plan) -> Result<()> {
    let victims = plan.victims.iter().map(|victim| Table::Doomed.key().number(VICTIM).number(victim.0));
    let entries = plan.stripped.iter().map(|entry| Table::Doomed.key().number(ENDED_ENTRY).raw(&entry.stored_key()));
    let mut keys = victims.chain(entries).peekable();
    // A plan that was never made binding may still be there.
    finish(engine, &mut Touches::default(), &mut |_| {})?;
    while keys.peek().is_some() {
        engine.step(|edit| {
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
pub fn resume(engine: &Engine) -> Result<()> {
    match finish(engine, &mut Touches::default(), &mut |_| {}) {
        Err(error @ (Error::Degraded | Error::Damaged(_) | Error::NoSpace)) => {
            tracing::warn!(%error, "a wipe is unfinished");
            Ok(())
        }
        outcome => outcome,
    }
}

/// Carries out the stored plan if it is binding, and removes it.
pub(super) fn finish(engine: &Engine, touches: &mut Touches, progress: &mut dyn FnMut(u64)) -> Result<()> {
    let mut done = 0;
    while engine.step(|edit| erase_some(edit, touches, &mut done))? {
        progress(done);
    }
    if engine.summary().is_wiping {
        drop_traces(engine, Claim::Vital)?;
        engine.step(|edit| Ok(std::mem::take(&mut edit.summary().is_wiping)))?;
        engine.checkpoint()?;
        engine.store.clear_cache();
        engine.digests.clear();
        engine.catalog.write().pending.free_spare_buffers();
    }
    Ok(())
}

/// The path may merely be mistyped, so no history goes for this.
pub(super) fn destroy_dropped_keys(engine: &Engine) -> Result<()> {
    drop_traces(engine, Claim::Reserve).and_then(|()| engine.checkpoint())
}

/// Any extent that was ever shared may hold bytes that only a victim showed, and any outdated digest
/// may be of them, even if the history that would tell is gone.
fn drop_traces(engine: &Engine, claim: Claim) -> Result<()> {
    // Resealing gives up what it cannot read, and an absent device may hold the only copy.
    require_whole_pool(engine)?;
    upkeep::catch_up(engine)?;
    unseen::erase(engine)?;
    digest::drop_outdated(engine)?;
    engine.commit()?;
    engine.writer.lock().retry_drops(engine)?;
    let frayed = trim::frayed(engine, |share| share.was_shared, usize::MAX)?;
    Mover::new(engine, claim)
        .run(frayed.into_iter().map(|extent| Order { is_forced: true, ..Order::plain(extent.id) }))
        .map(drop)
}

/// Returns whether any of the plan is left.
fn erase_some(edit: &mut Edit, touches: &mut Touches, done: &mut u64) -> Result<bool> {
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
            _ => {
                let (entry, died) = split_past_key(parts.0)?;
                edit.stored_fact(entry, Some(died))?.map_or(Ok(()), |entry| edit.erase_with_twin(&entry))?;
            }
        }
        edit.put(&key, None)?;
    }
    Ok(true)
}

/// Erases some of an inode's facts, its names first, so that no path leads to a part of it. Returns whether it had any.
fn erase_part(edit: &mut Edit, victim: InodeId, touches: &mut Touches) -> Result<bool> {
    if let Some(mut inode) = edit.reader().try_inode(victim)? {
        reserve::drop_notes(edit, &mut inode)?;
    }
    for prefix in [Aspect::Link.of(victim), Key::default().number(victim.0)] {
        for table in [Table::Live, Table::Past] {
            let facts = edit.reader().stored_facts(table, &prefix, None, ranges::per_step(edit))?;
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
        names::count_entry(&mut parent, child.kind, -1);
        edit.save(parent);
        edit.store_inodes()?;
    }
    Ok(())
}
