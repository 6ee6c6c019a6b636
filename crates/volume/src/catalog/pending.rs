//! Data that has been accepted and is not yet in the extent map.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::space::Reservation;
use crate::store::{BLOCK_BYTES, MAX_EXTENT_BYTES};
use crate::{ExtentId, InodeId, Policy};

/// What each extent is counted as beyond its buffer.
const OVERHEAD_BYTES: u64 = 256;
/// What an extent takes in the extent map.
const ENTRY_BYTES: u64 = 64;
/// As many as can be pending.
const SPARE_BUFFERS: usize = 32;
/// More data than this gets a full-size buffer.
pub(crate) const SMALL_BUFFER_BYTES: usize = 2 * BLOCK_BYTES as usize;

/// Full-size buffers are used again, since fresh memory costs a page fault for each 4 KiB.
#[derive(Default)]
pub(crate) struct Buffers(Mutex<Vec<Vec<u8>>>);

impl Buffers {
    pub fn take(&self) -> Vec<u8> {
        self.0.lock().pop().unwrap_or_else(|| Vec::with_capacity(MAX_EXTENT_BYTES as usize))
    }

    fn put_back(&self, mut buffer: Vec<u8>) {
        let mut spare = self.0.lock();
        if buffer.capacity() == MAX_EXTENT_BYTES as usize && spare.len() < SPARE_BUFFERS {
            buffer.clear();
            spare.push(buffer);
        }
    }

    pub fn free(&self) {
        drop(std::mem::take(&mut *self.0.lock()));
    }
}

pub(crate) struct PendingExtent {
    pub data: Arc<Vec<u8>>,
    pub policy: Policy,
    /// Taken by the commit that writes it.
    pub room: Option<Reservation>,
}

/// One extent, as it is handed to a commit.
pub(crate) struct Outgoing {
    pub id: ExtentId,
    pub data: Arc<Vec<u8>>,
    pub policy: Policy,
    pub room: Reservation,
}

#[derive(Default)]
pub(crate) struct Pending {
    extents: BTreeMap<ExtentId, PendingExtent>,
    /// Files that end with a pending extent, and whose content has only been appended to since it began.
    tails: HashMap<InodeId, ExtentId>,
    /// Extents in the map, or on their way there, that no fact shows any more.
    dropped: Vec<ExtentId>,
    /// The pages of the map that those would be on, if no id were missing from it.
    dropped_from: HashSet<u64>,
    page_bytes: u64,
    pub buffers: Buffers,
    memory_bytes: u64,
    waiting_bytes: u64,
}

fn weight(data: &Vec<u8>) -> u64 {
    data.capacity() as u64 + OVERHEAD_BYTES
}

impl Pending {
    pub fn new(page_bytes: usize) -> Self {
        Self { page_bytes: page_bytes as u64, ..Self::default() }
    }

    pub fn get(&self, id: ExtentId) -> Option<&PendingExtent> {
        self.extents.get(&id)
    }

    /// With what a commit is writing now.
    pub fn memory_bytes(&self) -> u64 {
        self.memory_bytes
    }

    /// What the next commit would write.
    pub fn waiting_bytes(&self) -> u64 {
        self.waiting_bytes
    }

    pub fn dropped(&self) -> &[ExtentId] {
        &self.dropped
    }

    /// How much of the extent map the next commit is expected to dirty.
    pub fn map_bytes(&self) -> u64 {
        self.extents.len() as u64 * ENTRY_BYTES + self.dropped_from.len() as u64 * self.page_bytes
    }

    pub fn tail_of(&mut self, inode: InodeId) -> Option<(ExtentId, &mut PendingExtent)> {
        let id = *self.tails.get(&inode)?;
        Some((id, self.extents.get_mut(&id)?))
    }

    pub fn set_tail(&mut self, inode: InodeId, extent: Option<ExtentId>) {
        match extent {
            Some(extent) => self.tails.insert(inode, extent),
            None => self.tails.remove(&inode),
        };
    }

    pub(super) fn begin(&mut self, id: ExtentId, policy: Policy, room: Reservation) {
        self.extents.insert(id, PendingExtent { data: Arc::default(), policy, room: Some(room) });
        self.memory_bytes += OVERHEAD_BYTES;
        self.waiting_bytes += OVERHEAD_BYTES;
    }

    /// An empty extent takes `copy` as it is, if there is one of `bytes`.
    pub(super) fn append(&mut self, id: ExtentId, bytes: &[u8], copy: Option<Vec<u8>>) {
        let Some(extent) = self.extents.get_mut(&id) else { return };
        let data = Arc::make_mut(&mut extent.data);
        let (before, len) = (data.capacity(), data.len() + bytes.len());
        if let Some(copy) = copy.filter(|_| before == 0) {
            *data = copy;
        } else {
            if len > before.max(SMALL_BUFFER_BYTES) {
                let mut buffer = self.buffers.take();
                buffer.extend_from_slice(data);
                *data = buffer;
            }
            data.extend_from_slice(bytes);
        }
        self.memory_bytes += (data.capacity() - before) as u64;
        self.waiting_bytes += (data.capacity() - before) as u64;
    }

    /// Cuts an extent back to `len`, as an edit that failed found it.
    pub(super) fn rewind(&mut self, id: ExtentId, len: usize) {
        match self.extents.get_mut(&id) {
            Some(extent) if len > 0 => Arc::make_mut(&mut extent.data).truncate(len),
            _ => {
                // The id is given out again, and the file must not go on in another's extent.
                self.tails.retain(|_, tail| *tail != id);
                self.discard(id);
            }
        }
    }

    pub(super) fn discard(&mut self, id: ExtentId) {
        match self.extents.get(&id) {
            Some(extent) if extent.room.is_some() => {
                self.waiting_bytes -= weight(&extent.data);
                self.forget(id);
            }
            _ => {
                self.dropped.push(id);
                self.dropped_from.insert(id.0 / (self.page_bytes / ENTRY_BYTES).max(1));
            }
        }
    }

    /// Hands over what is to be written and dropped. The data stays readable until [`Self::forget`].
    pub fn freeze(&mut self) -> (Vec<Outgoing>, Vec<ExtentId>) {
        self.tails.clear();
        self.dropped_from.clear();
        self.waiting_bytes = 0;
        let outgoing = self.extents.iter_mut().filter_map(|(&id, extent)| {
            Some(Outgoing { id, room: extent.room.take()?, data: Arc::clone(&extent.data), policy: extent.policy })
        });
        (outgoing.collect(), std::mem::take(&mut self.dropped))
    }

    pub fn forget(&mut self, id: ExtentId) {
        let Some(extent) = self.extents.remove(&id) else { return };
        self.memory_bytes -= weight(&extent.data);
        Arc::into_inner(extent.data).into_iter().for_each(|buffer| self.buffers.put_back(buffer));
    }
}
