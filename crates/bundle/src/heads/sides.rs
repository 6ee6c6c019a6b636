//! Chooses among the heads in a directory, of which some may be incomplete and some written apart.

use std::io::{self, ErrorKind};

use super::arrival::Arrival;
use super::head::Head;
use crate::map::Map;
use crate::name::Stamp;
use crate::object::is_fault;
use crate::store::MAX_HEAD_BYTES;

pub(crate) struct Sides<'a> {
    map: &'a Map,
    /// Newest first.
    pub stamps: Vec<Stamp>,
    /// The intact heads that no other descends from, newest first. More than one is a fork.
    pub tips: Vec<Head>,
}

pub(crate) enum Choice {
    /// The newest head, whole. Or, if nothing else is left, one that this machine has had whole.
    Newest(Head),
    /// What keeps the newest from opening, and the newest that is complete.
    Incomplete(io::Error, Option<Head>),
}

impl<'a> Sides<'a> {
    pub fn survey(map: &'a Map) -> io::Result<Self> {
        let mut sides = Self { map, stamps: super::list(&*map.objects.store)?, tips: Vec::new() };
        for stamp in sides.stamps.clone() {
            if !sides.is_accounted_for(stamp) {
                match sides.load(stamp) {
                    Err(error) if is_fault(&error) => {}
                    head => sides.tips.push(head?),
                }
            }
        }
        Ok(sides)
    }

    pub fn load(&self, stamp: Stamp) -> io::Result<Head> {
        match Head::decode(&self.map.objects.store.get(&stamp.key(), 0..MAX_HEAD_BYTES)?) {
            Err(error) if !is_fault(&error) => Err(error),
            head => head.ok().filter(|head| head.stamp() == stamp).ok_or_else(|| broken(stamp)),
        }
    }

    /// Goes back from `tip` to a complete head. `known` is the last that this machine wrote.
    pub fn choose(&self, tip: Option<&Head>, known: Option<&Head>) -> io::Result<Choice> {
        let mut arrival = Arrival::new(self.map, known.map(|known| &known.lineage));
        let mut obstacle = self.stamps.iter().find(|stamp| !self.is_accounted_for(**stamp)).map(|stamp| broken(*stamp));
        let has_broken_head = obstacle.is_some();
        let line = self.stamps.iter().filter(|stamp| tip.is_some_and(|tip| tip.lineage.includes(**stamp)));
        for stamp in line {
            match self.load(*stamp).and_then(|head| arrival.check(&head.state.tree).map(|()| head)) {
                Ok(head) => {
                    return Ok(match obstacle {
                        None => Choice::Newest(head),
                        Some(obstacle) => Choice::Incomplete(obstacle, Some(head)),
                    });
                }
                Err(error) if is_fault(&error) => obstacle = obstacle.or(Some(error)),
                Err(error) => return Err(error),
            }
        }
        let had_whole =
            |tip: &&Head| !has_broken_head && known.is_some_and(|known| known.stamp().session == tip.stamp().session);
        Ok(match tip.filter(had_whole) {
            Some(tip) => Choice::Newest(tip.clone()),
            None => Choice::Incomplete(obstacle.unwrap_or_else(|| ErrorKind::NotFound.into()), None),
        })
    }

    fn is_accounted_for(&self, stamp: Stamp) -> bool {
        self.tips.iter().any(|tip| tip.lineage.includes(stamp))
    }
}

fn broken(stamp: Stamp) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, format!("the object {} is cut short or altered", stamp.key()))
}
