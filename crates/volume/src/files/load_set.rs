//! Reads all the files of a load set, in the order in which they lie and in few requests.

use cameleon_pool::Run;

use crate::ids::At;
use crate::space::runs::between;
use crate::space::runs_of;
use crate::state::{State, scan};
use crate::store::{Extent, Span};
use crate::{Error, InodeId, Result};

/// Of a larger set, only so much is read.
const MOST_BYTES: u64 = 1 << 30;
const MOST_EXTENTS: usize = 1 << 16;
const REQUEST_BYTES: u64 = 4 << 20;
/// Reading across so much takes a disk less time than a seek.
const GAP_BYTES: u64 = 256 << 10;

/// Opens up to `cache_bytes` of it into the cache. The rest is left in the host's.
pub fn read(state: &State, set: InodeId, mut cache_bytes: u64) -> Result<()> {
    let (mut extents, mut bytes) = (Vec::new(), 0);
    let listed = scan::extents_beneath(state, state.read(At::Now, |reader| reader.inode(set))?, |extent| {
        bytes += extent.stored_bytes();
        extents.push(extent);
        if bytes < MOST_BYTES && extents.len() < MOST_EXTENTS { Ok(()) } else { Err(Error::Cancelled) }
    });
    listed.or_else(|error| if matches!(error, Error::Cancelled) { Ok(()) } else { Err(error) })?;
    // Where a copy can be read without the network, no other is.
    for extent in &mut extents {
        let local = state.store.lease.first_local(extent.places.iter().map(|place| place.device));
        extent
            .places
            .iter_mut()
            .zip(0..)
            .filter(|(_, copy)| local.is_some_and(|local| local != *copy))
            .for_each(|(place, _)| place.runs.clear());
    }
    let mut runs =
        Vec::from_iter(extents.iter().flat_map(|extent| runs_of(&extent.places).map(move |run| (run, extent))));
    runs.sort_by_key(|(run, _)| run.start);
    let mut rest = &runs[..];
    while let Some((first, _)) = rest.first() {
        state.health.go_on()?;
        let is_near = |pair: &[(Run, &Extent)]| {
            pair[1].0.start.0 <= pair[0].0.end().0 + GAP_BYTES && pair[1].0.end().0 <= first.start.0 + REQUEST_BYTES
        };
        let near;
        (near, rest) = rest.split_at(1 + rest.windows(2).take_while(|pair| is_near(pair)).count());
        let end = near.iter().map(|(run, _)| run.end().0).max().unwrap_or_default();
        let Some(span) = Span::read(&state.store, between(first.start.0, end.min(first.start.0 + REQUEST_BYTES)))
        else {
            continue;
        };
        for (_, extent) in near.iter().filter(|(run, extent)| runs_of(&extent.places).next() == Some(*run)) {
            if let Some(now) = state.extents.get(extent.id)?.filter(|now| now.key == extent.key)
                && let Some(left) = cache_bytes.checked_sub(extent.spans.held_bytes().into())
            {
                cache_bytes = left;
                state.store.frames(&now).within(&span).prefetch()?;
            }
        }
    }
    Ok(())
}
