//! Writes each scattered file's extents again, one after the other.

use super::layout::{Fragments, extents_of, resolve};
use super::{Claim, Mover, Order};
use crate::engine::Engine;
use crate::history::walk::walk;
use crate::observe::report;
use crate::{Progress, Result};

/// The holes that a pass leaves join up, and so give the next one room. This bounds the copying.
const MAX_PASSES: usize = 6;

/// What one pass found before it moved anything.
#[derive(Default)]
struct Scattered {
    files: u64,
    surplus_fragments: u64,
}

/// Returns how many files were scattered.
pub fn defragment(engine: &Engine, path: &[u8], progress: Progress) -> Result<u64> {
    engine.checkpoint()?;
    let mut visited = 0;
    let mut visit = || {
        visited += 1;
        report(progress, visited, 0)
    };
    let first = pass(engine, path, &mut visit)?;
    let (mut before, mut surplus) = (u64::MAX, first.surplus_fragments);
    for _ in 1..MAX_PASSES {
        if surplus == 0 || surplus >= before - before / 8 {
            break;
        }
        (before, surplus) = (surplus, pass(engine, path, &mut visit)?.surplus_fragments);
    }
    Ok(first.files)
}

fn pass(engine: &Engine, path: &[u8], visit: &mut dyn FnMut() -> Result<()>) -> Result<Scattered> {
    let (mut mover, mut scattered) = (Mover::new(engine, Claim::Insistent), Scattered::default());
    walk(engine, resolve(engine, path)?, |inode| {
        visit()?;
        let (mut fragments, mut extents, mut bytes) = (Fragments::default(), Vec::new(), 0);
        extents_of(engine, inode.id, false, |extent| {
            fragments.add(&extent.places);
            let own_bytes = extent.stored_bytes() / extent.places.len().max(1) as u64;
            extents.push((extent.id, own_bytes));
            bytes += own_bytes;
            Ok(())
        })?;
        let acceptable = fragments.least_count() + bytes / engine.store.lease.segment_bytes();
        if fragments.count() > acceptable {
            scattered.files += 1;
            scattered.surplus_fragments += fragments.count() - acceptable;
            for (id, own_bytes) in extents {
                mover.extent(Order { run_bytes: bytes, ..Order::plain(id) })?;
                bytes -= own_bytes;
            }
        }
        Ok(())
    })?;
    mover.finish()?;
    engine.checkpoint().map(|()| scattered)
}
