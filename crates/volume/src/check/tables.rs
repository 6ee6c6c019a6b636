//! Checks that the catalog's tables agree with each other.
//!
//! Two lists that must hold the same things are compared by the sums of their hashes, so the check
//! needs no memory for them.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::findings::Findings;
use crate::catalog::keys::{Aspect, KeyParts, Note, Table};
use crate::catalog::preallocation::Preallocated;
use crate::catalog::{ContentRange, Fact, Inode, Reader, Reference, RevisionRecord, Share, Source, Totals, shift};
use crate::codec::Decoder;
use crate::{Error, ExtentId, Result, Revision};

#[derive(Default)]
struct Checksum(u64);

impl Checksum {
    fn add(&mut self, item: impl Hash, times: u64) {
        let mut hasher = DefaultHasher::new();
        item.hash(&mut hasher);
        shift(&mut self.0, 0, hasher.finish().wrapping_mul(times));
    }

    fn remove(&mut self, item: impl Hash, times: u64) {
        self.add(item, times.wrapping_neg());
    }
}

#[derive(Default)]
struct Tally {
    names: Checksum,
    deaths: Checksum,
    references: Checksum,
    shares: Checksum,
    orphans: Checksum,
    reservations: Checksum,
    copies: Checksum,
    last_reference: Option<Reference>,
    last_shared: Option<ExtentId>,
    revisions: u64,
    last_death: Revision,
    lacks_revision: bool,
    totals: Totals,
}

pub(super) fn check(reader: Reader, findings: &mut Findings) -> Result<()> {
    let (mut tally, summary) = (Tally::default(), &reader.catalog.summary);
    let mut cursor = reader.catalog.tree.seek(reader.store, &[])?;
    while let Some((key, value)) = cursor.next(&[])? {
        shift(&mut tally.totals.record_bytes, 0, (key.len() + value.len()) as u64);
        tally.record(reader, key, value, findings)?;
    }
    for (sum, problem) in [
        (tally.names, "the directory entries and the inodes' links disagree"),
        (tally.deaths, "the ended facts and their index disagree"),
        (tally.references, "the content ranges and the extents' references disagree"),
        (tally.shares, "the content ranges and the share counts disagree"),
        (tally.orphans, "the list of inodes without a name is wrong"),
    ] {
        findings.require(sum.0 == 0, || problem.to_owned());
    }
    findings.require(tally.copies.0 == 0 || !reader.catalog.summary.is_indexed, || {
        "the index of copies is wrong".to_owned()
    });
    tally.lacks_revision |= reader.revision_record(summary.revision)?.is_none();
    // In format 2, a revision that lies wholly in gaps has no record.
    let is_complete = tally.revisions == summary.revision.0 + 1 - summary.horizon.0;
    findings.require(!tally.lacks_revision && (is_complete || reader.store.lease.format_version() >= 2), || {
        "the revision index has gaps".to_owned()
    });
    // A wipe takes an inode's reservations before its attributes.
    findings.require(tally.reservations.0 == 0 || summary.is_wiping, || {
        "the reservations and the inodes' counts of them disagree".to_owned()
    });
    for ((name, stored), (_, counted)) in summary.totals.named().zip(tally.totals.named()) {
        findings.require(stored == counted, || format!("the total of {name} is {stored}, but should be {counted}"));
    }
    Ok(())
}

impl Tally {
    fn record(&mut self, reader: Reader, key: &[u8], value: &[u8], findings: &mut Findings) -> Result<()> {
        let (table, mut parts) = (key.first().and_then(|code| Table::from_code(*code)), KeyParts::after(&[0], key));
        match table.ok_or(Error::Malformed("key"))? {
            Table::Live | Table::Past => self.fact(reader, &Fact::decode(key, value)?, findings)?,
            Table::Ended => {
                let (died, summary) = (Revision(parts.number()?), &reader.catalog.summary);
                self.deaths.remove((died, parts.0), 1);
                let is_new = std::mem::replace(&mut self.last_death, died) != died
                    && summary.horizon < died
                    && died <= summary.revision;
                self.lacks_revision |= is_new && reader.revision_record(died)?.is_none();
            }
            Table::Revisions => {
                RevisionRecord::decode(value)?;
                self.revisions += u64::from(parts.number()? >= reader.catalog.summary.horizon.0);
            }
            Table::Shares => {
                let (id, share) = (parts.number()?, Share::decode(value)?);
                (0..3)
                    .zip([share.facts, share.live_bytes, share.pinned_bytes])
                    .for_each(|(field, sum)| self.shares.remove((id, field), sum));
                shift(&mut self.totals.history_cost, 0, share.history_cost);
                shift(&mut self.totals.snapshot_cost, 0, share.snapshot_cost);
                findings.require(share.facts > 0 && id < reader.catalog.summary.next_extent.0, || {
                    format!("extent {id} should have no share count")
                });
            }
            Table::References => {
                let reference = Reference::decode(key)?;
                self.references.remove(&*reference.key(), Decoder::new(value, "share count").number()?);
                self.sharing(reader, reference, findings)?;
            }
            Table::Orphans => self.orphans.remove(parts.inode()?, 1),
            Table::Notes => self.note(reader, parts, value, findings)?,
            Table::Snapshots | Table::Doomed => {}
        }
        Ok(())
    }

