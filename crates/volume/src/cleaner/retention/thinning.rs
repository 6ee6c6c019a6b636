//! Drops history for room: from whatever holds the most, and of that what helps least.

use std::collections::BTreeMap;
use std::time::Duration;

use super::holders::{Child, Claim, Holder, Node, Turn, Worth, is_cache, resolved_depth};
use super::survey::{Sample, cost_of, survey};
use crate::catalog::keys::{Aspect, KeyParts, Note, RecordKey, Table};
use crate::catalog::{Edit, Fact, Reader, parse_entry};
use crate::cleaner::{Cleaner, Price, Reach};
use crate::codec::{Decoder, EncodeNear};
use crate::ids::At;
use crate::{Error, ExtentId, InodeId, Result, Revision, Timestamp};

/// With so many, one that holds a hundredth of history is told from one that holds a tenth.
const SAMPLES: u64 = 512;
const FACTS_PER_STEP: usize = 64;
/// So many facts of snapshots in a row end a neighbourhood.
const MAX_PINNED_RUN: usize = 512;
/// What no gap can take, such as the former names of present files, may come to this part of the volume.
const RESIDUE_DIVISOR: u64 = 16;
/// Dropping history early is logged and recorded no more often.
const NOTE_EVERY: Duration = Duration::from_secs(60 * 60);

/// A sample that can be dropped.
struct Target {
    claim: Claim,
    fact: Fact,
    /// Those that lie around it are thinned with it, if they have this much of its path.
    depth: usize,
}

/// What a round takes from the files beneath one path that are of one size or larger.
struct Quota {
    bytes: u64,
    turn: Turn,
}

/// By path and class of size.
type Quotas = BTreeMap<Vec<Child>, BTreeMap<u32, Quota>>;

/// About how much a round has let go of.
#[derive(Clone, Copy, Default)]
pub struct Yield {
    pub dropped_bytes: u64,
    pub trimmed_bytes: u64,
}

impl Yield {
    pub fn bytes(self) -> u64 {
        self.dropped_bytes + self.trimmed_bytes
    }
}

impl Cleaner {
    /// Drops about `goal_bytes` of history, but none of its last `spared_bytes`.
    pub fn drop_history(&self, goal_bytes: u64, spared_bytes: u64) -> Result<Yield> {
        let history_bytes = || self.state.read(At::Now, |reader| reader.catalog.history_bytes());
        let goal_bytes = goal_bytes.min(history_bytes().saturating_sub(spared_bytes));
        if goal_bytes == 0 && spared_bytes > 0 {
            return Ok(Yield::default());
        }
        let has_gaps = self.state.store.lease.format_version() >= 2;
        let is_residue_large = || {
            let records = self.state.read(At::Now, |reader| {
                reader.catalog.stored_size_of(reader.catalog.summary.totals.history_record_bytes)
            });
            spared_bytes == 0
                || records.saturating_sub(spared_bytes) > self.state.space.budget().capacity_bytes() / RESIDUE_DIVISOR
        };
        let mut outcome = Yield::default();
        if has_gaps {
            let dead = self.trimmer.lock().samples(SAMPLES / 4);
            outcome = self.thin_heaviest(goal_bytes, spared_bytes, &dead)?;
            if outcome.bytes() == 0 && !dead.is_empty() {
                outcome = self.thin_heaviest(goal_bytes, spared_bytes, &[])?;
            }
        }
        if outcome.bytes() == 0 && (!has_gaps || is_residue_large()) && self.drop_oldest(goal_bytes)? {
            outcome.dropped_bytes = goal_bytes.max(1);
        }
        if outcome.dropped_bytes > 0 {
            self.drops.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
            self.step(note_early_drop)?;
        }
        Ok(outcome)
    }

