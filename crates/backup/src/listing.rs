//! Cursors over a directory's entries and a file's pieces, which hold one batch at a time.

use std::collections::VecDeque;

use cameleon_volume::{Entry, InodeId, Piece, Result, View};

const BATCH: usize = 256;

/// A directory's entries, by name.
pub(crate) struct Entries<'a> {
    view: &'a View,
    directory: InodeId,
    batch: VecDeque<Entry>,
    last_name: Option<Vec<u8>>,
    exhausted: bool,
}

impl<'a> Entries<'a> {
    pub(crate) fn new(view: &'a View, directory: InodeId) -> Self {
        Self { view, directory, batch: VecDeque::new(), last_name: None, exhausted: false }
    }

    pub(crate) fn take(&mut self) -> Result<Option<Entry>> {
        self.refill()?;
        Ok(self.batch.pop_front())
    }

    /// Skips the entries before `name`, and tells which inode has that name.
    pub(crate) fn advance_to(&mut self, name: &[u8]) -> Result<Option<InodeId>> {
        loop {
            self.refill()?;
            match self.batch.front() {
                Some(entry) if entry.name.as_slice() < name => self.batch.pop_front(),
                entry => {
                    return Ok(entry.filter(|entry| entry.name == name).map(|entry| entry.inode));
                }
            };
        }
    }

    fn refill(&mut self) -> Result<()> {
        if !self.batch.is_empty() || self.exhausted {
            return Ok(());
        }
        let list = |limit| self.view.entries(self.directory, self.last_name.as_deref(), limit).map(|got| (got, limit));
        // The entries just before a damaged page can still be had singly.
        let (batch, limit) = list(BATCH).or_else(|_| list(1))?;
        self.exhausted = batch.len() < limit;
        self.last_name = batch.last().map(|entry| entry.name.clone());
        self.batch = batch.into();
        Ok(())
    }
}

/// A file's pieces, read front to back.
pub(crate) struct Pieces<'a> {
    view: &'a View,
    file: InodeId,
    batch: VecDeque<Piece>,
    exhausted: bool,
}

impl<'a> Pieces<'a> {
    pub(crate) fn new(view: &'a View, file: InodeId) -> Self {
        Self { view, file, batch: VecDeque::new(), exhausted: false }
    }

    /// The first data at or after `offset`, which must not be less than in the call before.
    pub(crate) fn at_or_after(&mut self, offset: u64) -> Result<Option<Piece>> {
        while self.batch.pop_front_if(|piece| piece.offset + piece.len <= offset).is_some() {}
        if self.batch.is_empty() && !self.exhausted {
            self.batch = self.view.pieces(self.file, offset, BATCH)?.into();
            self.exhausted = self.batch.is_empty();
        }
        Ok(self.batch.front().map(|piece| {
            let skipped = offset.saturating_sub(piece.offset);
            Piece {
                offset: piece.offset + skipped,
                len: piece.len - skipped,
                source: piece.source.map(|(extent, start)| (extent, start + skipped)),
            }
        }))
    }
}

/// Whether `name` is one step down from a directory, on this volume and on any host.
pub(crate) fn is_safe_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.contains(&b'/') && !name.contains(&0)
}
