//! The work that no caller asks for, and the jobs that give space back or put copies right.

pub mod aging;
pub mod background;
mod clusters;
mod compact;
pub mod dedup;
pub mod defrag;
pub mod layout;
pub mod mend;
mod mover;
pub mod policy;
pub mod pressure;
pub mod read_ahead;
pub mod reaper;
pub mod rebalance;
pub mod repack;
pub mod retention;
pub mod scan;
mod tenants;
mod tiers;
pub mod trim;

pub(crate) use mover::{Claim, Mover, Order};
pub(crate) use pressure::Relief;
pub(crate) use tiers::Heat;

use crate::engine::Engine;
use crate::observe::Touches;
use crate::observe::report;
use crate::space::Spare;
use crate::{Progress, Result, Revision};

/// Brings the catalog up to date with what has been deleted and has expired.
pub fn catch_up(engine: &Engine) -> Result<()> {
    engine.health.require_writable()?;
    reaper::reap(engine, reaper::Scratch::Spare, &mut Touches::default())?;
    retention::review(engine)?;
    settle(engine)
}

/// Works out again the costs that were estimated for extents that have been written since.
fn settle(engine: &Engine) -> Result<()> {
    let mut ids = {
        let catalog = engine.catalog.read();
        Vec::from_iter(catalog.unsettled.iter().copied().filter(|id| catalog.pending.get(*id).is_none()))
    };
    while !ids.is_empty() {
        engine.step(|edit| {
            for id in ids.split_off(ids.len().saturating_sub(crate::files::ranges::per_step(edit))) {
                edit.catalog.unsettled.remove(&id);
                if edit.reader().share(id)?.is_some_and(|share| !share.is_all_live()) {
                    edit.share(id)?;
                }
            }
            Ok(())
        })?;
    }
    Ok(())
}

/// One round of background work. It does nothing while there is nothing to gain.
pub fn round(engine: &Engine) -> Result<()> {
    engine.health.require_writable()?;
    engine.top_up(true)?;
    retention::expire(engine)?;
    catch_up(engine)?;
    mend::repair_suspects(engine)?;
    rebalance::catch_up_devices(engine)?;
    let (capacity, room, released) = {
        let allocator = engine.allocator.lock();
        (allocator.capacity_bytes(), allocator.room_bytes(), allocator.released_bytes())
    };
    if room < capacity / 4 && engine.catalog.read().frayed_bytes > capacity / 32 {
        let _turn = engine.relief.lock();
        trim::trim(engine, trim::Effort::Cheap, capacity / 16)?;
    }
    if released > (room / 4).max(capacity / 64) {
        engine.checkpoint()?;
    }
    tiers::balance(engine, tiers::Urgency::Routine)?;
    give_back_surplus(engine)
}

fn give_back_surplus(engine: &Engine) -> Result<()> {
    engine.grants.give_back(&engine.store.lease, &engine.allocator, Spare::Ample)
}

/// What is worth doing once changes have stopped: giving space back to the pool.
pub fn tidy(engine: &Engine) -> Result<()> {
    engine.catalog.write().pending.free_spare_buffers();
    engine.writer.lock().vouch(engine)?;
    let threshold = engine.store.lease.segment_bytes();
    if engine.catalog.read().frayed_bytes >= threshold {
        trim::trim(engine, trim::Effort::Cheap, u64::MAX)?;
    }
    if engine.allocator.lock().released_bytes() >= threshold {
        engine.checkpoint()?;
        compact::compact(engine, compact::Effort::Cheap)?;
    }
    give_back_surplus(engine)
}

/// Drops history before `before`, and gives back all the space that it can. Returns the bytes that it freed.
pub fn collect(engine: &Engine, before: Option<Revision>, progress: Progress) -> Result<u64> {
    engine.checkpoint()?;
    let used_bytes = engine.usage().used_bytes;
    let stages: [&dyn Fn() -> Result<()>; 6] = [
        &|| before.map_or(Ok(()), |before| retention::drop_before(engine, before)),
        &|| retention::expire(engine).and_then(|()| catch_up(engine)).and_then(|()| engine.checkpoint()),
        &|| trim::trim(engine, trim::Effort::Thorough, u64::MAX).map(drop),
        &|| tiers::balance(engine, tiers::Urgency::Asked),
        &|| engine.checkpoint().and_then(|()| repack::repack(engine, repack::Effort::Cheap, u64::MAX)).map(drop),
        &|| compact::compact(engine, compact::Effort::Thorough),
    ];
    for (done, stage) in stages.iter().enumerate() {
        report(progress, done as u64, stages.len() as u64)?;
        stage()?;
    }
    settle(engine)?;
    engine.checkpoint()?;
    // No checkpoint may run while the reserve is away.
    let writer = engine.writer.lock();
    engine.grants.give_back(&engine.store.lease, &engine.allocator, Spare::Renewed)?;
    engine.top_up(false)?;
    drop(writer);
    Ok(used_bytes.saturating_sub(engine.usage().used_bytes))
}
