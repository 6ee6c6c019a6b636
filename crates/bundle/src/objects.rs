//! Reads and writes objects, through memory and the local cache. Nothing unchecked comes out.

use std::collections::HashSet;
use std::io;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use crate::cache::Cache;
use crate::name::{Folder, ObjectId};
use crate::object::{CHUNK_BYTES, Object, STORED_CHUNK_BYTES, TAG_BYTES, is_fault};
use crate::store::Store;

/// A remote store is asked for whole blocks of this many chunks.
pub(crate) const BLOCK_CHUNKS: usize = 8;
const CHUNKS_IN_MEMORY: usize = 256;

pub(crate) struct Objects {
    pub store: Arc<dyn Store>,
    pub cache: Option<Arc<Cache>>,
    /// Chunks that were read alone, such as the pool's description and its roots.
    recent: quick_cache::sync::Cache<(ObjectId, usize), Arc<Vec<u8>>>,
    /// The blocks that some thread is fetching.
    fetching: Mutex<HashSet<(ObjectId, usize)>>,
    fetched: Condvar,
}

impl Objects {
    pub fn new(store: Arc<dyn Store>, cache: Option<Arc<Cache>>) -> Self {
        let recent = quick_cache::sync::Cache::new(CHUNKS_IN_MEMORY);
        Self { store, cache, recent, fetching: Mutex::default(), fetched: Condvar::new() }
    }

    /// Fills `into` with the content from `offset` on, which the object must have.
    pub fn read(&self, object: &Object, offset: usize, mut into: &mut [u8]) -> io::Result<()> {
        let chunks = offset / CHUNK_BYTES..(offset + into.len()).div_ceil(CHUNK_BYTES);
        let stored = match chunks.len() {
            1 => self
                .recent
                .get_or_insert_with(&(object.id, chunks.start), || self.get(object, &chunks).map(Arc::new))?,
            _ => Arc::new(self.get(object, &chunks)?),
        };
        let mut skipped = offset % CHUNK_BYTES;
        for chunk in stored.chunks(STORED_CHUNK_BYTES) {
            let content = chunk.get(std::mem::take(&mut skipped)..chunk.len() - TAG_BYTES).unwrap_or_default();
            let (now, later) = into.split_at_mut(content.len().min(into.len()));
            now.copy_from_slice(&content[..now.len()]);
            into = later;
        }
        if into.is_empty() { Ok(()) } else { Err(object.fault(io::ErrorKind::UnexpectedEof)) }
    }

    pub fn read_all(&self, object: &Object) -> io::Result<Vec<u8>> {
        let mut content = vec![0; object.bytes];
        self.read(object, 0, &mut content).map(|()| content)
    }

    pub fn write(&self, object: &Object, content: &[u8]) -> io::Result<()> {
        let stored = object.frame(content);
        if let Some(cache) = self.cache_for(object) {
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
        self.fetch_claimed(cache, object, blocks).map(drop)
    }

    pub fn forget_recent(&self) {
        self.recent.clear();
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
        let is_on_its_way =
            |fetching: &mut HashSet<_>| blocks.clone().any(|block| fetching.contains(&(object.id, block)));
        self.fetched.wait_while(&mut self.fetching.lock(), is_on_its_way);
        if let Some(stored) = cache.get(object, chunks) {
            return Ok(stored);
        }
        self.fetching.lock().extend(blocks.clone().map(|block| (object.id, block)));
        let (start, wanted) = ((blocks.start * BLOCK_CHUNKS * STORED_CHUNK_BYTES) as u64, object.stored_range(chunks));
        match self.fetch_claimed(cache, object, blocks) {
            Ok(stored) => Ok(stored[(wanted.start - start) as usize..(wanted.end - start) as usize].to_vec()),
            // The damage may lie beside what is wanted.
            Err(error) if is_fault(&error) => self.fetch(object, chunks),
            Err(error) => Err(error),
        }
    }

    fn fetch_claimed(&self, cache: &Cache, object: &Object, blocks: Range<usize>) -> io::Result<Vec<u8>> {
        let chunks = chunks_of(object, &blocks);
        let stored = self.fetch(object, &chunks).inspect(|stored| cache.put(object, &chunks, stored));
        self.fetching.lock().retain(|(id, block)| *id != object.id || !blocks.contains(block));
        self.fetched.notify_all();
        stored
    }

    /// A wipe must find every old root, so none is kept there.
    fn cache_for(&self, object: &Object) -> Option<&Cache> {
        self.cache.as_deref().filter(|_| object.folder != Folder::Roots)
    }
}

fn chunks_of(object: &Object, blocks: &Range<usize>) -> Range<usize> {
    blocks.start * BLOCK_CHUNKS..(blocks.end * BLOCK_CHUNKS).min(object.chunks().end)
}
