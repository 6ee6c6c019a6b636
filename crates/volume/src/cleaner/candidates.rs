//! Finds the stored things that lie among the most gaps.

use std::collections::{BTreeMap, BTreeSet};

use cameleon_pool::{Run, SECTOR_BYTES};

use super::clusters::{self, Slack};
use crate::space::{Place, runs_of};
use crate::state::scan::{self, Page};
use crate::state::{State, TreeName};
use crate::tree::PageEntry;
use crate::{ExtentId, Result};

/// One pass looks at no more data, nor more pages, which bounds its memory.
const MAX_PASS_BYTES: u64 = 128 << 20;
/// Pages are numbered as they are written, so those that share sectors have numbers close together.
const PAGES_PER_SERIES: u64 = 256;

const EXTENTS_PER_SLICE: usize = 1 << 15;
const PAGES_PER_SLICE: usize = 512;

pub enum Item {
    Extent(ExtentId),
    Page(Page),
}

pub struct Candidate {
    pub item: Item,
    pub places: Vec<Place>,
}

/// Some of the stored things, which lie close together.
#[derive(Default)]
struct Group {
    slack_bytes: u64,
    /// What it counts for in a pass.
    bytes: u64,
}

/// The keys of as many groups as one pass takes, those with the most slack for their size.
fn loosest(groups: BTreeMap<u64, Group>, least_bytes: u64) -> BTreeSet<u64> {
    let mut groups = Vec::from_iter(groups.into_iter().filter(|(_, group)| group.slack_bytes >= least_bytes));
    groups.sort_by_key(|(_, group)| (group.bytes << 10) / group.slack_bytes);
    let mut bytes = 0;
    let fits = |(_, group): &(u64, Group)| {
        bytes += group.bytes;
        bytes <= MAX_PASS_BYTES
    };
    groups.into_iter().take_while(fits).map(|(key, _)| key).collect()
}

/// The extents in the areas with the most slack.
pub fn loose_extents(state: &State, slack: &Slack, area_bytes: u64, least_bytes: u64) -> Result<Vec<Candidate>> {
    let (mut by_area, mut found) = (BTreeMap::new(), Vec::new());
    for (sector, bytes) in slack {
        let area = by_area.entry(sector * SECTOR_BYTES / area_bytes);
        area.or_insert(Group { slack_bytes: 0, bytes: area_bytes }).slack_bytes += bytes;
    }
    let areas = loosest(by_area, least_bytes);
    if areas.is_empty() {
        return Ok(found);
    }
    scan::extents(state, |extent| {
        let areas_of = |run: Run| run.start.0 / area_bytes..run.end().0.div_ceil(area_bytes);
        if runs_of(&extent.places).any(|run| areas.range(areas_of(run)).next().is_some()) {
            found.push(Candidate { item: Item::Extent(extent.id), places: extent.places });
        }
        Ok(())
    })?;
    Ok(found)
}

/// The pages of the series with the most slack.
pub fn loose_pages(state: &State, slack: &Slack) -> Result<Vec<Candidate>> {
    let (mut by_series, mut found) = (BTreeMap::<u64, Group>::new(), Vec::new());
    let series_of = |page: &Page| page.entry.blob.id / PAGES_PER_SERIES;
    scan::pages(state, |page| {
        let series = by_series.entry(series_of(&page)).or_default();
        series.slack_bytes += clusters::slack_beside(&page.entry.blob.places, slack);
        series.bytes += SECTOR_BYTES;
        Ok(())
    })?;
    let series = loosest(by_series, 1);
    scan::pages(state, |page| {
        if series.contains(&series_of(&page)) {
            found.push(Candidate { places: page.entry.blob.places.clone(), item: Item::Page(page) });
        }
        Ok(())
    })?;
    Ok(found)
}

/// The first extent of a slice, and the first key in each tree.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Cursor {
    extent: ExtentId,
    keys: [Vec<u8>; 2],
}

/// The next extents and pages, in the order of their keys. After the last it starts again.
pub fn slice(state: &State, cursor: &mut Cursor) -> Result<[Vec<Candidate>; 2]> {
    let (mut extents, mut pages, mut next) = (Vec::new(), Vec::new(), Some(cursor.extent));
    while let Some(from) = next.filter(|_| extents.len() < EXTENTS_PER_SLICE) {
        state.health.go_on()?;
        let batch;
        (batch, next) = state.extents.list(from, 512);
        extents
            .extend(batch.into_iter().map(|extent| Candidate { item: Item::Extent(extent.id), places: extent.places }));
    }
    cursor.extent = next.unwrap_or_default();
    for (tree, key) in [TreeName::Catalog, TreeName::Extents].into_iter().zip(&mut cursor.keys) {
        let (end, mut next) = (pages.len() + PAGES_PER_SLICE, Some(std::mem::take(key)));
        while let Some(from) = next.take_if(|_| pages.len() < end) {
            let entries;
            (entries, next) = state.read_tree(tree, |tree| tree.survey(&state.store, &from));
            let candidate = |entry: PageEntry| Candidate {
                places: entry.blob.places.clone(),
                item: Item::Page(Page { tree, entry }),
            };
            pages.extend(entries.into_iter().map(candidate));
        }
        *key = next.unwrap_or_default();
    }
    Ok([extents, pages])
}
