//! A reader of `docs/format-pool.md` and `docs/format.md`.
//!
//! It takes nothing from the product but the sectors of its fake devices, and has another
//! implementation of the cipher. Here: the root, the manifest and the journal.

mod facts;
mod fields;
mod pool;
mod store;
mod tables;

use std::collections::BTreeMap;
use std::ops::Range;

pub use facts::{Facts, File, Tree};
use fields::Fields;
pub use fields::{Key, Place};
pub use pool::{Pool, SECTOR, decrypt};
pub use store::unpack;
use store::{Extent, Pointer};

pub struct Summary {
    pub revision: u64,
    pub horizon: u64,
    pub is_staged: bool,
    pub is_wiping: bool,
    pub last_wipe: u64,
    /// Copies, compression, keep, fsync, grain and acceptable waste.
    pub settings: [u64; 6],
    totals: [u64; 10],
}

impl Summary {
    fn parse(fields: &mut Fields) -> Self {
        let [revision, _, _, horizon, _, _, _, staged, flags, last_wipe, _] = fields.vars();
        fields.time((0, 0));
        let (is_staged, is_wiping, settings) = (staged > 0, flags & 1 == 1, fields.vars());
        Self { revision, horizon, is_staged, is_wiping, last_wipe, settings, totals: fields.vars() }
    }
}

pub struct Root {
    generation: u64,
    manifest: Pointer,
    journal_key: Key,
}

impl Root {
    pub fn parse(bytes: &[u8]) -> Self {
        let mut fields = Fields(bytes);
        assert_eq!((fields.var(), fields.list(Fields::bytes).len()), (1, 0));
        let (generation, _members) = (fields.var(), fields.list(Fields::vars::<2>));
        let (manifest, journal_key) = (Pointer::parse(&mut fields), fields.array());
        assert!(matches!(fields.0, [] | [1]));
        Self { generation, manifest, journal_key }
    }
}

fn joined(mut runs: Vec<Range<u64>>) -> Vec<Range<u64>> {
    runs.sort_by_key(|run| run.start);
    runs.dedup_by(|next, run| (next.start == run.end).then(|| run.end = next.end).is_some());
    runs
}

/// All that one root leads to.
pub struct State {
    pub summary: Summary,
    pub catalog: BTreeMap<Vec<u8>, Vec<u8>>,
    pub extents: BTreeMap<u64, Extent>,
    pub manifest: Vec<Pointer>,
    pub sections: Vec<Pointer>,
    pub pages: Vec<Pointer>,
    pub journal: Vec<Place>,
    /// How many records were applied.
    pub commits: usize,
    /// Every extent that the map or a record names, also if a later record replaces it.
    pub named_extents: Vec<Extent>,
}

impl State {
    pub fn newest(pool: &Pool) -> Self {
        let roots = pool.slots().into_iter().map(|slot| Root::parse(&slot.root));
        Self::load(pool, &roots.max_by_key(|root| root.generation).unwrap()).unwrap()
    }

    /// `None` if some metadata opens in no copy.
    pub fn load(pool: &Pool, root: &Root) -> Option<Self> {
        let (mut manifest, mut bytes, mut next) = (vec![], vec![], Some(root.manifest.clone()));
        while let Some(pointer) = next {
            let part = pointer.content(pool)?;
            let mut fields = Fields(&part);
            next = (fields.var() == 1).then(|| Pointer::parse(&mut fields));
            bytes.extend_from_slice(fields.0);
            manifest.push(pointer);
        }
        let (mut fields, mut pages) = (Fields(&bytes), Vec::new());
        let version = fields.var();
        assert!(matches!(version, 1 | 2));
        let summary = Summary::parse(&mut fields);
        let catalog = Pointer::parse(&mut fields).records(pool, &mut pages)?.into_iter().collect();
        let entries = Pointer::parse(&mut fields).records(pool, &mut pages)?.into_iter();
        let entries = entries.map(|(key, entry)| (Fields(&key).number(), entry));
        let extents: BTreeMap<_, _> = entries.map(|(id, entry)| (id, Extent::parse(id, &entry))).collect();
        let (journal, _for_writers, mut used) = (fields.places(), fields.vars::<4>(), fields.gapped());
        let section = |fields: &mut Fields| (fields.gapped(), fields.vars::<3>(), Pointer::parse(fields));
        let sections = if version == 2 { fields.list(section) } else { Vec::new() };
        fields.end();
        for (segments, [usable, slack, _], pointer) in &sections {
            let content = pointer.content(pool)?;
            let mut fields = Fields(&content);
            let (version, own) = (fields.var(), fields.gapped());
            let bytes = |runs: &[Range<u64>]| runs.iter().map(|run| run.end - run.start).sum::<u64>();
            assert_eq!((version, usable + slack), (1, bytes(segments) - bytes(&own)));
            assert!(
                own.iter().all(|run| segments.iter().any(|around| around.start <= run.start && run.end <= around.end))
            );
            used.extend(own);
        }
        let sections = sections.into_iter().map(|(.., pointer)| pointer).collect();
        let named_extents = extents.values().cloned().collect();
        let mut state =
            Self { summary, catalog, extents, manifest, sections, pages, journal, commits: 0, named_extents };
        assert_eq!(joined(used), state.reached(), "the manifest's used space");
        let chain = pool.chain(&root.journal_key, &state.journal);
        for record in &chain.records {
            if !state.apply(pool, record, state.commits < chain.flushed) {
                break;
            }
        }
        (state.commits >= chain.flushed).then_some(state)
    }

    /// The addresses of the pages, the extents and the journal.
    fn reached(&self) -> Vec<Range<u64>> {
        let places = (self.pages.iter().flat_map(|page| &page.places))
            .chain(self.extents.values().flat_map(|extent| &extent.places))
            .chain(&self.journal);
        joined(Vec::from_iter(places.flat_map(|place| {
            let base = place.device << 48;
            place.runs.iter().map(move |(len, offset)| base + offset..base + offset + len)
        })))
    }

    /// Returns whether the record counts.
    fn apply(&mut self, pool: &Pool, record: &[u8], was_flushed: bool) -> bool {
        let mut fields = Fields(record);
        assert_eq!(fields.var(), 1);
        let (summary, mut changes) = (Summary::parse(&mut fields), Fields(fields.bytes()));
        let extents = fields.list(|change| {
            let (id, entry) = (change.var(), change.bytes());
            (id, (!entry.is_empty()).then(|| Extent::parse(id, entry)))
        });
        fields.end();
        let placed = || extents.iter().filter_map(|(_, extent)| extent.as_ref());
        self.named_extents.extend(placed().cloned());
        let is_torn =
            |extent: &Extent| extent.places.iter().any(|place| pool.has(place)) && extent.held(pool).is_none();
        if !was_flushed && placed().any(is_torn) {
            return false;
        }
        while !changes.0.is_empty() {
            match (changes.bytes(), changes.var()) {
                (key, 0) => self.catalog.remove(key),
                (key, len) => self.catalog.insert(key.to_vec(), changes.take(len - 1).to_vec()),
            };
        }
        for (id, extent) in extents {
            self.extents.remove(&id);
            self.extents.extend(extent.map(|extent| (id, extent)));
        }
        (self.summary, self.commits) = (summary, self.commits + 1);
        true
    }

    /// The records of one table, without the first byte of their keys.
    fn table(&self, table: u8) -> impl Iterator<Item = (Fields<'_>, Fields<'_>)> {
        let records = self.catalog.range(vec![table]..vec![table + 1]);
        records.map(|(key, value)| (Fields(&key[1..]), Fields(value)))
    }
}