    fn note(&mut self, reader: Reader, mut key: KeyParts, value: &[u8], findings: &mut Findings) -> Result<()> {
        let (inode, kind) = (key.inode()?, key.number()?);
        if kind == Note::Preallocated as u64 {
            let reserved = Preallocated::decode(key, value)?;
            shift(&mut self.totals.promised_bytes, 0, reserved.promised_bytes());
            self.reservations.remove(inode, reserved.bounds.end - reserved.bounds.start);
        } else if kind == Note::Copy as u64 {
            self.copies.remove((key.inode()?, key.inode()?), Decoder::new(value, "note").number()?);
        } else if kind == Note::Digest as u64
            && reader.catalog.summary.is_indexed
            && reader.catalog.summary.staged.is_none()
        {
            let revision = Revision(Decoder::new(value, "digest").number()?);
            let is_current = reader.try_inode(inode)?.is_some_and(|inode| inode.content_revision == revision);
            findings.require(is_current, || format!("inode {} keeps the digest of former content", inode.0));
        }
        Ok(())
    }

    /// A wipe reseals only the extents that are marked as shared.
    fn sharing(&mut self, reader: Reader, reference: Reference, findings: &mut Findings) -> Result<()> {
        let (id, last) = (reference.extent, self.last_reference.replace(reference));
        let is_shared = last.is_some_and(|last| last.extent == id && last.inode != reference.inode);
        if is_shared && self.last_shared.replace(id) != Some(id) {
            findings.require(reader.share(id)?.is_none_or(|share| share.was_shared), || {
                format!("extent {} is shared, but not marked as such", id.0)
            });
        }
        Ok(())
    }

    fn fact(&mut self, reader: Reader, fact: &Fact, findings: &mut Findings) -> Result<()> {
        let (summary, (inode, aspect)) = (&reader.catalog.summary, fact.subject()?);
        let newest = if summary.staged.is_some() { summary.revision.next() } else { summary.revision };
        let is_timely =
            fact.died.unwrap_or(fact.born) <= newest && !fact.life().is_empty() && inode < summary.next_inode;
        findings.require(is_timely, || format!("inode {} has a fact from a revision that has not been made", inode.0));
        shift(&mut self.totals.ending_bytes, 0, u64::from(fact.died.is_none()) * Fact::ending_bytes(&fact.key));
        if let Some(died) = fact.died {
            self.deaths.add((died, fact.key.as_slice()), 1);
            shift(
                &mut self.totals.history_record_bytes,
                0,
                u64::from(!fact.is_pinned) * Fact::history_bytes(&fact.key, &fact.body),
            );
            let is_in_review = summary.review.is_some_and(|(from, to)| (from..=to).contains(&died));
            let is_in_snapshot = !reader.catalog.snapshots.within(fact.life()).is_empty();
            let is_needed =
                is_in_snapshot || died > summary.horizon || summary.held_back.is_some_and(|earliest| earliest <= died);
            let is_judged = is_in_review || (is_needed && fact.is_pinned == is_in_snapshot);
            findings.require(is_judged, || {
                format!("inode {} keeps history from revision {died} that nothing needs", inode.0)
            });
        }
        match aspect {
            Aspect::Attributes => {
                let inode = Inode::decode(inode, fact.born, &fact.body)?;
                inode.origin.into_iter().for_each(|origin| self.copies.add((origin, inode.id), 1));
                if fact.died.is_none() {
                    self.totals.count(&inode, 1);
                    self.orphans.add(inode.id, (inode.names == 0).into());
                    self.reservations.add(inode.id, inode.reserved_bytes);
                }
            }
            Aspect::Range => {
                if let Source::Extent { id, start, len } = ContentRange::decode(&fact.key, &fact.body)?.source {
                    self.references.add(&*Reference { extent: id, start, len, inode }.key(), 1);
                    let amounts = [1, if fact.died.is_none() { len } else { 0 }, if fact.is_pinned { len } else { 0 }];
                    (0..3).zip(amounts).for_each(|(field, amount)| self.shares.add((id.0, field), amount.into()));
                }
            }
            // A rollback that was cut short has restored the two at different times.
            Aspect::Entry | Aspect::Link if summary.staged.is_some() && fact.born == newest => {}
            Aspect::Entry | Aspect::Link => {
                let life = (fact.born, fact.died.filter(|died| *died <= summary.revision));
                self.names.add((fact.naming()?, life), if aspect == Aspect::Entry { 1 } else { u64::MAX });
            }
            Aspect::Xattr => {}
        }
        Ok(())
    }
}
