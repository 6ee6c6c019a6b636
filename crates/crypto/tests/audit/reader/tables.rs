//! The tables beside the facts. A reader needs few of them, but the document describes them all.

use std::collections::{BTreeMap, BTreeSet};

use super::State;
use super::fields::{Fields, Time};

const KINDS: &str = "create write truncate attributes link rename delete clone revert put transaction wipe";

impl State {
    /// Each name with its id, revision and time.
    pub fn snapshots(&self) -> BTreeMap<Vec<u8>, ([u8; 16], u64, Time)> {
        let parse = |mut value: Fields| (value.array(), value.var(), value.time((0, 0)));
        self.table(9).map(|(mut key, value)| (key.name(), parse(value))).collect()
    }

    /// Each revision with its kind and time.
    pub fn revisions(&self) -> BTreeMap<u64, (&'static str, Time)> {
        let parse = |mut value: Fields| {
            let (kind, time, _inode) = (value.var() / 2, value.time((0, 0)), value.var());
            value.end();
            (KINDS.split(' ').nth(kind as usize).unwrap(), time)
        };
        self.table(4).map(|(mut key, value)| (key.number(), parse(value))).collect()
    }

    /// The inode, the last part of the key and the value of each note of one kind.
    fn notes(&self, kind: u64) -> impl Iterator<Item = (u64, u64, Fields<'_>)> {
        self.table(8).filter_map(move |(mut key, value)| {
            let [inode, own_kind] = [(); 2].map(|()| key.number());
            (own_kind == kind).then(|| (inode, key.number(), value))
        })
    }

    /// The BLAKE3 digests, by inode and content revision.
    pub fn digests(&self) -> BTreeMap<(u64, u64), &[u8]> {
        let notes = self.notes(1).filter(|(_, algorithm, _)| *algorithm == 0);
        notes.map(|(inode, _, mut value)| ((inode, value.var()), value.0)).collect()
    }

    /// Works out from the facts what the other tables and the totals must hold, and compares.
    pub fn assert_derived_tables(&self) {
        let ended = self.table(3).map(|(mut key, _)| (key.number(), key.0));
        let past = self.facts().filter(|fact| !fact.is_live());
        let past: BTreeSet<_> = past.map(|fact| (fact.life.end, fact.subject)).collect();
        assert_eq!(BTreeSet::from_iter(ended), past);
        let [history_cost, snapshot_cost] = self.assert_shares();
        let (mut counts, mut orphans, mut history_bytes) = ([0; 4], Vec::new(), 0);
        for fact in self.facts() {
            if !fact.is_live() && !fact.is_pinned {
                history_bytes += (2 * fact.subject.len() + fact.body.0.len() + 24) as u64;
            } else if fact.is_live() && fact.aspect == 0 {
                let (file, standing) = fact.attributes();
                orphans.extend((standing.names == 0).then_some(fact.inode));
                let own = match file.kind {
                    _ if standing.names == 0 || standing.transaction > 0 => [0; 4],
                    1 => [0, 1, 0, 0],
                    kind => [1, 0, u64::from(kind == 0 && file.size <= 128), file.size],
                };
                counts = std::array::from_fn(|index| counts[index] + own[index]);
            }
        }
        assert_eq!(Vec::from_iter(self.table(7).map(|(mut key, _)| key.number())), orphans);
        let reservations = self.notes(0).map(|(.., mut value)| value.vars());
        let promised = reservations.map(|[len, copies]| copies * (len + len / 128)).sum();
        let bytes = self.catalog.iter().map(|(key, value)| (key.len() + value.len()) as u64).sum();
        let ending_bytes = self.facts().filter(|fact| fact.is_live()).map(|fact| fact.subject.len() as u64 + 12).sum();
        let sums = [history_cost, snapshot_cost, promised, bytes, history_bytes, ending_bytes];
        assert_eq!(self.summary.totals[..], [&counts[..], &sums].concat());
    }

    /// Returns the summed costs.
    fn assert_shares(&self) -> [u64; 2] {
        let (mut references, mut shares) = (BTreeMap::new(), BTreeMap::new());
        for fact in self.facts().filter(|fact| fact.aspect == 3 && fact.body.0[0] != 0) {
            let [len, start, extent] = { fact.body }.vars();
            *references.entry([extent, start, len, fact.inode]).or_insert(0) += 1;
            let [live_bytes, facts, pinned_bytes] = shares.entry(extent).or_insert([0; 3]);
            *live_bytes += len * u64::from(fact.is_live());
            *facts += 1;
            *pinned_bytes += len * u64::from(fact.is_pinned);
        }
        let stored = self.table(6);
        let stored = stored.map(|(mut key, mut count)| ([(); 4].map(|()| key.number()), count.var()));
        assert_eq!(BTreeMap::from_iter(stored), references);
        assert!(shares.keys().eq(self.extents.keys()));
        let mut costs = [0; 2];
        let stored = self.table(5).map(|(mut key, mut value)| {
            let len = value.var();
            let (live_bytes, [facts, pinned, _, history, snapshot]) = (value.near(len), value.vars());
            value.end();
            costs = [costs[0] + history, costs[1] + snapshot];
            (key.number(), [live_bytes, facts, pinned])
        });
        assert_eq!(BTreeMap::from_iter(stored), shares);
        costs
    }
}
