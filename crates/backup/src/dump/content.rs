//! Reads one file's data, with zeros in place of what is damaged.

use std::io;
use std::ops::Range;

use cameleon_volume::{Error as VolumeError, InodeId, Progress, View};

use super::{DumpReport, Item};
use crate::error::go_on;
use crate::{Error, Result};

const CHUNK_BYTES: u64 = 1 << 20;
/// After a failed read, the step in which the rest of the chunk is saved.
const SALVAGE_BYTES: usize = 4096;

pub(super) struct Content<'a> {
    view: &'a View,
    inode: InodeId,
    size: u64,
    progress: Progress<'a>,
    /// Counts from the start of the dump.
    saved_bytes: u64,
    /// The first unreadable offset, and the cause.
    damage: Option<(u64, VolumeError)>,
}

impl<'a> Content<'a> {
    pub(super) fn new(view: &'a View, file: &Item, progress: Progress<'a>, saved_bytes: u64) -> Self {
        Self { view, inode: file.inode, size: file.metadata.size, progress, saved_bytes, damage: None }
    }

    /// The first run of data at or after `offset`.
    pub(super) fn next_run(&mut self, offset: u64) -> Option<Range<u64>> {
        if offset >= self.size {
            return None;
        }
        let run = self.view.next_data(self.inode, offset).and_then(|start| {
            let Some(start) = start else { return Ok(None) };
            Ok(Some(start..self.view.next_hole(self.inode, start)?.unwrap_or(self.size)))
        });
        // Where the map of holes is damaged, reading shows what is left.
        run.unwrap_or(Some(offset..self.size)).filter(|run| !run.is_empty())
    }

    /// Hands every byte of `run` to `write`, in order and with its offset.
    pub(super) fn copy(&mut self, run: Range<u64>, write: &mut dyn FnMut(u64, &[u8]) -> io::Result<()>) -> Result<()> {
        let mut offset = run.start;
        while offset < run.end {
            go_on(self.progress, self.saved_bytes)?;
            let len = (run.end - offset).min(CHUNK_BYTES);
            let mut bytes = match self.view.read(self.inode, offset, len as usize) {
                Ok(bytes) => {
                    self.saved_bytes += len;
                    bytes
                }
                Err(_) => self.salvage(offset, len as usize),
            };
            bytes.resize(len as usize, 0);
            write(offset, &bytes).map_err(Error::Write)?;
            offset += len;
        }
        Ok(())
    }

    pub(super) fn report(self, path: &[u8], report: &mut DumpReport) {
        report.content_bytes = self.saved_bytes;
        if let Some((offset, error)) = self.damage {
            report.note_lost(path, format!("saved with zeros for unreadable parts, from byte {offset}: {error}"));
        }
    }

    fn salvage(&mut self, start: u64, len: usize) -> Vec<u8> {
        let mut chunk = vec![0; len];
        for (offset, part) in (start..).step_by(SALVAGE_BYTES).zip(chunk.chunks_mut(SALVAGE_BYTES)) {
            match self.view.read(self.inode, offset, part.len()) {
                Ok(bytes) => {
                    part[..bytes.len()].copy_from_slice(&bytes);
                    self.saved_bytes += bytes.len() as u64;
                }
                Err(error) => {
                    self.damage.get_or_insert((offset, error));
                }
            }
        }
        chunk
    }
}
