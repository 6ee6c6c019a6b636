//! Reads content. Ranges are looked up under the catalog's lock, and the devices are read outside it.

use std::ops::Range;
use std::sync::atomic::Ordering;

use super::{State, StateView};
use crate::catalog::{ExtentMap, Inode, Reader, Source};
use crate::ids::At;
use crate::store::{Extent, Store};
use crate::{Error, InodeId, Kind, Result};

const RANGES_PER_SEARCH: usize = 256;

enum Part {
    Zeros(usize),
    Bytes(Vec<u8>),
    Stored(Extent, Range<u32>),
}

/// Appends to `out` what is in memory at the front of `bounds`, and returns the rest.
fn plan(
    extents: &ExtentMap,
    reader: Reader,
    inode: &Inode,
    bounds: Range<u64>,
    out: &mut Vec<u8>,
) -> Result<Vec<Part>> {
    let (mut parts, mut position) = (Vec::new(), bounds.start);
    let end = bounds.end.min(inode.size);
    for range in reader.ranges(inode, bounds, usize::MAX)? {
        if range.offset > position {
            parts.push(Part::Zeros((range.offset - position) as usize));
        }
        position = range.end();
        let bytes = match range.source {
            Source::Inline(ref bytes) => bytes,
            Source::Extent { id, start, len } => match reader.catalog.pending.get(id) {
                Some(pending) => {
                    pending.data.get(start as usize..(start + len) as usize).ok_or(Error::Malformed("content range"))?
                }
                None => {
                    let extent = extents.get(id)?.ok_or_else(|| Error::Damaged(format!("data extent {}", id.0)))?;
                    parts.push(Part::Stored(extent, start..start + len));
                    continue;
                }
            },
        };
        if parts.is_empty() { out.extend_from_slice(bytes) } else { parts.push(Part::Bytes(bytes.to_vec())) }
    }
    if end > position {
        parts.push(Part::Zeros((end - position) as usize));
    }
    Ok(parts)
}

fn fetch(store: &Store, parts: Vec<Part>, out: &mut Vec<u8>) -> Result<()> {
    for part in parts {
        match part {
            Part::Zeros(len) => out.resize(out.len() + len, 0),
            Part::Bytes(bytes) => out.extend_from_slice(&bytes),
            Part::Stored(extent, wanted) => {
                store.reads.fetch_add(1, Ordering::Relaxed);
                store.heat.note(&extent, wanted.end - wanted.start);
                store.frames(&extent).read(wanted, out)?;
            }
        }
    }
    Ok(())
}

/// Appends up to `len` bytes to `out`. An error leaves `out` as it was.
pub fn read(state: &State, at: At, id: InodeId, offset: u64, len: usize, out: &mut Vec<u8>) -> Result<()> {
    let start = out.len();
    loop {
        let (reclaims, outages) = (state.space.reclaims(), state.store.lease.watch_outages());
        let parts = state.read(at, |reader| {
            let inode = reader.inode(id)?.require_file()?;
            out.reserve(inode.size.saturating_sub(offset).min(len as u64) as usize);
            plan(&state.extents, reader, &inode, offset..offset.saturating_add(len as u64), out)
        });
        let Err(error) = parts.and_then(|parts| fetch(&state.store, parts, out)) else { return Ok(()) };
        out.truncate(start);
        matches!(error, Error::Damaged(_)).then(|| outages.check()).transpose()?;
        // After a checkpoint, the place that was looked up may hold something else.
        if !matches!(error, Error::Damaged(_)) || state.space.reclaims() == reclaims {
            state.store.has_lost_data.fetch_or(matches!(error, Error::Damaged(_)), Ordering::Relaxed);
            return Err(error);
        }
    }
}

/// The same, into a buffer of its own.
pub fn read_from(view: &StateView, id: InodeId, offset: u64, len: usize) -> Result<Vec<u8>> {
    let mut out = Vec::new();
    read(&view.state, view.at(), id, offset, len, &mut out).map(|()| out)
}

/// All of a short file or link, for a caller that holds the lock.
pub fn read_locked(extents: &ExtentMap, reader: Reader, inode: &Inode, out: &mut Vec<u8>) -> Result<()> {
    let parts = plan(extents, reader, inode, 0..4096, out)?;
    fetch(reader.store, parts, out)
}

pub fn read_link(extents: &ExtentMap, reader: Reader, id: InodeId) -> Result<Vec<u8>> {
    let (inode, mut target) = (reader.inode(id)?, Vec::new());
    if inode.kind != Kind::Symlink {
        return Err(Error::Invalid("not a symbolic link"));
    }
    read_locked(extents, reader, &inode, &mut target).map(|()| target)
}

pub fn next_data(reader: Reader, id: InodeId, offset: u64) -> Result<Option<u64>> {
    Ok(reader.ranges(&reader.inode(id)?, offset..u64::MAX, 1)?.first().map(|range| range.offset))
}

pub fn next_hole(reader: Reader, id: InodeId, mut offset: u64) -> Result<Option<u64>> {
    let inode = reader.inode(id)?;
    if offset >= inode.size {
        return Ok(None);
    } else if inode.data_bytes == inode.size {
        return Ok(Some(inode.size));
    }
    loop {
        let before = offset;
        for range in reader.ranges(&inode, offset..u64::MAX, RANGES_PER_SEARCH)? {
            if range.offset > offset {
                return Ok(Some(offset));
            }
            offset = range.end();
        }
        if offset == before {
            return Ok(Some(offset));
        }
    }
}
