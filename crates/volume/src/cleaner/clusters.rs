//! Groups stored things that share sectors, and works out what moving each group would gain.
//!
//! A sector is free only once all that lies in it has gone, so moving one thing alone only shifts a
//! gap. Neighbours need not be near each other: on a full device, things are split over distant holes.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};

use cameleon_pool::{Run, SECTOR_BYTES};

use crate::space::{Place, runs_of};

/// The free bytes of each partly used sector, by its index.
pub(super) type Slack = BTreeMap<u64, u64>;

#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Cluster {
    /// Indices of the things in it.
    pub members: Vec<usize>,
    /// What moving it copies.
    pub cost_bytes: u64,
    /// The gaps that this closes, less those that it opens.
    pub gain_bytes: u64,
}

/// The sectors that a run fills only in part, and its bytes in each.
fn ends(run: Run) -> impl Iterator<Item = (u64, u64)> {
    let (start, end) = (run.start.0, run.end().0);
    let head_end = end.min(start.next_multiple_of(SECTOR_BYTES));
    let tail_start = head_end.max(end - end % SECTOR_BYTES);
    let parts = [start..head_end, tail_start..end].into_iter().filter(|part| !part.is_empty());
    parts.map(|part| (part.start / SECTOR_BYTES, part.end - part.start))
}

pub(super) fn shared_sectors(places: &[Place]) -> impl Iterator<Item = (u64, u64)> {
    runs_of(places).flat_map(ends)
}

/// The free bytes of the sectors that something lies in.
pub(super) fn slack_beside(places: &[Place], slack: &Slack) -> u64 {
    shared_sectors(places).filter_map(|(sector, _)| slack.get(&sector)).sum()
}

/// The things that shared sectors link, up to `limit_bytes` in one copy, where they gain something.
pub(super) fn clusters(things: &[&[Place]], slack: &Slack, limit_bytes: u64) -> Vec<Cluster> {
    let mut occupants: BTreeMap<u64, Vec<usize>> = BTreeMap::new();
    for (thing, places) in things.iter().enumerate() {
        shared_sectors(places).for_each(|(sector, _)| occupants.entry(sector).or_default().push(thing));
    }
    occupants.values_mut().for_each(Vec::dedup);
    let mut seeds = Vec::from_iter(occupants.keys().copied().filter(|sector| slack.contains_key(sector)));
    seeds.sort_by_key(|sector| Reverse(slack[sector]));
    let size = |thing: &usize| things[*thing].first().map_or(0, Place::len);
    let mut is_taken = vec![false; things.len()];
    let grow = |seed: u64| {
        let (mut members, mut bytes, mut open) = (Vec::new(), 0, VecDeque::from([seed]));
        while let Some(sector) = open.pop_front() {
            let joining = Vec::from_iter(occupants[&sector].iter().copied().filter(|thing| !is_taken[*thing]));
            let grown_bytes = bytes + joining.iter().map(size).sum::<u64>();
            if grown_bytes <= limit_bytes {
                bytes = grown_bytes;
                for thing in joining {
                    is_taken[thing] = true;
                    open.extend(shared_sectors(things[thing]).map(|(sector, _)| sector));
                    members.push(thing);
                }
            }
        }
        appraise(members, things, slack)
    };
    seeds.into_iter().map(grow).filter(|cluster| cluster.gain_bytes > 0).collect()
}

/// What is not among `members` is taken to stay where it is.
fn appraise(members: Vec<usize>, things: &[&[Place]], slack: &Slack) -> Cluster {
    let mut leaving: BTreeMap<u64, u64> = BTreeMap::new();
    for (sector, bytes) in members.iter().flat_map(|thing| shared_sectors(things[*thing])) {
        *leaving.entry(sector).or_default() += bytes;
    }
    let (mut closed_bytes, mut opened_bytes) = (0_u64, 0);
    for (sector, bytes) in leaving {
        let free_bytes = slack.get(&sector).copied().unwrap_or(0);
        if bytes + free_bytes >= SECTOR_BYTES { closed_bytes += free_bytes } else { opened_bytes += bytes }
    }
    let cost_bytes = members.iter().flat_map(|thing| things[*thing]).map(Place::len).sum();
    Cluster { members, cost_bytes, gain_bytes: closed_bytes.saturating_sub(opened_bytes) }
}

#[cfg(test)]
mod tests {
    use cameleon_pool::{Address, DeviceNumber};

    use super::*;

    /// One copy, from the sector, the offset in it and the length of each run.
    fn lying(runs: &[(u64, u64, u64)]) -> Vec<Place> {
        let run = |&(sector, offset, len)| Run { start: Address(sector * SECTOR_BYTES + offset), len };
        vec![Place { device: DeviceNumber(0), runs: runs.iter().map(run).collect() }]
    }

    #[test]
    fn a_chain_over_distant_sectors_gains_only_if_it_all_moves() {
        let chain = [
            lying(&[(7, 1000, 3096), (900, 0, 2000)]),
            lying(&[(900, 2000, 2096), (30, 0, 1500)]),
            lying(&[(30, 1500, 2000)]),
        ];
        let (things, slack) = (chain.each_ref().map(Vec::as_slice), Slack::from([(7, 1000), (30, 596)]));
        let whole = Cluster { members: vec![0, 1, 2], cost_bytes: 10_692, gain_bytes: 1596 };
        assert_eq!(clusters(&things, &slack, 64 << 10), [whole]);
        assert_eq!(clusters(&things[..2], &slack, 64 << 10), []);
        assert_eq!(clusters(&things, &slack, 6000), []);
    }

    #[test]
    fn a_large_neighbour_stays_and_the_gap_beside_it_is_counted() {
        let stored = [lying(&[(1, 3000, 1196)]), lying(&[(2, 100, 1 << 20)])];
        let found = clusters(&stored.each_ref().map(Vec::as_slice), &Slack::from([(1, 3000)]), 64 << 10);
        assert_eq!(found, [Cluster { members: vec![0], cost_bytes: 1196, gain_bytes: 2900 }]);
    }
}
