//! Frees sectors that are partly free, by packing what is left in them into new ones.

use std::collections::{BTreeMap, HashSet};

use cameleon_pool::{Address, SECTOR_BYTES};

use super::scan::{self, Page};
use super::{Mover, Order};
use crate::engine::Engine;
use crate::store::{Place, runs_of};
use crate::{Error, ExtentId, Result};

/// One pass looks at no more sectors, which bounds its memory.
const MAX_SECTORS: usize = 65_536;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// Only metadata, which needs no reservation.
    Pages,
    Cheap,
    Thorough,
}

#[derive(Clone)]
enum Tenant {
    Extent(ExtentId),
    Page(Page),
}

#[derive(Default)]
struct Sector {
    slack_bytes: u64,
    /// What emptying it would copy.
    cost_bytes: u64,
    tenants: Vec<Tenant>,
}

/// Returns whether it gained anything. It ends with a checkpoint if it moved anything.
pub fn repack(engine: &Engine, effort: Effort) -> Result<bool> {
    let (room, slack, capacity) = {
        let allocator = engine.allocator.lock();
        (allocator.room_bytes(), allocator.slack_bytes(), allocator.capacity_bytes())
    };
    // A checkpoint leaves a few open sectors of its own.
    let least_gain = if effort == Effort::Cheap {
        (capacity / 1024).max(16 * SECTOR_BYTES)
    } else {
        8 * SECTOR_BYTES
    };
    if slack < least_gain {
        return Ok(false);
    }
    let mut sectors = survey(engine, effort)?;
    let most_cost = if effort == Effort::Cheap { 4 } else { 64 };
    sectors.retain(|_, sector| sector.cost_bytes <= sector.slack_bytes * most_cost);
    if sectors.values().map(|sector| sector.slack_bytes).sum::<u64>() < least_gain {
        return Ok(false);
    }
    let (mut mover, mut ordered) = (Mover::new(engine), HashSet::new());
    let outcome =
        sectors.into_values().flat_map(|sector| sector.tenants).try_for_each(
            |tenant| match tenant {
                Tenant::Extent(id) if ordered.insert(id) => mover.extent(Order::plain(id)),
                Tenant::Extent(_) => Ok(()),
                Tenant::Page(page) => mover.page(&page),
            },
        );
    match outcome.and_then(|()| mover.finish()) {
        Ok(_) | Err(Error::NoSpace) => engine.checkpoint()?,
        Err(error) => return Err(error),
    }
    Ok(engine.allocator.lock().room_bytes() >= room + least_gain / 2)
}

/// The partly free sectors, with all that lies in them. Only the ends of a run can share a sector.
fn survey(engine: &Engine, effort: Effort) -> Result<BTreeMap<Address, Sector>> {
    let mut sectors: BTreeMap<Address, Sector> = BTreeMap::new();
    let least_slack = if effort == Effort::Cheap { SECTOR_BYTES / 4 } else { SECTOR_BYTES / 32 };
    let mut note = |places: &[Place], tenant: Tenant| {
        let allocator = engine.allocator.lock();
        for run in runs_of(places).filter(|run| run.len > 0) {
            let [first, last] =
                [run.start.0, run.end().0 - 1].map(|byte| Address(byte - byte % SECTOR_BYTES));
            for address in std::iter::once(first).chain((last != first).then_some(last)) {
                let slack_bytes = allocator.slack_at(address);
                if slack_bytes >= least_slack
                    && (sectors.len() < MAX_SECTORS || sectors.contains_key(&address))
                {
                    let sector = sectors.entry(address).or_default();
                    (sector.slack_bytes, sector.cost_bytes) =
                        (slack_bytes, sector.cost_bytes + places[0].len());
                    sector.tenants.push(tenant.clone());
                }
            }
        }
        Ok(())
    };
    scan::pages(engine, |page| note(&page.entry.blob.places, Tenant::Page(page.clone())))?;
    if effort != Effort::Pages {
        scan::extents(engine, |extent| note(&extent.places, Tenant::Extent(extent.id)))?;
    }
    Ok(sectors)
}
