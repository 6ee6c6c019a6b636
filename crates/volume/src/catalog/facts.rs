//! The life of a fact: born, ended, judged and erased, with all that is counted along the way.

use super::keys::{Aspect, KeyParts, RecordKey, Table, entry_key, link_key, past_key, split_past_key};
use super::{ContentRange, Edit, Inode, Reference, Source, Stamp, shift};
use crate::codec::{Decoder, Encode};
use crate::{Error, InodeId, Kind, Result, Revision};

/// One stored fact, live or ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Fact {
    /// Its inode, its aspect and the rest of its key.
    pub key: Vec<u8>,
    pub born: Revision,
    pub died: Option<Revision>,
    /// Whether it was alive at a snapshot when it was last judged.
    pub is_pinned: bool,
    pub body: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum FactState {
    Absent,
    Live,
    Ended,
    Pinned,
}

pub(crate) fn entry_body(inode: InodeId, kind: Kind) -> Vec<u8> {
    let mut body = Vec::with_capacity(8);
    body.put(kind as u64);
    body.put(inode.0);
    body
}

pub(crate) fn parse_entry(body: &[u8]) -> Result<(InodeId, Kind)> {
    let mut input = Decoder::new(body, "directory entry");
    let kind = Kind::from_code(input.number()?).ok_or_else(|| input.malformed())?;
    Ok((InodeId(input.number()?), kind))
}

fn value_of(head: u64, body: &[u8]) -> Vec<u8> {
    let mut value = Vec::with_capacity(body.len() + 8);
    value.put(head);
    value.extend_from_slice(body);
    value
}

impl Fact {
    pub(super) fn parse_live(value: &[u8]) -> Result<(Revision, &[u8])> {
        let mut input = Decoder::new(value, "fact");
        Ok((Revision(input.number()?), input.rest()))
    }

    pub(super) fn parse_past(died: Revision, value: &[u8]) -> Result<(Revision, bool, &[u8])> {
        let mut input = Decoder::new(value, "fact");
        let head: u64 = input.number()?;
        let born = died.0.checked_sub(head >> 1).ok_or_else(|| input.malformed())?;
        Ok((Revision(born), head & 1 == 1, input.rest()))
    }

    /// From a record of the live or the past table.
    pub fn decode(key: &[u8], value: &[u8]) -> Result<Self> {
        if let Some(key) = key.strip_prefix(&[Table::Live as u8]) {
            let (born, body) = Self::parse_live(value)?;
            return Ok(Self { key: key.to_vec(), born, died: None, is_pinned: false, body: body.to_vec() });
        }
        let (key, died) = split_past_key(key)?;
        let (born, is_pinned, body) = Self::parse_past(died, value)?;
        Ok(Self { key: key.to_vec(), born, died: Some(died), is_pinned, body: body.to_vec() })
    }

    pub fn stored_key(&self) -> RecordKey {
        self.died.map_or_else(|| Table::Live.key().raw(&self.key), |died| past_key(&self.key, died))
    }

    pub fn subject(&self) -> Result<(InodeId, Aspect)> {
        KeyParts(&self.key).subject()
    }

    /// The revisions at which it is alive.
    pub fn life(&self) -> std::ops::Range<Revision> {
        self.born..self.died.unwrap_or(Revision(u64::MAX))
    }

    /// The directory, name and inode that an entry or a link joins.
    pub fn naming(&self) -> Result<Option<(InodeId, &[u8], InodeId)>> {
        let mut parts = KeyParts(&self.key);
        Ok(match parts.subject()? {
            (directory, Aspect::Entry) => Some((directory, parts.file_name()?, parse_entry(&self.body)?.0)),
            (inode, Aspect::Link) => Some((parts.inode()?, parts.file_name()?, inode)),
            _ => None,
        })
    }

    /// What an ended fact adds to the catalog, with its line in the list of deaths and its revision.
    pub fn history_bytes(key: &[u8], body: &[u8]) -> u64 {
        (2 * key.len() + body.len() + 24) as u64
    }

    /// What the end of a live fact adds: its death, and its line in the list of deaths.
    pub fn ending_bytes(key: &[u8]) -> u64 {
        key.len() as u64 + 12
    }

    fn state(&self) -> FactState {
        match self.died {
            None => FactState::Live,
            Some(_) if self.is_pinned => FactState::Pinned,
            Some(_) => FactState::Ended,
        }
    }
}

