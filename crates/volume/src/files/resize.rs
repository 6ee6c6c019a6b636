//! Truncating, punching holes and reserving: changes that may cut out any number of ranges.

use std::ops::Range;

use super::{ranges, read, reserve, write};
use crate::catalog::{ContentRange, Edit, INLINE_BYTES, Inode, Source, Stamp};
use crate::engine::Engine;
use crate::history::stage;
use crate::space::Class;
use crate::{Allocation, ChangeKind, Error, InodeId, Result};

/// Runs `change`, which makes a hole of `bounds`, as one revision: in one edit if that is small.
pub fn clearing<T>(
    engine: &Engine,
    id: InodeId,
    bounds: &Range<u64>,
    class: Class,
    mut change: impl FnMut(&mut Edit) -> Result<T>,
) -> Result<T> {
    let at_once = engine.change(class, |edit| {
        if bounds.is_empty() { edit.inode(id)?.require_appendable() } else { edit.inode(id)?.require_mutable() }?;
        let limit = 2 * ranges::per_step(edit);
        let is_small = edit.reader().whole_ranges(id, bounds, limit)?.len() < limit;
        is_small.then(|| change(edit)).transpose()
    });
    if let Some(outcome) = at_once? {
        return Ok(outcome);
    }
    stage::run(engine, class, |stage| {
        let cut_some = |edit: &mut Edit| {
            let (mut inode, limit) = (edit.inode(id)?.require_file()?, ranges::per_step(edit));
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
    let (is_shrinking, beyond) = (size < inode.size, write::end_of(size, 0)?..u64::MAX);
    if size <= inode.size {
        ranges::clear(edit, inode, &beyond, usize::MAX)?;
        reserve::release(edit, inode, &beyond)?;
    }
    if size != inode.size {
        write::set_size(edit, inode, size);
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
    if read::read_locked(edit.engine, edit.reader(), inode, &mut bytes).is_ok() {
        ranges::clear(edit, inode, &(0..inode.size), usize::MAX)?;
        ranges::add(edit, inode, &ContentRange { offset: 0, source: Source::Inline(bytes) })?;
    }
    Ok(())
}

pub fn allocate(engine: &Engine, id: InodeId, offset: u64, len: u64, allocation: Allocation) -> Result<()> {
    let bounds = offset..write::end_of(offset, len)?;
    let (hole, keep_size) = match allocation {
        _ if len == 0 => return Err(Error::Invalid("the length must not be zero")),
        Allocation::Reserve { keep_size } => (0..0, keep_size),
        Allocation::PunchHole => (bounds.clone(), true),
        Allocation::Zero { keep_size } => (bounds.clone(), keep_size),
    };
    let reserves = allocation != Allocation::PunchHole;
    if reserves {
        refuse_hopeless(engine, id, &bounds)?;
    }
    clearing(engine, id, &hole, if reserves { Class::Growth } else { Class::Freeing }, |edit| {
        let mut inode = edit.inode(id)?.require_file()?;
        let grows = !keep_size && bounds.end > inode.size;
        let changes_content = grows || !hole.is_empty();
        edit.begin_revision(if changes_content { ChangeKind::Write } else { ChangeKind::Attributes }, &inode)?;
        ranges::clear(edit, &mut inode, &hole, usize::MAX)?;
        if reserves {
            reserve::reserve(edit, &mut inode, bounds.clone())?;
        } else {
            reserve::release(edit, &mut inode, &bounds)?;
        }
        if grows {
            write::set_size(edit, &mut inode, bounds.end);
        }
        if changes_content {
            edit.mark_modified(&mut inode);
        }
        inode.changed = edit.now;
        edit.save(inode);
        Ok(())
    })?;
    // Other volumes draw on the same pool, so the promise needs segments behind it.
    engine.top_up(false).map(drop)
}

/// Spares the history that would be given up in vain for a reservation that cannot fit.
fn refuse_hopeless(engine: &Engine, id: InodeId, bounds: &Range<u64>) -> Result<()> {
    let reserved = engine.read(crate::ids::At::Now, |reader| reserve::within(reader, id, bounds))?;
    let fits = || (bounds.end - bounds.start).saturating_sub(reserved) <= engine.usage().available_file_bytes;
    if !fits() {
        engine.refresh();
        // A deleted file counts as used until a commit has dropped its extents.
        crate::upkeep::catch_up(engine)?;
        engine.commit()?;
    }
    if fits() { Ok(()) } else { Err(Error::NoSpace) }
}
