//! Turns written bytes into holes, inline ranges and pending extents.

use std::ops::Range;

use cameleon_pool::Tier;

use super::ranges;
use crate::catalog::{ContentRange, Edit, INLINE_BYTES, Inode, SMALL_BUFFER_BYTES, Source, preallocation};
use crate::ids::At;
use crate::space::Floor;
use crate::state::State;
use crate::store::sealed_len;
use crate::{ChangeKind, ExtentId, InodeId, Result};

/// An aligned block of this many zeros becomes a hole.
const HOLE_BYTES: u64 = 4096;
/// Overwrites of one file share an extent up to this size.
const GATHERED_BYTES: u32 = 128 << 10;
/// Bounds the memory that a very large write takes before it is admitted.
const MAX_COPIES: usize = 4;

/// Copies of the large parts of a write that begin an extent, by where they lie in the file. They are made
/// before the catalog is locked, so that readers do not wait for that.
#[derive(Default)]
pub struct Copies(Vec<(u64, Vec<u8>)>);

impl Copies {
    pub fn of(state: &State, offset: u64, data: &[u8]) -> Self {
        if data.len() <= SMALL_BUFFER_BYTES || ranges::end_of(offset, data.len() as u64).is_err() {
            return Self::default();
        }
        let extent_bytes = state.limits.extent_bytes;
        let is_worth_it = |run: &Range<u64>| {
            run.start.is_multiple_of(extent_bytes) && run.end - run.start > SMALL_BUFFER_BYTES as u64
        };
        let copy = |run: Range<u64>| {
            let mut buffer = state.read(At::Now, |reader| reader.catalog.pending.buffers.take());
            buffer.extend_from_slice(&data[(run.start - offset) as usize..(run.end - offset) as usize]);
            (run.start, buffer)
        };
        Self(data_runs(offset, data, extent_bytes).into_iter().filter(is_worth_it).take(MAX_COPIES).map(copy).collect())
    }

    fn take(&mut self, run: &Range<u64>) -> Option<Vec<u8>> {
        self.0.extract_if(.., |(start, _)| *start == run.start).next().map(|(_, copy)| copy)
    }
}

/// Writes at `offset`, or at the end. Returns where. `copies` must be for that offset.
pub fn write(edit: &mut Edit, id: InodeId, offset: Option<u64>, data: &[u8], copies: &mut Copies) -> Result<u64> {
    let mut inode = edit.inode(id)?.require_file()?;
    let offset = offset.unwrap_or(inode.size);
    let bounds = offset..ranges::end_of(offset, data.len() as u64)?;
    if offset == inode.size { inode.require_appendable() } else { inode.require_mutable() }?;
    if data.is_empty() {
        return Ok(offset);
    }
    edit.begin_revision(ChangeKind::Write, &inode)?;
    if offset < inode.size {
        ranges::clear(edit, &mut inode, &bounds, usize::MAX)?;
    }
    for run in data_runs(offset, data, edit.parts.limits.extent_bytes) {
        let is_promised = preallocation::release(edit, &mut inode, &run)? == run.end - run.start;
        edit.floor = Some(if is_promised { Floor::Naming } else { Floor::Writing });
        let bytes = &data[(run.start - offset) as usize..(run.end - offset) as usize];
        match copies.take(&run) {
            None => store(edit, &mut inode, run.start, bytes)?,
            copy => store_apart(edit, &mut inode, run.start, bytes, copy)?,
        }
    }
    inode.size = inode.size.max(bounds.end);
    edit.mark_modified(&mut inode);
    edit.save(inode);
    Ok(offset)
}

/// The parts of a write that are not holes, cut at each multiple of `extent_bytes`.
fn data_runs(offset: u64, data: &[u8], extent_bytes: u64) -> Vec<Range<u64>> {
    let (mut runs, mut start): (Vec<Range<u64>>, _) = (Vec::new(), offset);
    let data_end = offset + data.len() as u64;
    while start < data_end {
        let end = data_end.min(start - start % HOLE_BYTES + HOLE_BYTES);
        let is_hole = data[(start - offset) as usize..(end - offset) as usize] == [0; HOLE_BYTES as usize];
        match runs.last_mut() {
            _ if is_hole => {}
            Some(run) if run.end == start && start % extent_bytes != 0 => run.end = end,
            _ => runs.push(start..end),
        }
        start = end;
    }
    runs
}

