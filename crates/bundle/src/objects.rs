//! Reads and writes objects, through memory and the local cache. Nothing unchecked comes out.

use std::collections::HashSet;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use crate::cache::Cache;
use crate::fetched::{Fetched, Piece};
use crate::name::{Folder, ObjectId};
use crate::object::{CHUNK_BYTES, Object, STORED_CHUNK_BYTES, copy_content, is_fault};
use crate::store::Store;

/// A remote store is asked for whole blocks of this many chunks.
const BLOCK_CHUNKS: usize = 8;
pub(crate) const BLOCK_BYTES: usize = BLOCK_CHUNKS * CHUNK_BYTES;
const CHUNKS_IN_MEMORY: usize = 256;

pub(crate) struct Objects {
    pub store: Arc<dyn Store>,
    pub cache: Option<Arc<Cache>>,
    /// Chunks that were read alone, such as the pool's description and its roots.
    recent: quick_cache::sync::Cache<(ObjectId, usize), Arc<Vec<u8>>>,
    /// The blocks that some thread is fetching.
    fetching: Mutex<HashSet<(ObjectId, usize)>>,
    arrived: Condvar,
    ahead: Fetched,
}

impl Objects {
    pub fn new(store: Arc<dyn Store>, cache: Option<Arc<Cache>>) -> Self {
        let recent = quick_cache::sync::Cache::new(CHUNKS_IN_MEMORY);
        Self { store, cache, recent, fetching: Mutex::default(), arrived: Condvar::new(), ahead: Fetched::default() }
    }

    /// Fills `into` with the content from `offset` on, which the object must have.
    pub fn read(&self, object: &Object, mut offset: usize, mut into: &mut [u8]) -> io::Result<()> {
        while !into.is_empty()
            && let Some(piece) = self.piece_ahead(object, offset / CHUNK_BYTES)
        {
            let skipped = offset - piece.chunks.start * CHUNK_BYTES;
            let copied = copy_content(&piece.stored, skipped, into);
            if copied == 0 || offset + copied >= object.bytes.min(piece.chunks.end * CHUNK_BYTES) {
                self.ahead.remove(&piece);
            }
            (offset, into) = (offset + copied, &mut into[copied..]);
        }
        let chunks = offset / CHUNK_BYTES..(offset + into.len()).div_ceil(CHUNK_BYTES);
        let stored = match chunks.len() {
            _ if into.is_empty() => return Ok(()),
            1 => self
                .recent
                .get_or_insert_with(&(object.id, chunks.start), || self.get(object, &chunks).map(Arc::new))?,
            _ => Arc::new(self.get(object, &chunks)?),
        };
        let is_whole = copy_content(&stored, offset % CHUNK_BYTES, into) == into.len();
        if is_whole { Ok(()) } else { Err(object.fault(io::ErrorKind::UnexpectedEof)) }
    }

    pub fn read_all(&self, object: &Object) -> io::Result<Vec<u8>> {
        let mut content = vec![0; object.bytes];
        self.read(object, 0, &mut content).map(|()| content)
    }

    pub fn write(&self, object: &Object, content: Vec<u8>, keeps_copy: bool) -> io::Result<()> {
        let stored = object.frame(content);
        if let Some(cache) = self.cache_for(object).filter(|_| keeps_copy) {
            cache.put(object, &object.chunks(), &stored);
        }
        if object.chunks().len() == 1 {
            self.recent.insert((object.id, 0), Arc::new(stored.clone()));
        }
        self.store.put(&object.key(), stored)
    }

    /// Brings these blocks into the cache, unless they are there or on their way.
    pub fn prefetch(&self, object: &Object, blocks: Range<usize>) -> io::Result<()> {
        let Some(cache) = self.cache_for(object) else { return Ok(()) };
        let mut fetching = self.fetching.lock();
        let is_wanted = |block: &usize| {
            !fetching.contains(&(object.id, *block))
                && !cache.seems_to_have(object, &chunks_of(object, &(*block..block + 1)))
        };
        let Some(first) = blocks.clone().find(is_wanted) else { return Ok(()) };
        let blocks = first..blocks.rev().find(is_wanted).unwrap_or(first) + 1;
        fetching.extend(blocks.clone().map(|block| (object.id, block)));
        drop(fetching);
        let chunks = chunks_of(object, &blocks);
        let outcome = self.fetch(object, &chunks).map(|stored| {
            let piece = Arc::new(Piece { object: object.id, chunks, stored });
            cache.put(object, &piece.chunks, &piece.stored);
            self.ahead.add(piece);
        });
        self.release(object, &blocks);
        outcome
    }

    pub fn forget_recent(&self) {
        self.recent.clear();
        self.ahead.clear();
    }

    /// The chunks as they are stored, from the store itself.
    pub fn fetch(&self, object: &Object, chunks: &Range<usize>) -> io::Result<Vec<u8>> {
        let stored = self.store.get(&object.key(), object.stored_range(chunks));
        let stored = stored.map_err(|error| if is_fault(&error) { object.fault(error.kind()) } else { error })?;
        object.check(chunks, &stored).map(|()| stored)
    }

    fn get(&self, object: &Object, chunks: &Range<usize>) -> io::Result<Vec<u8>> {
        let Some(cache) = self.cache_for(object) else { return self.fetch(object, chunks) };
        let blocks = chunks.start / BLOCK_CHUNKS..chunks.end.div_ceil(BLOCK_CHUNKS);
        self.wait_for(object, &blocks);
        if let Some(stored) = cache.get(object, chunks) {
            return Ok(stored);
        }
        self.fetching.lock().extend(blocks.clone().map(|block| (object.id, block)));
        let (start, wanted) = ((blocks.start * BLOCK_CHUNKS * STORED_CHUNK_BYTES) as u64, object.stored_range(chunks));
        let whole = chunks_of(object, &blocks);
        let outcome = self.fetch(object, &whole).inspect(|stored| cache.put(object, &whole, stored));
        self.release(object, &blocks);
        match outcome {
            Ok(stored) => Ok(stored[(wanted.start - start) as usize..(wanted.end - start) as usize].to_vec()),
            // The damage may lie beside what is wanted.
            Err(error) if is_fault(&error) => self.fetch(object, chunks),
            Err(error) => Err(error),
        }
    }

    fn piece_ahead(&self, object: &Object, chunk: usize) -> Option<Arc<Piece>> {
        self.cache_for(object)?;
        self.ahead.find(object.id, chunk).or_else(|| {
            self.wait_for(object, &(chunk / BLOCK_CHUNKS..chunk / BLOCK_CHUNKS + 1));
            self.ahead.find(object.id, chunk)
        })
    }

    /// Until no thread is fetching any of these blocks.
    fn wait_for(&self, object: &Object, blocks: &Range<usize>) {
        let is_on_its_way =
            |fetching: &mut HashSet<_>| blocks.clone().any(|block| fetching.contains(&(object.id, block)));
        self.arrived.wait_while(&mut self.fetching.lock(), is_on_its_way);
    }

    fn release(&self, object: &Object, blocks: &Range<usize>) {
        self.fetching.lock().retain(|(id, block)| *id != object.id || !blocks.contains(block));
        self.arrived.notify_all();
    }

    /// A wipe must find every old root, so none is kept there.
    fn cache_for(&self, object: &Object) -> Option<&Cache> {
        self.cache.as_deref().filter(|_| object.folder != Folder::Roots)
    }
}

fn chunks_of(object: &Object, blocks: &Range<usize>) -> Range<usize> {
    blocks.start * BLOCK_CHUNKS..(blocks.end * BLOCK_CHUNKS).min(object.chunks().end)
}
