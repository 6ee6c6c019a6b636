//! The records that give one file its content, with only the bytes that the receiver lacks.

use cameleon_volume::{Error as VolumeError, InodeId, Piece};

use super::Subtree;
use super::output::Output;
use super::shared::{Search, SharedData};
use crate::Result;
use crate::listing::Pieces;
use crate::stream::{Handle, MAX_WRITE_BYTES, Record};

pub(super) struct ContentSender<'a> {
    new: &'a Subtree,
    base: Option<&'a Subtree>,
    shared: SharedData<'a>,
}

impl<'a> ContentSender<'a> {
    pub(super) fn new(new: &'a Subtree, base: Option<&'a Subtree>) -> Self {
        Self { new, base, shared: SharedData::new(new, base) }
    }

    /// Brings a file up to date, but for its size. It starts empty unless it is `in_base`.
    pub(super) fn send(&mut self, output: &mut Output<'_>, file: Handle, inode: InodeId, in_base: bool) -> Result<()> {
        let mut after = Pieces::new(&self.new.view, inode);
        let mut before = self.base.filter(|_| in_base).map(|base| Pieces::new(&base.view, inode));
        let mut offset = 0;
        loop {
            let next = after.at_or_after(offset)?;
            let former = before.as_mut().map(|before| before.at_or_after(offset)).transpose()?.flatten();
            offset = match (next, former) {
                (None, None) => break,
                (Some(next), Some(former)) if self.is_unchanged(inode, &next, &former)? => {
                    next.offset + next.len.min(former.len)
                }
                (Some(next), Some(former)) if former.offset < next.offset => {
                    output.put(&Record::Punch { file, offset: former.offset, len: next.offset - former.offset })?;
                    next.offset
                }
                (None, Some(former)) => {
                    output.put(&Record::Punch { file, offset: former.offset, len: former.len })?;
                    former.offset + former.len
                }
                (Some(next), _) => next.offset + self.send_start_of(output, file, inode, &next)?,
            };
        }
        self.shared.finish_file(inode, file);
        Ok(())
    }

    /// Sends as much of a piece as one record holds, and returns that length.
    fn send_start_of(&mut self, output: &mut Output<'_>, file: Handle, inode: InodeId, piece: &Piece) -> Result<u64> {
        let offset = piece.offset;
        match self.shared.search(output, piece)? {
            Search::Held { len, side, source, source_offset } => {
                output.put(&Record::Share { file, offset, len, side, source, source_offset })?;
                Ok(len)
            }
            Search::Missing { len } => {
                let bytes = self.new.view.read(inode, offset, len.min(MAX_WRITE_BYTES as u64) as usize)?;
                if bytes.is_empty() {
                    return Err(VolumeError::Malformed("content range").into());
                }
                output.put(&Record::Write { file, offset, bytes: &bytes })?;
                let len = bytes.len() as u64;
                self.shared.note_sent(file, &Piece { offset, len, source: piece.source });
                Ok(len)
            }
        }
    }

    /// Whether two pieces agree as far as both reach. Only inline ones, which are small, are read.
    fn is_unchanged(&self, inode: InodeId, next: &Piece, former: &Piece) -> Result<bool> {
        let is_in_place = (next.offset, next.source) == (former.offset, former.source);
        let Some(base) = self.base.filter(|_| is_in_place) else { return Ok(false) };
        let read = |tree: &Subtree| tree.view.read(inode, next.offset, next.len.min(former.len) as usize);
        Ok(next.source.is_some() || read(self.new)? == read(base)?)
    }
}