/// Stores bytes where the file has a hole.
fn store(edit: &mut Edit, inode: &mut Inode, offset: u64, bytes: &[u8]) -> Result<()> {
    let may_join = !offset.is_multiple_of(edit.parts.limits.extent_bytes) && inode.data_bytes > 0;
    let before = if may_join { edit.reader().whole_ranges(inode.id, &(offset - 1..offset), 1)?.pop() } else { None };
    match &before {
        Some(range @ ContentRange { source: Source::Inline(head), .. }) => {
            ranges::clear(edit, inode, &(range.offset..offset), 1)?;
            store_apart(edit, inode, range.offset, &[head, bytes].concat(), None)
        }
        Some(range) if extend(edit, inode, range, bytes)? => Ok(()),
        _ => store_apart(edit, inode, offset, bytes, None),
    }
}

fn store_apart(edit: &mut Edit, inode: &mut Inode, offset: u64, bytes: &[u8], copy: Option<Vec<u8>>) -> Result<()> {
    if bytes.len() <= INLINE_BYTES {
        return ranges::add(edit, inode, &ContentRange { offset, source: Source::Inline(bytes.to_vec()) });
    }
    let (policy, len) = (edit.policy_of(inode), bytes.len() as u32);
    // Each overwritten block would otherwise cost a key, and with its tag lie across two sectors.
    let is_scattered = offset < inode.size;
    let (id, start) = match edit.catalog.pending.tail_of(inode.id).map(|(id, extent)| (id, extent.data.len() as u32)) {
        Some((id, end)) if is_scattered && end + len <= GATHERED_BYTES && enlarge(edit, inode, (id, end), len) => {
            (id, end)
        }
        _ => {
            let (copies, tier) = (policy.copies.unwrap_or(1), policy.tier.unwrap_or(Tier::Fast));
            let floor = edit.floor.unwrap_or(Floor::Writing);
            let mut room = edit.parts.space.reserve(sealed_len(len), copies, tier, floor, &[])?;
            room.is_patch = is_scattered;
            if !is_scattered && !offset.is_multiple_of(edit.parts.limits.extent_bytes) {
                edit.catalog.hints.note_append(inode.id, offset, len);
            }
            (edit.begin_extent(policy, room), 0)
        }
    };
    edit.append_to_extent(id, bytes, copy)?;
    edit.catalog.pending.set_tail(inode.id, Some(id));
    ranges::add(edit, inode, &ContentRange { offset, source: Source::Extent { id, start, len } })
}

/// Reserves `added` bytes more for the extent, if it is the inode's pending one and ends at `end`.
fn enlarge(edit: &mut Edit, inode: &Inode, (id, end): (ExtentId, u32), added: u32) -> bool {
    let (parts, floor, policy) = (edit.parts, edit.floor.unwrap_or(Floor::Writing), edit.policy_of(inode));
    edit.catalog.pending.tail_of(inode.id).is_some_and(|(tail, extent)| {
        (tail, extent.data.len(), extent.policy) == (id, end as usize, policy)
            && u64::from(end + added) <= parts.limits.extent_bytes
            && extent.room.as_mut().is_some_and(|room| parts.space.enlarge(room, sealed_len(end + added), floor))
    })
}

/// Adds `bytes` to the pending extent that `range` ends with, if there is one and it has room.
fn extend(edit: &mut Edit, inode: &mut Inode, range: &ContentRange, bytes: &[u8]) -> Result<bool> {
    let Source::Extent { id, start, len } = range.source else { return Ok(false) };
    let (end, added) = (start + len, bytes.len() as u32);
    if !enlarge(edit, inode, (id, end), added) {
        return Ok(false);
    }
    edit.append_to_extent(id, bytes, None)?;
    if range.end() != inode.size {
        let next = ContentRange { offset: range.end(), source: Source::Extent { id, start: end, len: added } };
        return ranges::add(edit, inode, &next).map(|()| true);
    }
    // The file has never been longer since this range was born, so every earlier revision's size hides the new bytes.
    let longer = ContentRange { offset: range.offset, source: Source::Extent { id, start, len: len + added } };
    edit.reshape_range(inode.id, range, &[longer])?;
    inode.data_bytes += u64::from(added);
    Ok(true)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_whole_aligned_blocks_of_zeros_are_holes() {
        let mut data = vec![0; 5 * 4096];
        data[3 * 4096] = 1;
        assert_eq!(data_runs(100, &data, 1 << 20), [100..4096, 12288..16384, 20480..20580]);
    }

    #[test]
    fn runs_end_where_extents_do() {
        assert_eq!(data_runs(65_000, &[1; 70_000], 1 << 16), [65_000..65_536, 65_536..131_072, 131_072..135_000]);
    }
}
