//! Adding ranges to a file, cutting them out, and sharing them with another.

use std::ops::Range;

use crate::catalog::{ContentRange, Edit, Inode, MAX_FILE_BYTES, WINDOW_BYTES, window_start};
use crate::ids::At;
use crate::{ChangeKind, Error, InodeId, Result};

pub fn end_of(offset: u64, len: u64) -> Result<u64> {
    offset.checked_add(len).filter(|end| *end <= MAX_FILE_BYTES).ok_or(Error::FileTooLarge)
}

/// Every change of length but a write's goes through here, since it ends growth in place.
pub fn set_size(edit: &mut Edit, inode: &mut Inode, size: u64) {
    edit.catalog.pending.set_tail(inode.id, None);
    inode.size = size;
}

/// Adds a range where the file has a hole.
pub fn add(edit: &mut Edit, inode: &mut Inode, range: &ContentRange) -> Result<()> {
    inode.data_bytes += range.len();
    edit.set_fact(&range.key(inode.id), Some(&range.body()))
}

/// The same, for a range that comes from the inode `source`.
pub fn add_shared(edit: &mut Edit, inode: &mut Inode, range: &ContentRange, source: InodeId) -> Result<()> {
    if let Some(extent) = range.extent().filter(|_| source != inode.id) {
        edit.mark_shared(extent)?;
    }
    add(edit, inode, range)
}

/// Makes a hole of `bounds`, or of as much as `limit` ranges cover. Returns how many it cut.
pub fn clear(edit: &mut Edit, inode: &mut Inode, bounds: &Range<u64>, limit: usize) -> Result<usize> {
    let ranges = if inode.data_bytes > 0 { edit.reader().whole_ranges(inode.id, bounds, limit)? } else { Vec::new() };
    for range in &ranges {
        let Some(inside) = range.clip(bounds) else { continue };
        // What stays is as old as it was, so history holds and counts only the bytes that go.
        if inside.len() < range.len() {
            let parts = [0..bounds.start, bounds.clone(), bounds.end..u64::MAX];
            edit.reshape_range(inode.id, range, &Vec::from_iter(parts.iter().filter_map(|part| range.clip(part))))?;
        }
        inode.data_bytes = inode.data_bytes.saturating_sub(inside.len());
        edit.set_fact(&inside.key(inode.id), None)?;
    }
    Ok(ranges.len())
}

/// A place in a file, as some view shows it.
#[derive(Clone, Copy)]
pub struct Origin {
    pub at: At,
    pub inode: InodeId,
    pub offset: u64,
}

/// Makes up to `len` bytes of `target` share those at `from`. Returns how many, or `None` if the
/// target wants more copies than the source has.
pub fn share(edit: &mut Edit, from: Origin, target: InodeId, offset: u64, len: u64) -> Result<Option<u64>> {
    let (reader, limit) = (edit.reader(), edit.ranges_per_step());
    let (source, mut inode) =
        (reader.at(from.at).inode(from.inode)?.require_file()?, edit.inode(target)?.require_file()?.require_mutable()?);
    let mut len = len.min(source.size.saturating_sub(from.offset));
    if len == 0 {
        return Ok(Some(0));
    } else if edit.policy_of(&inode).copies > edit.policy_of(&source).copies {
        return Ok(None);
    }
    if let Some(last) = reader.whole_ranges(target, &(offset..end_of(offset, len)?), limit)?.get(limit - 1) {
        len = len.min(last.end() - offset);
    }
    let ranges = reader.at(from.at).ranges(&source, from.offset..from.offset + len, limit)?;
    if let Some(last) = ranges.get(limit - 1) {
        len = last.end() - from.offset;
    }
    edit.begin_revision(ChangeKind::Write, &inode)?;
    clear(edit, &mut inode, &(offset..offset + len), usize::MAX)?;
    for mut range in ranges {
        range.offset = range.offset - from.offset + offset;
        let boundary = window_start(range.offset) + WINDOW_BYTES;
        for part in [0..boundary, boundary..u64::MAX].iter().filter_map(|side| range.clip(side)) {
            add_shared(edit, &mut inode, &part, source.id)?;
        }
    }
    if !inode.is_private() && source.id != target {
        inode.origin = Some(source.id);
    }
    inode.size = inode.size.max(offset + len);
    edit.mark_modified(&mut inode);
    edit.save(inode);
    Ok(Some(len))
}
