//! Deletes superseded objects, once readers and other machines have had time to move on.
//!
//! An object that is no younger than some head, and that this head does not name, is needed by no later one.
//! So one old head, the anchor, tells what may go, and no list of garbage has to be kept. Only the folders whose
//! leaves have changed since the last anchor are listed.

use std::collections::HashSet;
use std::io;
use std::time::Duration;

use crate::heads::{self, Head, Lineage, State, Sweep};
use crate::map::{MAX_SECTORS, Map};
use crate::name::{Folder, ObjectId, Stamp};
use crate::object::is_fault;
use crate::parallel;
use crate::store::Store;

/// So many heads end the short grace period too, or a program that syncs all the time would fill the store.
const SHORT_GRACE_HEADS: u64 = 1000;

/// How long superseded objects stay.
#[derive(Clone, Copy)]
pub(crate) struct Grace {
    /// Those that only readers can need: heads, and in a remote store what one session both wrote and superseded.
    pub short: Duration,
    /// Those from which another machine may have gone on, unknown to this one.
    pub long: Duration,
}

/// Whether [`sweep`] would look for anything.
pub(super) fn is_due(head: &Head, grace: Grace, now: u64) -> bool {
    ripe(&head.long_sweep, &head.state, grace.long, u64::MAX, now).is_some()
        || ripe(&head.short_sweep, &head.state, grace.short, SHORT_GRACE_HEADS, now).is_some()
}

/// Makes `head` the anchor of those sweeps that have none, or for which it is old enough already.
pub(super) fn anchor(head: &mut Head, grace: Grace, now: u64) {
    for (sweep, grace) in [(&mut head.short_sweep, grace.short), (&mut head.long_sweep, grace.long)] {
        if (sweep.anchor.is_none() || is_older(&head.state, grace, now)) && sweep.swept < head.state.stamp.sequence {
            sweep.anchor = Some(head.state.clone());
        }
    }
}

/// Notes in `head` how far it came, for the next head to store.
pub(super) fn sweep(map: &Map, head: &mut Head, grace: Grace, now: u64) -> io::Result<()> {
    let Head { state, lineage, short_sweep, long_sweep, .. } = head;
    if let Some(anchor) = ripe(short_sweep, state, grace.short, SHORT_GRACE_HEADS, now) {
        // The other anchor's pages must outlast this sweep.
        let other = long_sweep.anchor.as_ref().map(|other| other.stamp.sequence);
        let spared = other.filter(|other| *other < anchor.stamp.sequence).unwrap_or(0);
        let is_eligible = |stamp: Stamp| stamp.session == anchor.stamp.session && stamp.sequence > spared;
        delete_heads(&*map.objects.store, lineage, anchor.stamp)?;
        // Another copy of a directory may have been taken over at any head of this session, unknown to it.
        let outcome = match map.objects.store.remote() {
            Some(_) => delete_objects(map, &anchor, short_sweep.swept, &is_eligible),
            None => Ok(()),
        };
        conclude(short_sweep, &anchor, outcome)?;
    }
    if let Some(anchor) = ripe(long_sweep, state, grace.long, u64::MAX, now) {
        let outcome = delete_objects(map, &anchor, long_sweep.swept, &|stamp| lineage.owns(stamp));
        conclude(long_sweep, &anchor, outcome)?;
    }
    Ok(())
}

fn is_older(state: &State, grace: Duration, now: u64) -> bool {
    state.time.saturating_add(grace.as_secs()) <= now
}

fn ripe(sweep: &Sweep, newest: &State, grace: Duration, heads: u64, now: u64) -> Option<State> {
    let is_far_behind = |anchor: &State| newest.stamp.sequence.saturating_sub(anchor.stamp.sequence) >= heads;
    sweep.anchor.as_ref().filter(|anchor| is_older(anchor, grace, now) || is_far_behind(anchor)).cloned()
}

fn conclude(sweep: &mut Sweep, anchor: &State, outcome: io::Result<()>) -> io::Result<()> {
    match outcome {
        Ok(()) => *sweep = Sweep { anchor: None, swept: anchor.stamp.sequence },
        // Its pages are gone, so a later anchor has to do its work.
        Err(error) if is_fault(&error) => sweep.anchor = None,
        Err(error) => return Err(error),
    }
    Ok(())
}

fn delete_heads(store: &dyn Store, lineage: &Lineage, anchor: Stamp) -> io::Result<()> {
    if store.remote().is_some() {
        return Ok(());
    }
    let old = heads::list(store)?.into_iter().filter(|head| head.sequence < anchor.sequence && lineage.includes(*head));
    store.delete(&Vec::from_iter(old.map(Stamp::key)))
}

fn delete_objects(
    map: &Map,
    anchor: &State,
    swept: u64,
    is_eligible: &(dyn Fn(Stamp) -> bool + Sync),
) -> io::Result<()> {
    let (store, tree) = (&map.objects.store, &anchor.tree);
    let clean = |folder: Folder, live: HashSet<ObjectId>| {
        let is_dead =
            |id: ObjectId| id.stamp.sequence <= anchor.stamp.sequence && is_eligible(id.stamp) && !live.contains(&id);
        // With what a crash left of a file that was being written.
        let names = store.list(&folder.to_string())?.into_iter();
        let dead = names.filter(|name| ObjectId::parse(name.strip_suffix(".tmp").unwrap_or(name)).is_some_and(is_dead));
        store.delete(&Vec::from_iter(dead.map(|name| format!("{folder}/{name}"))))
    };
    let leaves = map.leaves_over(tree, 0..MAX_SECTORS)?.into_iter().filter(|(_, page)| page.id.stamp.sequence > swept);
    parallel::each(Vec::from_iter(leaves), |(number, page)| {
        let leaf = map.leaf(tree, number)?;
        clean(page.folder, leaf.iter().map(|(_, stored)| stored.object.id).chain([page.id]).collect())
    })?;
    clean(Folder::Branches, tree.branches.values().map(|page| page.id).collect())?;
    clean(Folder::Roots, tree.roots.values().map(|root| root.id).collect())
}
