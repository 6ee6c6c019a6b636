//! Builds a wipe's indexes, in a volume that has come to format 2 without them or has given them up.

use crate::catalog::keys::{KeyParts, Note, Table};
use crate::catalog::traces::overhang_key;
use crate::catalog::{Edit, Share};
use crate::changes::{Editor, Exclusive};
use crate::files::digest;
use crate::space::Floor;
use crate::state::{State, scan};
use crate::{ExtentId, InodeId, Result};

/// Those that were ever shared, but for the ones that one fact shows whole.
pub(super) fn shared_extents(state: &State) -> Result<Vec<ExtentId>> {
    let mut found = Vec::new();
    scan::table(state, Table::Shares, |key, value| {
        let (id, share) = (ExtentId(KeyParts::after(&Table::Shares.key(), key).number()?), Share::decode(value)?);
        found.extend((share.was_shared && (share.facts > 1 || !share.is_all_live())).then_some(id));
        Ok(())
    })?;
    Ok(found)
}

/// Erases what snapshots pin and do not show. With the indexes, reviews have done that.
pub(super) fn drop_unseen(editor: &Editor) -> Result<()> {
    let mut after = None;
    while let Some(last) = editor.step(None, |edit| edit.review_pinned(&[], after.as_ref()))? {
        editor.state.health.go_on()?;
        after = Some(last);
    }
    Ok(())
}

/// No other thread may change the volume meanwhile. It takes only spare room, and after a failure starts again.
pub fn build_indexes(permit: &Exclusive) -> Result<()> {
    let state = &*permit.state;
    if state.store.lease.format_version() < 2 || state.summary().is_indexed {
        return Ok(());
    }
    let change = |change: &dyn Fn(&mut Edit) -> Result<()>| {
        state.top_up().and_then(|_| permit.change_if_room(Floor::Naming, change))
    };
    for note in [Note::Copy, Note::Reach] {
        scan::records(state, note.of(InodeId::ROOT), |key, _| permit.step(None, |edit| edit.put(key, None).map(drop)))?;
    }
    drop_unseen(permit)?;
    digest::drop_outdated(permit)?;
    for table in [Table::Live, Table::Past] {
        scan::versions(state, table.key(), |version| match version.origin {
            Some(_) => change(&|edit| edit.count_copy(&version, true)),
            None => Ok(()),
        })?;
    }
    for id in shared_extents(state)? {
        change(&|edit| edit.put(&overhang_key(id), Some(&[])).map(drop))?;
    }
    change(&|edit| {
        edit.summary().is_indexed = true;
        Ok(())
    })
}
