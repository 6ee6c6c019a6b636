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
    let first = pass(engine, path, progress)?;
    let mut surplus = first.surplus_fragments;
    for _ in 1..MAX_PASSES {
        let left = pass(engine, path, progress)?.surplus_fragments;
        if left >= surplus - surplus / 8 {
            break;
        }
        surplus = left;
    }
    Ok(first.files)
}

fn pass(engine: &Engine, path: &[u8], progress: Progress) -> Result<Scattered> {
    let (mut mover, mut scattered, mut visited) = (Mover::new(engine, Claim::Insistent), Scattered::default(), 0);
    walk(engine, resolve(engine, path)?, |inode| {
        visited += 1;
        report(progress, visited, 0)?;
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