    /// Caches, and all else. A file's `dead` bytes are there too, with no target and after all its history.
    /// Otherwise others would lose their past while a file that is overwritten here and there kept the room.
    fn targets(&self, spared_bytes: u64, dead: &[(ExtentId, u64)]) -> Result<[Node<Option<Target>>; 2]> {
        let (state, mut caches, mut found) = (&*self.state, BTreeMap::new(), Vec::new());
        let (views, newest) = (state.viewed_revisions(), state.summary().revision);
        // Finding no more than is spared ends the work, so a rough estimate must not say that.
        let expected_bytes = spared_bytes.saturating_add(spared_bytes / 8);
        for sample in survey(state, SAMPLES, expected_bytes, &|| self.pacing.give_way(state))? {
            self.pacing.give_way(state);
            let life = sample.fact.life();
            let outcome = state.read(At::Now, |reader| {
                let is_shown = life.end > newest || views.iter().any(|view| life.contains(view));
                let Some(claim) = Claim::of(reader, &sample.fact)?.filter(|_| !is_shown) else { return Ok(()) };
                let mut is_in_cache = false;
                for step in &claim.holder.path {
                    if let Child::Directory(directory, _) = step {
                        let is_tagged = caches
                            .get(directory)
                            .map_or_else(|| is_cache(reader, &state.extents, *directory), |known| Ok(*known))?;
                        is_in_cache |= *caches.entry(*directory).or_insert(is_tagged);
                    }
                }
                found.push((usize::from(!is_in_cache), claim, sample));
                Ok(())
            });
            outcome.or_else(|error| if matches!(error, Error::Damaged(_)) { Ok(()) } else { Err(error) })?;
        }
        found.sort_by_key(|(_, claim, _)| std::cmp::Reverse(claim.turn));
        let mut trees: [Node<Option<Target>>; 2] = Default::default();
        for (extent, bytes) in dead {
            let owner =
                state.read(At::Now, |reader| Holder::of(reader, *reader.sharers(*extent).ok()?.first()?).ok()?);
            owner.into_iter().for_each(|owner| trees[1].add(&owner.path, *bytes, None));
        }
        let depths = Vec::from_iter(found.iter().enumerate().map(|(index, (tree, claim, sample))| {
            let independent = found.iter().enumerate().filter(|(other_index, (other_tree, _, other))| {
                *other_index != index && other_tree == tree && (sample.probe.is_none() || other.probe != sample.probe)
            });
            resolved_depth(&claim.holder.path, independent.map(|(_, (_, other, _))| &other.holder.path[..]))
        }));
        for ((tree, claim, Sample { fact, bytes, .. }), depth) in found.into_iter().zip(depths) {
            trees[tree].add(&claim.holder.path.clone(), bytes, Some(Target { claim, fact, depth }));
        }
        Ok(trees)
    }

