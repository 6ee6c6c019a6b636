//! A file as a `.zst` stream. Blocks that are stored as zstd frames go out as they are.

use crate::catalog::Source;
use crate::state::StateView;
use crate::state::read::read_from;
use crate::store::{BLOCK_BYTES, zstd_frame};
use crate::{Compression, Error, InodeId, Result};

pub fn stream(view: &StateView, id: InodeId, sink: &mut dyn FnMut(&[u8]) -> bool) -> Result<()> {
    let view = view.frozen_for(id)?;
    let size = view.with(|reader| reader.inode(id))?.require_file()?.size;
    let mut offset = 0;
    loop {
        let (frame, len) = frame_at(&view, id, offset)?;
        offset += len;
        if !sink(&frame) {
            return Err(Error::Cancelled);
        } else if offset >= size || len == 0 {
            return Ok(());
        }
    }
}

/// A frame that starts at `offset`, and the length of its content.
fn frame_at(view: &StateView, id: InodeId, offset: u64) -> Result<(Vec<u8>, u64)> {
    let state = &view.state;
    let range = view.with(|reader| reader.ranges(&reader.inode(id)?, offset..u64::MAX, 1))?.pop();
    let mut wanted = u64::from(BLOCK_BYTES);
    if let Some(range) = range {
        wanted = wanted.min(if range.offset > offset { range.offset - offset } else { range.len() });
        if let Source::Extent { id, start, len } = range.source
            && range.offset == offset
            && let Some(extent) = state.extents.get(id)?
            && let Some(held) = extent.spans.locate(start..start + len)
            && let Some(block) = extent.blocks().find(|block| block.plain.contains(&held.start))
        {
            wanted = wanted.min((block.plain.end - held.start).into());
            if block.is_compressed
                && extent.compression() == Compression::Zstd
                && wanted == block.plain.len() as u64
                && let Ok(frame) = state.store.frames(&extent).compressed_block(&block)
            {
                return Ok((frame, wanted));
            }
        }
    }
    let (plain, mut frame) = (read_from(view, id, offset, wanted as usize)?, Vec::new());
    zstd_frame(&plain, &mut frame).ok_or(Error::Invalid("the compressor has no memory"))?;
    Ok((frame, plain.len() as u64))
}
