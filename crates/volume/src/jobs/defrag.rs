//! Writes each scattered file's extents again, one after the other.

use super::layout::Fragments;
use crate::catalog::Inode;
use crate::cleaner::{Cleaner, MAX_QUEUED_ORDERS, Order};
use crate::commit::Committer;
use crate::observe::report;
use crate::state::scan::extents_of;
use crate::state::{State, walk};
use crate::store::Extent;
use crate::{ExtentId, Progress, Result};

/// The holes that a pass leaves join up, and so give the next one room. This bounds the copying.
const MAX_PASSES: usize = 6;

/// What one pass found before it moved anything.
#[derive(Default)]
struct Scattered {
    files: u64,
    surplus_fragments: u64,
}

/// Extents that should lie one after the other.
#[derive(Default)]
pub(super) struct Row {
    fragments: Fragments,
    extents: Vec<(ExtentId, u64)>,
    /// Of one copy.
    pub bytes: u64,
}

impl Row {
    pub fn push(&mut self, extent: &Extent) {
        let bytes = extent.stored_bytes() / extent.places.len().max(1) as u64;
        self.fragments.add(&extent.places);
        self.extents.push((extent.id, bytes));
        self.bytes += bytes;
    }

    pub fn extent_count(&self) -> u64 {
        self.extents.len() as u64
    }

    /// Beyond one for each device, and one for each `fragment_bytes`.
    pub fn surplus_fragments(&self, fragment_bytes: u64) -> u64 {
        self.fragments.count().saturating_sub(self.fragments.least_count() + self.bytes / fragment_bytes)
    }

    pub fn orders(&self) -> impl Iterator<Item = Order> {
        self.extents.iter().scan(self.bytes, |left, (id, bytes)| {
            Some(Order { run_bytes: std::mem::replace(left, *left - bytes), ..Order::plain(*id) })
        })
    }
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
    let (mut orders, mut bytes, mut scattered) = (Vec::new(), 0, Scattered::default());
    walk(state, top, |inode| {
        visit()?;
        let mut row = Row::default();
        extents_of(state, inode.id, false, |extent| {
            row.push(&extent);
            Ok(())
        })?;
        let surplus = row.surplus_fragments(state.store.lease.segment_bytes());
        if surplus > 0 {
            scattered.files += 1;
            scattered.surplus_fragments += surplus;
            bytes += row.bytes;
            orders.extend(row.orders());
        }
        if orders.len() >= MAX_QUEUED_ORDERS {
            cleaner.move_rows(&std::mem::take(&mut orders), std::mem::take(&mut bytes))
        } else {
            Ok(())
        }
    })?;
    cleaner.move_rows(&orders, bytes).map(|()| scattered)
}