    fn thin_heaviest(&self, goal_bytes: u64, spared_bytes: u64, dead: &[(ExtentId, u64)]) -> Result<Yield> {
        let mut trees = self.targets(spared_bytes, dead)?;
        let dead_bytes: u64 = dead.iter().map(|(_, bytes)| bytes).sum();
        let mut left_bytes = trees.iter().map(|tree| tree.bytes).sum::<u64>().saturating_sub(dead_bytes);
        loop {
            // Each inode is gone through once, up to the last turn that any sample asks for.
            let (mut planned, mut quotas, mut planned_bytes, mut dead_bytes) = (Vec::new(), Quotas::new(), 0, 0);
            while planned_bytes + dead_bytes < goal_bytes.max(1)
                && left_bytes > spared_bytes
                && let Some((bytes, target, next)) = trees.iter_mut().find_map(Node::take_from_heaviest)
            {
                let Some(target) = target else {
                    dead_bytes += bytes;
                    continue;
                };
                (planned_bytes, left_bytes) = (planned_bytes + bytes, left_bytes.saturating_sub(bytes));
                let (worth, _) = target.claim.turn;
                let before_next =
                    next.and_then(Option::as_ref).map(|next| next.claim.turn).filter(|next| next.0 == worth);
                let others_turn = (worth, before_next.map_or(Revision(u64::MAX), |(_, died)| died.previous()));
                let Holder { path, size_class, .. } = &target.claim.holder;
                let of_path = quotas.entry(path[..target.depth].to_vec()).or_default();
                let quota = of_path.entry(*size_class).or_insert(Quota { bytes: 0, turn: others_turn });
                (quota.bytes, quota.turn) = (quota.bytes + bytes, quota.turn.min(others_turn));
                planned.push((target, bytes, others_turn));
            }
            let mut turns = BTreeMap::new();
            planned.sort_by_cached_key(|(target, ..)| target.fact.stored_key().to_vec());
            let mut passed = RecordKey::default();
            for (target, bytes, others_turn) in planned {
                let others = self.neighbours(&target, (bytes, others_turn), &mut quotas, &mut passed)?;
                for (inode, turn) in others.into_iter().chain([(target.claim.inode, target.claim.turn)]) {
                    turns.entry(inode).and_modify(|known: &mut Turn| *known = turn.max(*known)).or_insert(turn);
                }
            }
            let mut has_dropped = false;
            for (inode, turn) in &turns {
                has_dropped |= self
                    .thin(*inode, *turn)
                    .or_else(|error| if matches!(error, Error::Damaged(_)) { Ok(false) } else { Err(error) })?;
            }
            let trimmed_bytes = if dead_bytes > 0 { self.trim(Price::High, Reach::Slice, dead_bytes)? } else { 0 };
            if has_dropped || trimmed_bytes > 0 || turns.is_empty() {
                return Ok(Yield { dropped_bytes: if has_dropped { planned_bytes } else { 0 }, trimmed_bytes });
            }
        }
    }

    /// The inodes that a sample stands for, each with its turn. Files that were made together lie together. Those of
    /// other directories among them are taken too, as far as these have a quota, so that none is gone through in vain.
    fn neighbours(
        &self,
        target: &Target,
        (mut bytes, turn): (u64, Turn),
        quotas: &mut Quotas,
        from: &mut RecordKey,
    ) -> Result<Vec<(InodeId, Turn)>> {
        let (own, table, mut found) = (&target.claim.holder, Table::Past.key(), Vec::new());
        if from[..] < target.fact.stored_key()[..] {
            *from = target.fact.stored_key();
        }
        let (own_path, mut last, mut charged) = (&own.path[..target.depth], None, None);
        let left_bytes = quotas.get(own_path).and_then(|of_path| of_path.get(&own.size_class)).map(|quota| quota.bytes);
        bytes = bytes.min(left_bytes.unwrap_or(0));
        let choose = |other: Holder, quotas: &Quotas| {
            if other.path == own.path || (other.path.starts_with(own_path) && other.size_class >= own.size_class) {
                return Some(((own_path.to_vec(), own.size_class), turn));
            }
            let mut above = (0..=other.path.len()).rev().filter_map(|depth| quotas.get_key_value(&other.path[..depth]));
            above.find_map(|(path, of_path)| {
                let (size_class, quota) = of_path.range(..=other.size_class).rfind(|(_, quota)| quota.bytes > 0)?;
                Some(((path.clone(), *size_class), quota.turn))
            })
        };
        let mut pinned_run = 0;
        while bytes > 0 && pinned_run < MAX_PINNED_RUN {
            self.state.health.go_on()?;
            self.pacing.give_way(&self.state);
            self.state.read(At::Now, |reader| {
                let facts = reader.records(&table, from, FACTS_PER_STEP, Fact::decode)?;
                for fact in &facts {
                    let inode = fact.subject()?.0;
                    pinned_run = if fact.is_pinned { pinned_run + 1 } else { 0 };
                    if bytes == 0 {
                        break;
                    }
                    *from = fact.stored_key().successor();
                    if fact.is_pinned {
                        continue;
                    } else if last.replace(inode) != Some(inode) {
                        let chosen = Holder::of(reader, inode)?.and_then(|other| choose(other, quotas));
                        found.extend(chosen.as_ref().map(|(_, turn)| (inode, *turn)));
                        charged = chosen.map(|(path, _)| path);
                    }
                    let cost = cost_of(reader, &self.state.extents, fact)?.max(1);
                    bytes = bytes.saturating_sub(cost);
                    if let Some(quota) = charged.as_ref().and_then(|(path, class)| quotas.get_mut(path)?.get_mut(class))
                    {
                        quota.bytes = quota.bytes.saturating_sub(cost);
                    }
                }
                if facts.len() < FACTS_PER_STEP {
                    bytes = 0;
                }
                Ok::<_, Error>(())
            })?;
        }
        found.retain(|(inode, _)| *inode != target.claim.inode);
        Ok(found)
    }

