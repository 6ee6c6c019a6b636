//! Finds data that the receiver holds already: in the base, or from earlier in the stream.
//!
//! An index of bounded size maps parts of extents to files. What it lacks is looked for among the
//! extent's sharers. A clone has its data at the same offset, which is found without the index, so
//! only data that moved within very large files can go unnoticed and be sent again.

use std::collections::{BTreeMap, HashMap, HashSet};

use cameleon_volume::{ExtentId, InodeId, Piece, View};

use super::Subtree;
use super::output::Output;
use crate::Result;
use crate::listing::Pieces;
use crate::stream::{Handle, Side};

/// About 16 MiB.
const MAX_INDEXED_PIECES: usize = 1 << 17;
/// How many overlapping parts of one extent a search looks through.
const MAX_OVERLAPS: usize = 64;

/// What is known about the first `len` bytes of a piece.
pub(super) enum Search {
    Held { len: u64, side: Side, source: Handle, source_offset: u64 },
    Missing { len: u64 },
}

/// A file whose data the receiver has. One in the base gets a handle only if it is used.
#[derive(Clone, Copy)]
enum Holder {
    InBase(InodeId),
    Sent(Handle),
}

#[derive(Clone, Copy)]
struct Holding {
    holder: Holder,
    offset: u64,
    len: u64,
}

pub(super) struct SharedData<'a> {
    new: &'a Subtree,
    base: Option<&'a Subtree>,
    index: BTreeMap<(ExtentId, u64), Holding>,
    indexed_files: HashSet<(Side, InodeId)>,
    /// Whether some data that was sent is not in the index.
    overflowed: bool,
    /// The files that brought data of their own.
    sent_files: HashMap<InodeId, Handle>,
    last_sender: Option<Handle>,
}

impl<'a> SharedData<'a> {
    pub(super) fn new(new: &'a Subtree, base: Option<&'a Subtree>) -> Self {
        Self {
            new,
            base,
            index: BTreeMap::new(),
            indexed_files: HashSet::new(),
            overflowed: false,
            sent_files: HashMap::new(),
            last_sender: None,
        }
    }

    pub(super) fn note_sent(&mut self, file: Handle, piece: &Piece) {
        if piece.source.is_some() {
            self.last_sender = Some(file);
            self.insert(Holder::Sent(file), piece);
        }
    }

    pub(super) fn finish_file(&mut self, inode: InodeId, file: Handle) {
        if self.last_sender == Some(file) {
            self.sent_files.insert(inode, file);
        }
        if self.is_full() {
            self.index.clear();
            self.indexed_files.clear();
            self.overflowed = true;
        }
    }

    pub(super) fn search(&mut self, output: &mut Output<'_>, piece: &Piece) -> Result<Search> {
        let Some((extent, start)) = piece.source else {
            return Ok(Search::Missing { len: piece.len });
        };
        let holding = match self.look_up(extent, start) {
            None if self.base.is_some() || self.overflowed => self.ask_sharers(extent, start, piece.offset)?,
            holding => holding,
        };
        let Some(Holding { holder, offset: source_offset, len }) = holding else {
            let next_held = self.index.range((extent, start)..(extent, start + piece.len)).next();
            return Ok(Search::Missing { len: next_held.map_or(piece.len, |((_, next), _)| next - start) });
        };
        let len = len.min(piece.len);
        let (side, source) = match holder {
            Holder::InBase(inode) => (Side::Base, output.find_in_base(inode)?),
            Holder::Sent(handle) => (Side::New, Some(handle)),
        };
        Ok(source.map_or(Search::Missing { len }, |source| Search::Held { len, side, source, source_offset }))
    }

    fn look_up(&self, extent: ExtentId, start: u64) -> Option<Holding> {
        self.index.range((extent, 0)..=(extent, start)).rev().take(MAX_OVERLAPS).find_map(|((_, from), holding)| {
            let skipped = start - from;
            let rest = holding.len.checked_sub(skipped).filter(|rest| *rest > 0)?;
            Some(Holding { holder: holding.holder, offset: holding.offset + skipped, len: rest })
        })
    }

    fn ask_sharers(&mut self, extent: ExtentId, start: u64, offset: u64) -> Result<Option<Holding>> {
        for inode in self.new.view.sharers(extent)? {
            let in_base = match self.base {
                Some(base) if base.link_to(inode)?.is_some() => Some((Side::Base, &base.view, Holder::InBase(inode))),
                _ => None,
            };
            let sent = self.sent_files.get(&inode).map(|handle| (Side::New, &self.new.view, Holder::Sent(*handle)));
            for (side, view, holder) in in_base.into_iter().chain(sent) {
                if self.indexed_files.insert((side, inode)) {
                    self.insert_file(view, inode, holder)?;
                }
                if let Some(holding) = self.look_up(extent, start) {
                    return Ok(Some(holding));
                }
                if self.is_full()
                    && let Some(twin) = Pieces::new(view, inode).at_or_after(offset)?
                    && twin.source == Some((extent, start))
                {
                    return Ok(Some(Holding { holder, offset: twin.offset, len: twin.len }));
                }
            }
        }
        Ok(None)
    }

    fn insert_file(&mut self, view: &View, inode: InodeId, holder: Holder) -> Result<()> {
        let mut pieces = Pieces::new(view, inode);
        let mut offset = 0;
        while !self.is_full()
            && let Some(piece) = pieces.at_or_after(offset)?
        {
            self.insert(holder, &piece);
            offset = piece.offset + piece.len;
        }
        Ok(())
    }

    fn insert(&mut self, holder: Holder, piece: &Piece) {
        let Some(source) = piece.source.filter(|_| !self.is_full()) else { return };
        let holding = Holding { holder, offset: piece.offset, len: piece.len };
        let slot = self.index.entry(source).or_insert(holding);
        if slot.len < holding.len {
            *slot = holding;
        }
    }

    fn is_full(&self) -> bool {
        self.index.len() >= MAX_INDEXED_PIECES
    }
}
