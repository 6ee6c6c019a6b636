//! Reads content. Ranges are looked up under the catalog's lock, and the devices are read outside it.

use std::ops::Range;
use std::sync::atomic::Ordering;

use crate::catalog::{Inode, Reader, Source};
use crate::engine::Engine;
use crate::ids::At;
use crate::store::Extent;
use crate::{Error, ExtentId, InodeId, Kind, Result};

const RANGES_PER_SEARCH: usize = 256;

enum Part {
    Zeros(usize),
    Bytes(Vec<u8>),
    Stored(Extent, Range<u32>),
}

pub fn stored_extent(engine: &Engine, id: ExtentId) -> Result<Extent> {
    engine.extent(id)?.ok_or_else(|| Error::Damaged(format!("data extent {}", id.0)))
}

/// Appends to `out` what is in memory at the front of `bounds`, and returns the rest.
fn plan(engine: &Engine, reader: Reader, inode: &Inode, bounds: Range<u64>, out: &mut Vec<u8>) -> Result<Vec<Part>> {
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
                    parts.push(Part::Stored(stored_extent(engine, id)?, start..start + len));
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

fn fetch(engine: &Engine, parts: Vec<Part>, out: &mut Vec<u8>) -> Result<()> {
    for part in parts {
        match part {
            Part::Zeros(len) => out.resize(out.len() + len, 0),
            Part::Bytes(bytes) => out.extend_from_slice(&bytes),
            Part::Stored(extent, wanted) => {
                engine.heat.note(&extent, wanted.end - wanted.start);
                engine.store.frames(&extent).read(wanted, out)?;
            }
        }
    }
    Ok(())
}

/// Appends up to `len` bytes to `out`. An error leaves `out` as it was.
pub fn read(engine: &Engine, at: At, id: InodeId, offset: u64, len: usize, out: &mut Vec<u8>) -> Result<()> {
    let start = out.len();
    loop {
        let reclaims = engine.reclaims.load(Ordering::SeqCst);
        let parts = engine.read(at, |reader| {
            let inode = reader.inode(id)?.require_file()?;
            out.reserve(inode.size.saturating_sub(offset).min(len as u64) as usize);
            plan(engine, reader, &inode, offset..offset.saturating_add(len as u64), out)
        });
        let Err(error) = parts.and_then(|parts| fetch(engine, parts, out)) else { return Ok(()) };
        out.truncate(start);
        // After a checkpoint, the place that was looked up may hold something else.
        if !matches!(error, Error::Damaged(_)) || engine.reclaims.load(Ordering::SeqCst) == reclaims {
            engine.store.has_lost_data.fetch_or(matches!(error, Error::Damaged(_)), Ordering::Relaxed);
            return Err(error);
        }
    }
}

/// All of a short file or link, for a caller that holds the lock.
pub fn read_locked(engine: &Engine, reader: Reader, inode: &Inode, out: &mut Vec<u8>) -> Result<()> {
    let parts = plan(engine, reader, inode, 0..4096, out)?;
    fetch(engine, parts, out)
}

pub fn read_link(engine: &Engine, reader: Reader, id: InodeId) -> Result<Vec<u8>> {
    let (inode, mut target) = (reader.inode(id)?, Vec::new());
    if inode.kind != Kind::Symlink {
        return Err(Error::Invalid("not a symbolic link"));
    }
    read_locked(engine, reader, &inode, &mut target).map(|()| target)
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