impl Edit<'_> {
    /// Makes a fact true, or with `None` untrue.
    pub fn set_fact(&mut self, key: &[u8], body: Option<&[u8]>) -> Result<()> {
        let born = self.born();
        self.replace_fact(key, body.map(|body| (born, body)))
    }

    pub(super) fn replace_fact(&mut self, key: &[u8], new: Option<(Revision, &[u8])>) -> Result<()> {
        let value = new.map(|(born, body)| value_of(born.0, body));
        if let Some(old) = self.put(&Table::Live.key().raw(key), value.as_deref())? {
            let (born, body) = Fact::parse_live(&old)?;
            let mut state = FactState::Absent;
            if let Stamp::At(died) = self.stamp {
                state = self.store_if_needed(key, born..died, body)?;
            }
            self.count(key, body, FactState::Live, state)?;
        }
        new.map_or(Ok(()), |(_, body)| self.count(key, body, FactState::Absent, FactState::Live))
    }

    /// Cuts an ended fact's life short.
    pub fn end_sooner(&mut self, fact: &Fact, died: Revision) -> Result<()> {
        self.store_ended(&fact.key, fact.life(), &fact.body, fact.state(), FactState::Absent)?;
        let state = self.store_if_needed(&fact.key, fact.born..died, &fact.body)?;
        self.count(&fact.key, &fact.body, fact.state(), state)
    }

    fn store_if_needed(&mut self, key: &[u8], life: std::ops::Range<Revision>, body: &[u8]) -> Result<FactState> {
        let state = self.judge(life.start, life.end);
        if state == FactState::Pinned && life.end <= self.catalog.summary.horizon {
            self.unreviewed.push((key.to_vec(), life.end));
        }
        self.store_ended(key, life, body, FactState::Absent, state).map(|()| state)
    }

    /// Decides whether anything still needs a fact that has ended.
    fn judge(&mut self, born: Revision, died: Revision) -> FactState {
        if born >= died {
            return FactState::Absent;
        } else if !self.catalog.snapshots.within(born..died).is_empty() {
            return FactState::Pinned;
        } else if died > self.catalog.summary.horizon {
            return FactState::Ended;
        }
        let views = self.views.get_or_insert_with(|| self.parts.views.revisions());
        if !views.iter().any(|view| (born..died).contains(view)) {
            return FactState::Absent;
        }
        self.hold_back(died);
        FactState::Ended
    }

    /// Has a death reviewed once a view closes.
    pub(super) fn hold_back(&mut self, died: Revision) {
        let held_back = &mut self.catalog.summary.held_back;
        *held_back = Some(held_back.map_or(died, |earliest| earliest.min(died)));
    }

    fn store_ended(
        &mut self,
        key: &[u8],
        life: std::ops::Range<Revision>,
        body: &[u8],
        from: FactState,
        to: FactState,
    ) -> Result<()> {
        if from == to {
            return Ok(());
        }
        if to == FactState::Ended {
            self.catalog.earliest_new_death =
                Some(self.catalog.earliest_new_death.map_or(life.end, |died| died.min(life.end)));
        }
        let is_kept = to != FactState::Absent;
        let value =
            is_kept.then(|| value_of((life.end.0 - life.start.0) << 1 | u64::from(to == FactState::Pinned), body));
        self.put(&past_key(key, life.end), value.as_deref())?;
        if from == FactState::Absent || !is_kept {
            self.put(&Table::Ended.key().number(life.end.0).raw(key), is_kept.then_some(&[]))?;
        }
        Ok(())
    }

    fn change_state(&mut self, fact: &Fact, from: FactState, to: FactState) -> Result<()> {
        if fact.died.is_some() {
            self.store_ended(&fact.key, fact.life(), &fact.body, from, to)?;
        } else {
            self.put(
                &fact.stored_key(),
                (to == FactState::Live).then(|| value_of(fact.born.0, &fact.body)).as_deref(),
            )?;
        }
        self.count(&fact.key, &fact.body, from, to)
    }

    /// Stores a fact with the life that it has, where there is none.
    pub fn insert_fact(&mut self, fact: &Fact) -> Result<()> {
        self.change_state(fact, FactState::Absent, fact.state())
    }

    /// Removes a stored fact from every revision.
    pub fn erase_fact(&mut self, fact: &Fact) -> Result<()> {
        self.change_state(fact, fact.state(), FactState::Absent)
    }

    /// Puts in the place of a live range `parts` that show all that it did, for all of its life.
    pub fn reshape_range(&mut self, inode: InodeId, whole: &ContentRange, parts: &[ContentRange]) -> Result<()> {
        let old = self.stored_fact(&whole.key(inode), None)?.ok_or(Error::Malformed("content range"))?;
        // No byte goes out of sight.
        let unshown = std::mem::take(&mut self.unshown);
        self.erase_fact(&old)?;
        self.unshown = unshown;
        parts.iter().try_for_each(|part| {
            self.insert_fact(&Fact { key: part.key(inode).to_vec(), body: part.body(), ..old.clone() })
        })
    }

    pub fn stored_fact(&self, key: &[u8], died: Option<Revision>) -> Result<Option<Fact>> {
        let key = died.map_or_else(|| Table::Live.key().raw(key), |died| past_key(key, died));
        self.reader().record(&key, |value| Fact::decode(&key, value))
    }

    /// The same, but an entry and its link go together: a wipe finds each through the other.
    pub fn erase_with_twin(&mut self, fact: &Fact) -> Result<()> {
        let Some((directory, name, inode)) = fact.naming()? else { return self.erase_fact(fact) };
        for key in [entry_key(directory, name), link_key(inode, directory, name)] {
            if let Some(twin) = self.stored_fact(&key, fact.died)? {
                self.erase_fact(&twin)?;
            }
        }
        self.forget_save(inode)
    }

    /// Erases an ended fact if its life holds no kept revision any more.
    pub(super) fn judge_again(&mut self, fact: &Fact) -> Result<()> {
        match self.judge(fact.born, fact.life().end) {
            FactState::Absent => self.erase_with_twin(fact),
            state if state == fact.state() => Ok(()),
            state => self.change_state(fact, fact.state(), state),
        }
    }

    fn count(&mut self, key: &[u8], body: &[u8], from: FactState, to: FactState) -> Result<()> {
        let shift_if = |total: &mut u64, state: FactState, amount: u64| {
            shift(total, amount * u64::from(from == state), amount * u64::from(to == state));
        };
        shift_if(&mut self.summary().totals.history_record_bytes, FactState::Ended, Fact::history_bytes(key, body));
        shift_if(&mut self.summary().totals.ending_bytes, FactState::Live, Fact::ending_bytes(key));
        match KeyParts(key).subject()? {
            (id, Aspect::Attributes) => self.count_version(id, body, from, to)?,
            (inode, Aspect::Range) => {
                let Source::Extent { id, start, len } = ContentRange::decode(key, body)?.source else {
                    return Ok(());
                };
                let share = self.share(id)?;
                shift_if(&mut share.live_bytes, FactState::Live, len.into());
                shift_if(&mut share.pinned_bytes, FactState::Pinned, len.into());
                if from == FactState::Absent || to == FactState::Absent {
                    self.count_reference(Reference { extent: id, start, len, inode }, from == FactState::Absent)?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn count_version(&mut self, id: InodeId, body: &[u8], from: FactState, to: FactState) -> Result<()> {
        let is_counted = self.catalog.summary.is_indexed && (from == FactState::Absent || to == FactState::Absent);
        if from != FactState::Live && to != FactState::Live && !is_counted {
            return Ok(());
        }
        let inode = Inode::decode(id, Revision::default(), body)?;
        if is_counted {
            self.keep_up(|edit| edit.count_copy(&inode, from == FactState::Absent))?;
        }
        if from == FactState::Live || to == FactState::Live {
            self.summary().totals.count(&inode, if to == FactState::Live { 1 } else { u64::MAX });
            if inode.names == 0 {
                self.put(&Table::Orphans.key().number(id.0), (to == FactState::Live).then_some(&[]))?;
            }
        }
        Ok(())
    }

    fn count_reference(&mut self, reference: Reference, is_added: bool) -> Result<()> {
        let step = |count: u64| {
            if is_added { count.checked_add(1) } else { count.checked_sub(1) }.ok_or(Error::Malformed("share count"))
        };
        let share = self.share(reference.extent)?;
        share.facts = step(share.facts)?;
        if !is_added {
            *self.unshown.entry(reference.extent).or_default() += u64::from(reference.len);
        }
        // The count is nearly always one, so the first write is nearly always the only one.
        let key = reference.key();
        let old = self.put(&key, is_added.then_some(&[1]))?;
        let count = step(old.map_or(Ok(0), |old| Decoder::new(&old, "share count").number())?)?;
        if count != u64::from(is_added) {
            self.put(&key, Some(&value_of(count, &[])))?;
        }
        Ok(())
    }
}