    /// Drops an inode's versions up to a turn, and all that only those showed. Returns whether it dropped anything.
    fn thin(&self, id: InodeId, last: Turn) -> Result<bool> {
        let Some(holder) = self.state.read(At::Now, |reader| Holder::of(reader, id))? else {
            return self.step(|edit| edit.drop_names(id));
        };
        // With the least worth, nothing that died later is affected. Nor is it of a directory, whose versions have one worth.
        let is_directory = holder.path.last() == Some(&Child::Itself);
        let until = if last.0 == Worth::BetweenSaves || is_directory { last.1 } else { Revision(u64::MAX) };
        let mut has_dropped = self.drop_each(Aspect::Attributes.of(id), until, |edit, version| {
            Ok(holder.turn_of(edit.reader(), version)? <= last && edit.drop_fact(version)?)
        })?;
        for aspect in [Aspect::Xattr, Aspect::Range] {
            has_dropped |= self.drop_each(aspect.of(id), until, |edit, fact| edit.drop_fact(fact))?;
        }
        has_dropped |=
            self.drop_each(Aspect::Entry.of(id), until, |edit, entry| edit.drop_names(parse_entry(&entry.body)?.0))?;
        Ok(has_dropped | self.step(|edit| edit.drop_names(id))?)
    }

    /// Offers `drop` each ended fact that starts with `prefix` and died by `until`.
    fn drop_each(
        &self,
        prefix: RecordKey,
        until: Revision,
        drop: impl Fn(&mut Edit, &Fact) -> Result<bool>,
    ) -> Result<bool> {
        let (mut after, mut has_dropped): (Option<Fact>, _) = (None, false);
        let is_by_death = KeyParts(&prefix).subject()?.1 == Aspect::Attributes;
        let mut drop_some = |edit: &mut Edit| {
            let facts = edit.reader().stored_facts(Table::Past, &prefix, after.as_ref(), FACTS_PER_STEP)?;
            let has_more = facts.len() == FACTS_PER_STEP;
            for fact in facts {
                if edit.is_full() || (is_by_death && fact.life().end > until) {
                    return Ok(edit.is_full());
                }
                has_dropped |= fact.life().end <= until && drop(edit, &fact)?;
                after = Some(fact);
            }
            Ok(has_more)
        };
        loop {
            self.attend_to_writers()?;
            if !self.step(&mut drop_some)? {
                return Ok(has_dropped);
            }
            self.state.health.go_on()?;
        }
    }
}

impl Reader<'_> {
    /// About when history last went before its time.
    pub fn dropped_early(&self) -> Result<Option<Timestamp>> {
        self.record(&Note::DroppedEarly.of(InodeId::ROOT), |value| {
            Decoder::new(value, "note").time(Timestamp::default())
        })
    }
}

fn note_early_drop(edit: &mut Edit) -> Result<()> {
    if edit.reader().dropped_early()?.is_none_or(|then| then.distance(edit.now) >= NOTE_EVERY) {
        tracing::warn!(
            "{}",
            crate::Concern::HistoryCutShort { is_bounded: edit.reader().housekeeping()?.history.is_bounded() }
        );
        let mut value = Vec::new();
        value.put_time(edit.now, Timestamp::default());
        edit.put(&Note::DroppedEarly.of(InodeId::ROOT), Some(&value))?;
    }
    Ok(())
}
