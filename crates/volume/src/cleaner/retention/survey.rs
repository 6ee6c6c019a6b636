//! Samples history by the room that it takes, from a bounded number of pages.

use cameleon_pool::Entropy;

use crate::catalog::keys::{Aspect, KeyParts, Table, past_key};
use crate::catalog::{ContentRange, ExtentMap, Fact, Footprint, Reader};
use crate::ids::At;
use crate::state::State;
use crate::{Error, Result, Revision};

const LEAST_PAGES: u32 = 64;
const MOST_PAGES: u32 = 4096;
const FEW_FACTS: usize = 4096;
const FACTS_PER_LOOK: usize = 64;

/// A fact that stands for `bytes` of history: its own, and those of the facts that lie around it.
pub(crate) struct Sample {
    pub fact: Fact,
    pub bytes: u64,
    /// The page that it was drawn from, if that stands for others. Samples of one such page count as one witness.
    pub probe: Option<u32>,
}

/// The stored bytes that an ended fact takes and that nothing else needs: its records, and its part of an extent.
pub(super) fn cost_of(reader: Reader, extents: &ExtentMap, fact: &Fact) -> Result<u64> {
    if fact.is_pinned {
        return Ok(0);
    }
    let record_bytes = reader.catalog.stored_size_of(Fact::history_bytes(&fact.key, &fact.body)).max(1);
    let range =
        (fact.subject()?.1 == Aspect::Range).then(|| ContentRange::decode(&fact.key, &fact.body)).transpose()?;
    let Some((id, len)) = range.and_then(|range| Some((range.extent()?, range.len()))) else { return Ok(record_bytes) };
    let spare_bytes = reader.share(id)?.map_or(0, |share| share.history_cost);
    let footprint = if spare_bytes > 0 { extents.get(id)?.as_ref().map(Footprint::of) } else { None };
    Ok(record_bytes + footprint.map_or(len, |footprint| footprint.part(len)).min(spare_bytes))
}

/// Takes a sample after each `step_bytes`.
struct Sampler {
    step_bytes: u64,
    passed_bytes: u64,
    /// Totals that are far too low must not make it keep every fact.
    limit: u64,
    samples: Vec<Sample>,
}

impl Sampler {
    fn new(total_bytes: u64, count: u64, offset: f64) -> Self {
        let step_bytes = (total_bytes / count).max(1);
        Self { step_bytes, passed_bytes: (offset * step_bytes as f64) as u64, limit: 8 * count, samples: Vec::new() }
    }

    fn pass(&mut self, cost_bytes: u64, fact: Fact, probe: Option<u32>) {
        self.passed_bytes = self.passed_bytes.saturating_add(cost_bytes);
        let bytes = self.passed_bytes - self.passed_bytes % self.step_bytes;
        self.passed_bytes -= bytes;
        self.samples.extend((bytes > 0 && (self.samples.len() as u64) < self.limit).then_some(Sample {
            fact,
            bytes,
            probe,
        }));
    }
}

/// About `count` samples. A few pages may hold most of the bytes, so it looks at more until the sum comes out right,
/// and at the most before it reports less than `expected_bytes`.
pub(crate) fn survey(state: &State, count: u64, expected_bytes: u64, between_pages: &dyn Fn()) -> Result<Vec<Sample>> {
    let (total_bytes, mut pages) = (state.read(At::Now, |reader| reader.catalog.history_bytes()), LEAST_PAGES);
    loop {
        let offset = fraction(&**state.store.lease.entropy());
        let [mut sampler, mut of_few] = [(); 2].map(|()| Sampler::new(total_bytes, count, offset));
        let is_whole = sample_pages(state, (pages, offset), &mut sampler, between_pages)?;
        let found_bytes: u64 = sampler.samples.iter().map(|sample| sample.bytes).sum();
        let plausible = expected_bytes.max(total_bytes / 2)..=total_bytes.saturating_mul(2);
        if is_whole || pages >= MOST_PAGES || plausible.contains(&found_bytes) {
            return Ok(sampler.samples);
        } else if pages == LEAST_PAGES {
            match sample_few(state, &mut of_few, between_pages) {
                Ok(true) => return Ok(of_few.samples),
                Ok(false) | Err(Error::Damaged(_)) => {}
                Err(error) => return Err(error),
            }
        }
        pages *= 4;
    }
}

fn fraction(entropy: &dyn Entropy) -> f64 {
    let mut bytes = [0; 4];
    entropy.fill(&mut bytes);
    f64::from(u32::from_le_bytes(bytes)) / (f64::from(u32::MAX) + 1.0)
}

/// Goes through all of history if it has few facts, and returns whether it has. They could hide among old snapshots' pages.
fn sample_few(state: &State, sampler: &mut Sampler, between_pages: &dyn Fn()) -> Result<bool> {
    let table = Table::Ended.key();
    let mut keys = state.read(At::Now, |reader| {
        reader.records(&table, &table.number(reader.catalog.summary.horizon.next().0), FEW_FACTS, |key, _| {
            let mut parts = KeyParts::after(&table, key);
            parts.number().map(|died| past_key(parts.0, Revision(died)).to_vec())
        })
    })?;
    if keys.len() == FEW_FACTS {
        return Ok(false);
    }
    keys.sort_unstable();
    for keys in keys.chunks(FACTS_PER_LOOK) {
        between_pages();
        state.read(At::Now, |reader| {
            for key in keys {
                if let Some(fact) = reader.record(key, |value| Fact::decode(key, value))? {
                    sampler.pass(cost_of(reader, &state.extents, &fact)?, fact, None);
                }
            }
            Ok::<_, Error>(())
        })?;
    }
    Ok(true)
}

/// Goes through evenly spaced pages, and returns whether it has seen every page.
fn sample_pages(
    state: &State,
    (pages, offset): (u32, f64),
    sampler: &mut Sampler,
    between_pages: &dyn Fn(),
) -> Result<bool> {
    let (table, mut is_whole, mut last_page) = (Table::Past.key(), true, None);
    for probe in 0..pages {
        state.health.go_on()?;
        between_pages();
        let outcome = state.read(At::Now, |reader| {
            let page =
                reader.catalog.tree.leaf_at(reader.store, &table, (f64::from(probe) + offset) / f64::from(pages))?;
            let first = page.records().next().map(|(key, _)| key.to_vec());
            // A page that is less likely to be met than one in each survey stands for those that were not.
            let scale = (1.0 / (page.likelihood * f64::from(pages))).max(1.0);
            is_whole &= scale == 1.0;
            for (key, value) in page.records().filter(|_| first != last_page) {
                let fact = Fact::decode(key, value)?;
                sampler.pass(
                    (cost_of(reader, &state.extents, &fact)? as f64 * scale) as u64,
                    fact,
                    (scale > 1.0).then_some(probe),
                );
            }
            last_page = first;
            Ok(())
        });
        outcome.or_else(|error| if matches!(error, Error::Damaged(_)) { Ok(()) } else { Err(error) })?;
    }
    Ok(is_whole)
}
