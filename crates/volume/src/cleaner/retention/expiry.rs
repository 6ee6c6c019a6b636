//! Drops by age the history of paths that keep it less long than others.
//!
//! For each such time, a cursor follows the list of deaths. So each fact is looked at once for each of them, and
//! not at all on a volume where no directory has a choice of its own.

use std::collections::BTreeSet;

use crate::catalog::keys::{Aspect, KeyParts, Note, RecordKey, Table};
use crate::catalog::{Edit, Keeps, Reader};
use crate::cleaner::Cleaner;
use crate::codec::{Decoder, Encode};
use crate::ids::At;
use crate::state::scan;
use crate::{Error, InodeId, Keep, Result, Revision};

const DEATHS_PER_STEP: usize = 256;

fn cursor_key(keep: Keep) -> RecordKey {
    Note::Expired.of(InodeId::ROOT).number(keep.code())
}

/// All that died up to this revision has been looked at.
fn cursor(edit: &Edit, keep: Keep) -> Result<Revision> {
    let stored = edit.reader().record(&cursor_key(keep), |value| Decoder::new(value, "note").number().map(Revision))?;
    Ok(stored.unwrap_or_default().max(edit.catalog.summary.horizon))
}

fn set_cursor(edit: &mut Edit, keep: Keep, revision: Revision) -> Result<()> {
    let mut value = Vec::new();
    value.put(revision.0);
    if revision == cursor(edit, keep)? { Ok(()) } else { edit.put(&cursor_key(keep), Some(&value)).map(drop) }
}

/// After a change of any `keep`, everything is looked at again.
pub(crate) fn restart(edit: &mut Edit) -> Result<()> {
    let prefix = Note::Expired.of(InodeId::ROOT);
    for key in edit.reader().records(&prefix, &prefix, usize::MAX, |key, _| Ok(key.to_vec()))? {
        edit.put(&key, None)?;
    }
    Ok(())
}

impl Cleaner {
    /// Whether giving a directory this choice would drop any version now.
    pub fn would_expire(&self, directory: InodeId, choice: Option<Keep>) -> Result<bool> {
        let (state, horizon) = (&*self.state, self.state.summary().horizon);
        let (mut old, mut new) = state.read(At::Now, |reader| Ok::<_, Error>((reader.keeps()?, reader.keeps()?)))?;
        new.chosen.remove(&directory);
        new.chosen.extend(choice.map(|keep| (directory, keep)));
        let oldest_kept =
            |reader: Reader, keep| self.clock_watch.lock().oldest_kept(reader, keep).map(Option::unwrap_or_default);
        let until = state.read(At::Now, |reader| oldest_kept(reader, new.of(reader, directory)?))?;
        let outcome = scan::deaths(state, horizon.next(), until, |key, died| {
            let inode = KeyParts(key).inode()?;
            state.read(At::Now, |reader| match (old.of(reader, inode)?, new.of(reader, inode)?) {
                (old, new) if new.time() < old.time() && oldest_kept(reader, old)? < died => Err(Error::Cancelled),
                _ => Ok(()),
            })
        });
        if matches!(outcome, Err(Error::Cancelled)) { Ok(true) } else { outcome.map(|()| false) }
    }

    pub(super) fn expire_paths(&self) -> Result<()> {
        let keeps = self.state.read(At::Now, |reader| reader.keeps())?;
        let shorter = keeps.chosen.values().filter(|keep| keep.time() < keeps.longest().time());
        let shorter = BTreeSet::from_iter(shorter.map(|keep| keep.code()));
        if keeps.chosen.len() > 1 {
            self.step(|edit| prepare(edit, &keeps, &shorter))?;
        }
        for keep in shorter.into_iter().map(Keep::from_code) {
            let Some(until) = self.state.read(At::Now, |reader| self.clock_watch.lock().oldest_kept(reader, keep))?
            else {
                continue;
            };
            let mut from = None;
            while self.step(|edit| expire_some(edit, keep, until, &mut from))? {
                self.state.health.go_on()?;
            }
        }
        Ok(())
    }
}

/// Goes back for what a snapshot has let go of or the reaper has ended since, and forgets the directories that are gone.
fn prepare(edit: &mut Edit, keeps: &Keeps, shorter: &BTreeSet<u64>) -> Result<()> {
    let earliest = edit.catalog.earliest_new_death.take().unwrap_or(Revision(u64::MAX));
    for keep in shorter.iter().map(|code| Keep::from_code(*code)) {
        set_cursor(edit, keep, cursor(edit, keep)?.min(earliest.previous()).max(edit.catalog.summary.horizon))?;
    }
    for directory in keeps.chosen.keys().filter(|directory| **directory != InodeId::ROOT) {
        let link = edit.reader().last_link(*directory)?;
        if link.is_none_or(|link| link.life().end <= edit.catalog.summary.horizon) {
            edit.set_keep(*directory, None)?;
        }
    }
    Ok(())
}

/// Returns whether more is left. Names go last, once all else that died with them has.
fn expire_some(edit: &mut Edit, keep: Keep, until: Revision, from: &mut Option<RecordKey>) -> Result<bool> {
    let (table, mut keeps, mut named) = (Table::Ended.key(), edit.reader().keeps()?, Vec::new());
    let start = cursor(edit, keep)?;
    let next = from.get_or_insert(table.number(start.next().0));
    let keys = edit.reader().records(&table, next, DEATHS_PER_STEP, |key, _| Ok(RecordKey::default().raw(key)))?;
    let (mut done, mut has_more) = (start.max(until), keys.len() == DEATHS_PER_STEP);
    for key in keys {
        let mut parts = KeyParts::after(&table, &key);
        let (died, (inode, aspect)) = (Revision(parts.number()?), KeyParts(parts.0).subject()?);
        if died > until || edit.is_full() {
            (done, has_more) = if died > until { (start.max(until), false) } else { (died.previous(), true) };
            break;
        }
        *next = key.successor();
        done = if has_more { died.previous() } else { done };
        let due = edit.stored_fact(parts.0, Some(died)).and_then(|fact| {
            let is_due = aspect != Aspect::Entry && keeps.of(edit.reader(), inode)? == keep;
            Ok(fact.filter(|_| is_due))
        });
        // Damage that the dropping itself meets must undo the edit.
        if let Some(fact) =
            due.or_else(|error| if matches!(error, Error::Damaged(_)) { Ok(None) } else { Err(error) })?
            && (edit.drop_fact(&fact)? || matches!(aspect, Aspect::Link | Aspect::Attributes))
            && named.last() != Some(&inode)
        {
            named.push(inode);
        }
    }
    // A directory is emptied by the names of what was in it, which died before it.
    named.into_iter().try_for_each(|inode| edit.drop_names(inode).map(drop))?;
    set_cursor(edit, keep, done).map(|()| has_more)
}
