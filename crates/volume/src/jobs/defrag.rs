//! Writes each scattered file's extents again, one after the other.

use super::layout::{Fragments, extents_of};
use crate::catalog::Inode;
use crate::cleaner::{Cleaner, MAX_QUEUED_ORDERS, Order};
use crate::commit::Committer;
use crate::observe::report;
use crate::space::Floor;
use crate::state::{State, walk};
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
pub fn defragment(
    state: &State,
    committer: &Committer,
    cleaner: &Cleaner,
    top: Inode,
    progress: Progress,
) -> Result<u64> {
    let mut visited = 0;
    let mut next_pass = || {
        committer.checkpoint()?;
        pass(state, cleaner, top, &mut || {
            visited += 1;
            report(progress, visited, 0)
        })
    };
    let first = next_pass()?;
    let (mut before, mut surplus) = (u64::MAX, first.surplus_fragments);
    for _ in 1..MAX_PASSES {
        if surplus == 0 || surplus >= before - before / 8 {
            break;
        }
        (before, surplus) = (surplus, next_pass()?.surplus_fragments);
    }
    committer.checkpoint().map(|()| first.files)
}

fn pass(state: &State, cleaner: &Cleaner, top: Inode, visit: &mut dyn FnMut() -> Result<()>) -> Result<Scattered> {
    let (mut orders, mut scattered) = (Vec::new(), Scattered::default());
    walk(state, top, |inode| {
        visit()?;
        let (mut fragments, mut extents, mut bytes) = (Fragments::default(), Vec::new(), 0);
        extents_of(state, inode.id, false, |extent| {
            fragments.add(&extent.places);
            let own_bytes = extent.stored_bytes() / extent.places.len().max(1) as u64;
            extents.push((extent.id, own_bytes));
            bytes += own_bytes;
            Ok(())
        })?;
        let acceptable = fragments.least_count() + bytes / state.store.lease.segment_bytes();
        if fragments.count() > acceptable {
            scattered.files += 1;
            scattered.surplus_fragments += fragments.count() - acceptable;
            for (id, own_bytes) in extents {
                orders.push(Order { run_bytes: bytes, ..Order::plain(id) });
                bytes -= own_bytes;
            }
        }
        if orders.len() >= MAX_QUEUED_ORDERS {
            cleaner.move_extents(Floor::Naming, &mut &std::mem::take(&mut orders)[..])
        } else {
            Ok(())
        }
    })?;
    cleaner.move_extents(Floor::Naming, &mut &orders[..]).map(|()| scattered)
}
