//! Truncating, punching holes and reserving: changes that may cut out any number of ranges.

use std::ops::Range;

use super::ranges;
use crate::catalog::{ContentRange, Edit, INLINE_BYTES, Inode, Source, Stamp, preallocation};
use crate::changes::Changes;
use crate::space::Floor;
use crate::state::read;
use crate::{Allocation, ChangeKind, Error, InodeId, Result};

/// Runs `change`, which makes a hole of `bounds`, as one revision: in one edit if that is small.
pub fn clearing<T>(
    changes: &Changes,
    id: InodeId,
    bounds: &Range<u64>,
    floor: Floor,
    mut change: impl FnMut(&mut Edit) -> Result<T>,
) -> Result<T> {
    let at_once = changes.change(floor, |edit| {
        if bounds.is_empty() { edit.inode(id)?.require_appendable() } else { edit.inode(id)?.require_mutable() }?;
        let limit = 2 * edit.ranges_per_step();
        let is_small = edit.reader().whole_ranges(id, bounds, limit)?.len() < limit;
        is_small.then(|| change(edit)).transpose()
    });
    if let Some(outcome) = at_once? {
        return Ok(outcome);
    }
    changes.exclusive().stage(floor, |stage| {
        let cut_some = |edit: &mut Edit| {
            let (mut inode, limit) = (edit.inode(id)?.require_file()?, edit.ranges_per_step());
            if inode.is_private() {
                edit.set_stamp(Stamp::Quiet)?;
            }
            let count = ranges::clear(edit, &mut inode, bounds, limit)?;
            edit.save(inode);
            Ok(count == limit)
        };
        while stage.step(cut_some)? {}
        stage.publish(change)
    })
}

pub(super) fn truncate(edit: &mut Edit, inode: &mut Inode, size: u64) -> Result<()> {
    let (is_shrinking, beyond) = (size < inode.size, ranges::end_of(size, 0)?..u64::MAX);
    if size <= inode.size {
        ranges::clear(edit, inode, &beyond, usize::MAX)?;
        preallocation::release(edit, inode, &beyond)?;
    }
    if size != inode.size {
        ranges::set_size(edit, inode, size);
        edit.mark_content(inode);
    }
    if is_shrinking && size <= INLINE_BYTES as u64 && inode.data_bytes > 0 {
        move_inline(edit, inode)?;
    }
    Ok(())
}

fn move_inline(edit: &mut Edit, inode: &mut Inode) -> Result<()> {
    let mut bytes = Vec::new();
    // A damaged file can be truncated too. It keeps its extent.
    if read::read_locked(edit.parts.extents, edit.reader(), inode, &mut bytes).is_ok() {
        ranges::clear(edit, inode, &(0..inode.size), usize::MAX)?;
        ranges::add(edit, inode, &ContentRange { offset: 0, source: Source::Inline(bytes) })?;
    }
    Ok(())
}

pub fn allocate(changes: &Changes, id: InodeId, offset: u64, len: u64, allocation: Allocation) -> Result<()> {
    let bounds = offset..ranges::end_of(offset, len)?;
    let (hole, keep_size) = match allocation {
        _ if len == 0 => return Err(Error::Invalid("the length must not be zero")),
        Allocation::Reserve { keep_size } => (0..0, keep_size),
        Allocation::PunchHole => (bounds.clone(), true),
        Allocation::Zero { keep_size } => (bounds.clone(), keep_size),
    };
    let reserves = allocation != Allocation::PunchHole;
    clearing(changes, id, &hole, if reserves { Floor::Naming } else { Floor::Deleting }, |edit| {
        let mut inode = edit.inode(id)?.require_file()?;
        let grows = !keep_size && bounds.end > inode.size;
        let changes_content = grows || !hole.is_empty();
        edit.begin_revision(if changes_content { ChangeKind::Write } else { ChangeKind::Attributes }, &inode)?;
        ranges::clear(edit, &mut inode, &hole, usize::MAX)?;
        if reserves {
            preallocation::add(edit, &mut inode, bounds.clone())?;
        } else {
            preallocation::release(edit, &mut inode, &bounds)?;
        }
        if grows {
            ranges::set_size(edit, &mut inode, bounds.end);
        }
        if changes_content {
            edit.mark_modified(&mut inode);
        }
        inode.changed = edit.now;
        edit.save(inode);
        Ok(())
    })
}
