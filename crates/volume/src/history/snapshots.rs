//! Taking and deleting snapshots, and what each one holds.

use std::collections::BTreeMap;

use crate::catalog::keys::{Aspect, past_key};
use crate::catalog::links::check_name;
use crate::catalog::{ContentRange, Edit, Fact, Footprint};
use crate::ids::At;
use crate::state::{State, scan};
use crate::{Error, ExtentId, Result, Revision, Snapshot};

pub fn take(edit: &mut Edit, name: &str, id: [u8; 16]) -> Result<Snapshot> {
    check_name(name.as_bytes())?;
    if edit.catalog.snapshots.named(name).is_some() {
        return Err(Error::SnapshotExists);
    }
    let snapshot = Snapshot { name: name.to_owned(), revision: edit.summary().revision, time: edit.now, id };
    edit.set_snapshot(name, Some(snapshot.clone())).map(|()| snapshot)
}

pub fn delete(edit: &mut Edit, name: &str) -> Result<()> {
    let revision = edit.catalog.snapshots.named(name).ok_or(Error::NoSuchSnapshot)?.revision;
    let next = edit.catalog.snapshots.after(revision).unwrap_or(edit.catalog.summary.revision);
    let end = next.max(edit.take_reach(revision)?.unwrap_or_default());
    if end > revision {
        edit.review(revision.next(), end);
    }
    edit.set_snapshot(name, None)
}

/// The stored bytes that no other snapshot and no present file needs.
pub fn exclusive_bytes(state: &State, snapshot: &Snapshot) -> Result<u64> {
    let end =
        state.read(At::Now, |reader| reader.catalog.snapshots.after(snapshot.revision)).unwrap_or(Revision(u64::MAX));
    let (mut shown, mut record_bytes) = (BTreeMap::<ExtentId, u64>::new(), 0);
    scan::deaths(state, snapshot.revision.next(), end, |key, died| {
        state.read(At::Now, |reader| {
            let key = past_key(key, died);
            let Some(fact) = reader.record(&key, |value| Fact::decode(&key, value))? else {
                return Ok(());
            };
            if matches!(reader.catalog.snapshots.within(fact.life()), [only] if only == snapshot) {
                record_bytes += (fact.key.len() + fact.body.len()) as u64;
                let range = (fact.subject()?.1 == Aspect::Range)
                    .then(|| ContentRange::decode(&fact.key, &fact.body))
                    .transpose()?;
                if let Some((extent, range)) = range.as_ref().and_then(|range| Some((range.extent()?, range))) {
                    *shown.entry(extent).or_default() += range.len();
                }
            }
            Ok(())
        })
    })?;
    shown.into_iter().try_fold(record_bytes, |sum, (id, own_bytes)| {
        let (Some(share), Some(extent)) = (state.read(At::Now, |reader| reader.share(id))?, state.extents.get(id)?)
        else {
            return Ok(sum);
        };
        let footprint = Footprint::of(&extent);
        Ok(sum + footprint.spare(share.needed_bytes().saturating_sub(own_bytes))
            - footprint.spare(share.needed_bytes()))
    })
}
