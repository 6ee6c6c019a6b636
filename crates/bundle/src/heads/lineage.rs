//! Which heads a head descends from.
//!
//! A session's heads form one line, so its last sequence stands for all of them. No head between two others
//! has to have arrived to tell whether one descends from the other.

use std::collections::{BTreeMap, BTreeSet};

use cameleon_pool::varint::{Decoder, Encode};

use crate::name::{Session, Stamp};

const REMEMBERED_SESSIONS: usize = 256;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Lineage {
    last: BTreeMap<Session, u64>,
    /// No forgotten session went further.
    floor: u64,
}

impl Lineage {
    pub fn includes(&self, stamp: Stamp) -> bool {
        self.last.get(&stamp.session).is_some_and(|last| stamp.sequence <= *last)
    }

    /// Whether an object was written by this line, and not by another machine whose head is yet to arrive.
    pub fn owns(&self, stamp: Stamp) -> bool {
        stamp.sequence <= self.last.get(&stamp.session).copied().unwrap_or(self.floor)
    }

    pub fn add(&mut self, stamp: Stamp) {
        let last = self.last.entry(stamp.session).or_default();
        *last = stamp.sequence.max(*last);
    }

    /// Forgets the oldest sessions, but none that still has a head: that would look like a fork.
    pub fn prune(&mut self, heads: &[Stamp]) {
        let present = BTreeSet::from_iter(heads.iter().map(|head| head.session));
        let by_age = BTreeSet::from_iter(self.last.iter().map(|(session, last)| (*last, *session)));
        for (last, session) in by_age.into_iter().rev().skip(REMEMBERED_SESSIONS) {
            if !present.contains(&session) {
                self.last.remove(&session);
                self.floor = self.floor.max(last);
            }
        }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put(self.floor);
        out.put_list(self.last.iter(), |out, (&session, &sequence)| Stamp { sequence, session }.encode(out));
    }

    pub fn decode(input: &mut Decoder) -> Option<Self> {
        let floor = input.number()?;
        let last = input.list(usize::MAX, |input| Stamp::decode(input).map(|stamp| (stamp.session, stamp.sequence)))?;
        Some(Self { last, floor })
    }
}
