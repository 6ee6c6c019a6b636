//! Each parser alone: it accepts what the volume writes, refuses it cut short, and whatever else it
//! accepts is within its limits.

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::forge::{Forge, Record as Pair};
use super::{mutate, sample, with_seeds};
use crate::catalog::keys::{Aspect, KeyParts, RecordKey, Table};
use crate::catalog::{
    ContentRange, Fact, Inode, MAX_FILE_BYTES, Reference, RevisionRecord, Share, Snapshot, WINDOW_BYTES, window_start,
};
use crate::commit::journal::Record;
use crate::commit::manifest::Manifest;
use crate::commit::root::Root;
use crate::state::TreeName;
use crate::store::{Extent, MAX_EXTENT_BYTES};
use crate::tree::Node;
use crate::{Error, ExtentId, InodeId, Result, Revision};

const CASES: u64 = 20_000;

fn forge() -> Forge {
    Forge::new(&sample::device())
}

/// `parse` asserts what must hold of anything that it accepts.
fn assert_robust(valid: Vec<Vec<u8>>, parse: fn(&[u8]) -> Result<()>) {
    for bytes in &valid {
        parse(bytes).unwrap();
        assert!((0..bytes.len()).all(|len| parse(&bytes[..len]).is_err()));
    }
    with_seeds(CASES, move |_, random| {
        let mut bytes = valid.choose(random).unwrap().clone();
        mutate(random, &mut bytes);
        let outcome = parse(&bytes);
        assert!(matches!(
            outcome,
            Ok(()) | Err(Error::Malformed(_) | Error::UnknownVersion(_) | Error::UnknownFeature(_))
        ));
    });
}

fn table(table: Table) -> impl Iterator<Item = Pair> {
    forge().records(TreeName::Catalog).into_iter().filter(move |(key, _)| key[0] == table as u8)
}

fn facts(aspect: Aspect) -> impl Iterator<Item = Fact> {
    let facts = table(Table::Live).map(|(key, value)| Fact::decode(&key, &value).unwrap());
    facts.filter(move |fact| fact.subject().unwrap().1 == aspect)
}

#[test]
fn roots() {
    assert_robust(vec![forge().root().encode().to_vec()], |bytes| {
        let again = Root::decode(bytes)?.encode();
        assert_eq!(Root::decode(&again).unwrap().encode(), again);
        Ok(())
    });
}

#[test]
fn manifests() {
    let forge = forge();
    assert_robust(vec![forge.content(&forge.root().manifest)[1..].to_vec()], |bytes| {
        let Manifest { used, summary, .. } = Manifest::decode(bytes)?;
        assert!(used.is_sorted_by(|first, second| first.end() <= second.start));
        assert!(used.iter().all(|run| run.start.device() == run.end().device()));
        assert!(summary.horizon <= summary.revision && summary.settings.validate().is_ok());
        Ok(())
    });
}

#[test]
fn pages() {
    let forge = forge();
    assert_robust(forge.pages().iter().map(|page| forge.content(page)).collect(), |bytes| {
        assert!(Node::decode(bytes)?.memory_bytes() <= 1000 + 400 * bytes.len());
        Ok(())
    });
}

#[test]
fn journal_records() {
    assert_robust(vec![forge().commit()], |bytes| {
        let record = Record::decode(bytes)?;
        let again = record.encode();
        assert!(again.len() <= bytes.len() && Record::decode(&again).unwrap().encode() == again);
        record.placed().map(drop)
    });
}

#[test]
fn extents() {
    let entries = forge().records(TreeName::Extents).into_iter().map(|(_, entry)| entry);
    assert_robust(entries.collect(), |bytes| {
        let extent = Extent::decode(ExtentId(1), bytes)?;
        let covered: usize = extent.blocks().map(|block| block.plain.len()).sum();
        assert_eq!(covered, extent.spans.held_bytes() as usize);
        assert!(extent.sealed_bytes() < MAX_EXTENT_BYTES + 4096);
        assert_eq!(Extent::decode(extent.id, &extent.entry()).unwrap().entry(), extent.entry());
        Ok(())
    });
}

#[test]
fn inodes() {
    assert_robust(facts(Aspect::Attributes).map(|fact| fact.body).collect(), |bytes| {
        let (inode, mut again) = (Inode::decode(InodeId(2), Revision(9), bytes)?, Vec::new());
        inode.encode(&mut again);
        assert_eq!(Inode::decode(inode.id, inode.born, &again).unwrap(), inode);
        assert!(inode.attributes().allocated_bytes.max(inode.size) <= MAX_FILE_BYTES);
        Ok(())
    });
}

#[test]
fn shares_and_revisions() {
    assert_robust(table(Table::Shares).map(|(_, value)| value).collect(), |bytes| {
        let share = Share::decode(bytes)?;
        assert_eq!(Share::decode(&share.encode()).unwrap(), share);
        Ok(())
    });
    assert_robust(table(Table::Revisions).map(|(_, value)| value).collect(), |bytes| {
        let again = RevisionRecord::decode(bytes)?.encode();
        assert_eq!(RevisionRecord::decode(&again).unwrap().encode(), again);
        Ok(())
    });
}

#[test]
fn ranges() {
    let valid: Vec<_> = facts(Aspect::Range).collect();
    with_seeds(CASES, move |_, random| {
        let Fact { mut body, .. } = valid.choose(random).unwrap().clone();
        let key = Aspect::Range.of(InodeId(2)).number(super::awkward_number(random, WINDOW_BYTES - 9));
        mutate(random, &mut body);
        let Ok(range) = ContentRange::decode(&key, &body) else { return };
        assert_eq!(window_start(range.offset), window_start(range.end() - 1));
        assert_eq!(range.clip(&(0..u64::MAX)).as_ref(), Some(&range));
        assert_eq!(ContentRange::decode(&range.key(InodeId(2)), &range.body()).unwrap(), range);
    });
}

#[test]
fn keys() {
    let valid = forge().records(TreeName::Catalog);
    with_seeds(CASES, move |_, random| {
        let (mut key, value) = valid.choose(random).unwrap().clone();
        mutate(random, &mut key);
        key.splice(key.len() / 2..key.len() / 2, vec![b'x'; random.random_range(0..2) * 300]);
        let mut parts = KeyParts(&key);
        if let Ok(number) = parts.number() {
            assert_eq!(*RecordKey::default().number(number), key[..key.len() - parts.0.len()]);
        }
        if let Ok(fact) = Fact::decode(&key, &value)
            && let Ok(Some((_, name, _))) = fact.naming()
        {
            assert!(fact.life().start <= fact.life().end);
            crate::catalog::links::check_name(name).unwrap();
        }
        if let Ok(reference) = Reference::decode(&key) {
            assert_eq!(Reference::decode(&reference.key()).unwrap(), reference);
        }
        if let Ok(snapshot) = Snapshot::decode(&key, &value) {
            assert_eq!(Snapshot::key(&snapshot.name)[1..], key[1..]);
        }
    });
}
