//! Destroys a path and its whole past.
//!
//! The plan is stored, then marked as binding, then carried out in steps; a mount finishes one that
//! was cut short. Erased facts drop their extents' keys, and shared extents are sealed again
//! without the bytes that no survivor shows. The last checkpoint overwrites the only root that led
//! to the old pages, the old journal and the old keys.

mod documents;
mod erase;
mod indexing;
mod plan;
mod survivors;

pub(crate) use erase::Eraser;
pub(crate) use indexing::build_indexes;
use plan::Plan;
pub use plan::WipeReport;

use crate::catalog::{links, paths};
use crate::cleaner::Scratch;
use crate::observe::Touches;
use crate::space::Floor;
use crate::state::State;
use crate::{ChangeKind, Error, InodeId, Progress, Result};

/// The names of each path, if they can be wiped now.
fn check<'a>(state: &State, paths: &[&'a [u8]]) -> Result<Vec<Vec<&'a [u8]>>> {
    let paths: Vec<_> = paths.iter().map(|path| paths::split(path)).collect::<Result<_>>()?;
    if paths.iter().any(Vec::is_empty) {
        return Err(Error::NotPermitted(
            "the top directory cannot be wiped; wipe what is in it, or destroy the volume",
        ));
    } else if !state.store.sealer.encrypts() {
        return Err(Error::NotEncrypted);
    }
    state.space.refresh();
    erase::require_whole_pool(&state.store).map(|()| paths)
}

fn plan(state: &State, paths: &[Vec<&[u8]>], progress: Progress) -> Result<Plan> {
    let mut plan = Plan::make(state, paths, progress)?;
    documents::follow(state, &mut plan, progress)?;
    survivors::list(state, &mut plan, progress).map(|()| plan)
}

pub fn dry_run(state: &State, paths: &[&[u8]], progress: Progress) -> Result<WipeReport> {
    Ok(plan(state, &check(state, paths)?, progress)?.report(&state.store))
}

impl Eraser<'_> {
    pub fn wipe(&self, paths: &[&[u8]], touches: &mut Touches, progress: Progress) -> Result<WipeReport> {
        let state = &*self.permit.state;
        let paths = check(state, paths)?;
        self.cleaner.catch_up()?;
        let plan = match plan(state, &paths, progress) {
            // History may have dropped the path, while a root on the devices still leads to its keys.
            Err(Error::NotFound) => return self.destroy_dropped_keys(touches).and(Err(Error::NotFound)),
            plan => plan?,
        };
        // Private and unfinished clones may hold copies.
        self.cleaner.with_room(Floor::Cleaning, || self.cleaner.reap(Scratch::Abort(&plan.victims), touches))?;
        self.record(&plan)?;
        self.permit.step(None, |edit| {
            edit.begin_revision(
                ChangeKind::Wipe,
                &edit.inode(plan.parents.first().copied().unwrap_or(InodeId::ROOT))?,
            )?;
            for parent in &plan.parents {
                if !edit.is_full() {
                    links::mark_modified(edit, *parent)?;
                }
            }
            (edit.summary().is_wiping, edit.summary().last_wipe) = (true, edit.born());
            Ok(())
        })?;
        let total = plan.victims.len() as u64;
        self.finish(touches, &mut |done| _ = progress(done.min(total), total))?;
        erase::require_whole_pool(&state.store).map(|()| plan.report(&state.store))
    }
}
