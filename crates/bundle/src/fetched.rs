//! What was fetched ahead and is not read yet. It is checked already, so a reader only has to copy it.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::name::ObjectId;

/// A little more than one reader's lead.
const MAX_BYTES: usize = 48 << 20;

/// Some chunks of an object, as they are stored.
pub(crate) struct Piece {
    pub object: ObjectId,
    pub chunks: Range<usize>,
    pub stored: Vec<u8>,
}

/// Oldest first.
#[derive(Default)]
pub(crate) struct Fetched(Mutex<VecDeque<Arc<Piece>>>);

impl Fetched {
    pub fn add(&self, piece: Arc<Piece>) {
        let mut pieces = self.0.lock();
        pieces.push_back(piece);
        let mut bytes: usize = pieces.iter().map(|piece| piece.stored.len()).sum();
        while let Some(oldest) = pieces.pop_front_if(|_| bytes > MAX_BYTES) {
            bytes -= oldest.stored.len();
        }
    }

    pub fn find(&self, object: ObjectId, chunk: usize) -> Option<Arc<Piece>> {
        self.0.lock().iter().find(|piece| piece.object == object && piece.chunks.contains(&chunk)).cloned()
    }

    pub fn remove(&self, piece: &Arc<Piece>) {
        self.0.lock().retain(|other| !Arc::ptr_eq(other, piece));
    }

    pub fn clear(&self) {
        self.0.lock().clear();
    }
}
