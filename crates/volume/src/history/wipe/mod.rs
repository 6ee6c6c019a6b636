//! Destroys a path and its whole past.
//!
//! The plan is stored, then marked as binding, then carried out in steps; a mount finishes one that
//! was cut short. Erased facts drop their extents' keys, and shared extents are sealed again
//! without the bytes that no survivor shows. The last checkpoint overwrites the only root that led
//! to the old pages, the old journal and the old keys.

mod erase;
mod plan;
mod survivors;
mod unseen;

pub use erase::resume;
use plan::Plan;

use super::paths;
use crate::engine::Engine;
use crate::files::names;
use crate::observe::Touches;
use crate::upkeep::{self, pressure, reaper};
use crate::{ChangeKind, Error, InodeId, Progress, Result, Touched};

/// What a wipe destroyed, or would destroy.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct WipeReport {
    /// The names that go; at most 10,000.
    pub paths: Vec<Vec<u8>>,
    /// How many files and directories go, past ones included.
    pub inodes: u64,
    /// Clones, and other holders of the paths and of their former names, which stay; at most 10,000.
    pub stays: Vec<Vec<u8>>,
    /// Devices that left the pool with keys still on them.
    pub unerased_devices: Vec<String>,
}

fn require_whole_pool(engine: &Engine) -> Result<()> {
    if engine.is_whole() { Ok(()) } else { Err(Error::Degraded) }
}

pub fn wipe(
    engine: &Engine,
    paths: &[&[u8]],
    is_dry_run: bool,
    touched: Touched,
    progress: Progress,
) -> Result<WipeReport> {
    let paths: Vec<_> = paths.iter().map(|path| paths::split(path)).collect::<Result<_>>()?;
    if paths.iter().any(Vec::is_empty) {
        return Err(Error::NotPermitted(
            "the top directory cannot be wiped; wipe what is in it, or destroy the volume",
        ));
    } else if !engine.store.sealer.encrypts() {
        return Err(Error::NotEncrypted);
    }
    engine.refresh();
    require_whole_pool(engine)?;
    if is_dry_run {
        return Ok(Plan::make(engine, &paths, progress)?.report(engine));
    }
    let (mut touches, gate) = (Touches::default(), engine.gate.write());
    let outcome = carry_out(engine, &paths, &mut touches, progress);
    drop(gate);
    touches.deliver(touched);
    outcome
}

fn carry_out(engine: &Engine, paths: &[Vec<&[u8]>], touches: &mut Touches, progress: Progress) -> Result<WipeReport> {
    engine.health.require_writable()?;
    upkeep::catch_up(engine)?;
    let plan = match Plan::make(engine, paths, progress) {
        // History may have dropped the path, while a root on the devices still leads to its keys.
        Err(Error::NotFound) => {
            return erase::destroy_dropped_keys(engine).and(Err(Error::NotFound));
        }
        plan => plan?,
    };
    // Private and unfinished clones may hold copies.
    pressure::with_room(engine, || reaper::reap(engine, reaper::Scratch::Abort(&plan.victims), touches))?;
    erase::record(engine, &plan)?;
    engine.step(|edit| {
        edit.begin_revision(ChangeKind::Wipe, &edit.inode(plan.parents.first().copied().unwrap_or(InodeId::ROOT))?)?;
        for parent in &plan.parents {
            if !edit.is_full() {
                names::mark_modified(edit, *parent)?;
            }
        }
        (edit.summary().is_wiping, edit.summary().last_wipe) = (true, edit.born());
        Ok(())
    })?;
    let total = plan.victims.len() as u64;
    erase::finish(engine, touches, &mut |done| _ = progress(done.min(total), total))?;
    require_whole_pool(engine).map(|()| plan.report(engine))
}
