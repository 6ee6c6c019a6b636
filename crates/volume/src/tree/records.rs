//! The sorted records of one page, packed into one buffer so that a copy is cheap.

use super::MAX_KEY_BYTES;
use crate::Result;
use crate::codec::{Decoder, Encode};

/// What a record is counted as beyond its key and value.
const RECORD_OVERHEAD_BYTES: usize = 6;

#[derive(Clone, Copy)]
struct Slot {
    start: u32,
    key_len: u32,
    value_len: u32,
}

impl Slot {
    fn weight(self) -> usize {
        (self.key_len + self.value_len) as usize + RECORD_OVERHEAD_BYTES
    }
}

/// The first bytes of a key of `len` bytes at the start of `bytes`, as a number that sorts as they do.
/// Nearly all keys differ within them, and comparing it needs no call.
#[inline(always)]
fn head(bytes: &[u8], len: usize) -> u128 {
    let padded = || {
        let mut padded = [0; 16];
        padded[..bytes.len()].copy_from_slice(bytes);
        padded
    };
    let number = u128::from_be_bytes(bytes.first_chunk().copied().unwrap_or_else(padded));
    number & !u128::MAX.unbounded_shr(8 * len.min(16) as u32)
}

/// Grows by a quarter. Most pages get one change, and doubling for it would double the memory of all that are dirty.
fn make_room<T>(items: &mut Vec<T>, count: usize) {
    if items.capacity() - items.len() < count {
        items.reserve_exact(count.max(items.len() / 4));
    }
}

/// Records in key order. Replaced ones lie in the buffer until it is half waste.
#[derive(Clone, Default)]
pub(super) struct Records {
    buffer: Vec<u8>,
    slots: Vec<Slot>,
    weight: usize,
}

impl Drop for Records {
    fn drop(&mut self) {
        crate::seal::erase(&mut self.buffer);
    }
}

impl Records {
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// An upper bound of the encoded size.
    pub fn weight(&self) -> usize {
        self.weight
    }

    pub fn memory_bytes(&self) -> usize {
        self.buffer.capacity() + self.slots.capacity() * size_of::<Slot>()
    }

    fn key_in(&self, slot: Slot) -> &[u8] {
        &self.buffer[slot.start as usize..][..slot.key_len as usize]
    }

    pub fn key(&self, index: usize) -> &[u8] {
        self.key_in(self.slots[index])
    }

    pub fn value(&self, index: usize) -> &[u8] {
        let slot = self.slots[index];
        &self.buffer[(slot.start + slot.key_len) as usize..][..slot.value_len as usize]
    }

    pub fn search(&self, key: &[u8]) -> Result<usize, usize> {
        let wanted = head(key, key.len());
        self.slots.binary_search_by(|slot| {
            let found = head(&self.buffer[slot.start as usize..], slot.key_len as usize);
            found.cmp(&wanted).then_with(|| self.key_in(*slot).cmp(key))
        })
    }

    pub fn insert(&mut self, index: usize, key: &[u8], value: &[u8]) {
        if self.buffer.len() > 2 * self.weight + 1024 {
            *self = self.copy_of(0..self.len());
        }
        let slot = Slot { start: self.buffer.len() as u32, key_len: key.len() as u32, value_len: value.len() as u32 };
        make_room(&mut self.buffer, key.len() + value.len());
        make_room(&mut self.slots, 1);
        self.buffer.extend_from_slice(key);
        self.buffer.extend_from_slice(value);
        self.weight += slot.weight();
        self.slots.insert(index, slot);
    }

    pub fn replace(&mut self, index: usize, key: &[u8], value: &[u8]) {
        let slot = self.slots[index];
        if (slot.key_len as usize, slot.value_len as usize) == (key.len(), value.len()) {
            let (old_key, old_value) = self.buffer[slot.start as usize..].split_at_mut(key.len());
            old_key.copy_from_slice(key);
            old_value[..value.len()].copy_from_slice(value);
        } else {
            self.remove(index);
            self.insert(index, key, value);
        }
    }

    pub fn remove(&mut self, index: usize) {
        self.weight -= self.slots.remove(index).weight();
    }

    pub fn append(&mut self, other: &Self) {
        for index in 0..other.len() {
            self.insert(self.len(), other.key(index), other.value(index));
        }
    }

    fn copy_of(&self, range: std::ops::Range<usize>) -> Self {
        let mut copy = Self::default();
        copy.buffer.reserve(self.slots[range.clone()].iter().map(|slot| slot.weight()).sum());
        copy.slots.reserve(range.len());
        for index in range {
            copy.insert(copy.len(), self.key(index), self.value(index));
        }
        copy
    }

    /// Moves the upper half by weight out. There must be two records at least.
    pub fn split(&mut self) -> Self {
        let mut lower = 0;
        let within_half = self.slots.iter().take_while(|slot| {
            lower += slot.weight();
            lower <= self.weight / 2
        });
        let middle = within_half.count().clamp(1, self.len() - 1);
        let upper = self.copy_of(middle..self.len());
        *self = self.copy_of(0..middle);
        upper
    }

    /// Lengths, key suffixes and values each stand together, since like compresses with like.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let mut suffixes = Vec::with_capacity(self.weight / 2);
        let mut previous: &[u8] = &[];
        out.put(self.len() as u64);
        for &slot in &self.slots {
            let key = self.key_in(slot);
            let shared = key.iter().zip(previous).take_while(|(new, old)| new == old).count();
            out.put(shared as u64);
            out.put((key.len() - shared) as u64);
            out.put(slot.value_len.into());
            suffixes.extend_from_slice(&key[shared..]);
            previous = key;
        }
        out.put_bytes(&suffixes);
        (0..self.len()).for_each(|index| out.extend_from_slice(self.value(index)));
    }

    pub fn decode(input: &mut Decoder) -> Result<Self> {
        let lengths = input.list(|input| {
            let shared = input.at_most(MAX_KEY_BYTES as u64)?;
            let own = input.at_most(MAX_KEY_BYTES as u64 - shared)?;
            Ok((shared as usize, own as usize, input.number::<u32>()?))
        })?;
        let total: u64 = lengths.iter().map(|&(shared, own, value)| (shared + own) as u64 + u64::from(value)).sum();
        input.require(total <= crate::store::MAX_BLOB_BYTES)?;
        let mut suffixes = Decoder::new(input.bytes()?, "page");
        let mut records = Self::default();
        records.buffer.reserve_exact(total as usize);
        records.slots.reserve_exact(lengths.len());
        let mut key = Vec::new();
        for (shared, own, value_len) in lengths {
            let suffix = suffixes.take(own)?;
            input.require(records.len() == 0 || key.get(shared..).is_some_and(|old| suffix > old))?;
            key.truncate(shared);
            key.extend_from_slice(suffix);
            records.insert(records.len(), &key, input.take(value_len as usize)?);
        }
        Ok(records)
    }
}
