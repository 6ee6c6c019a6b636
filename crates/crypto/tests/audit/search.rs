//! What someone who holds the devices and the passphrase can find.
//!
//! [`by_pointers`] has only the devices and the reader. [`by_any_key`] is given more than anyone
//! has: every frame and journal sector that was ever sealed, with its bounds, nonce and context, as
//! if no freed space had been reused or discarded. It takes any 32 consecutive bytes that it can see
//! for a key, and goes on until nothing more opens. A key opens only what it sealed, so looking it
//! up among the keys that were used comes to the same as trying it on everything.

use std::collections::{BTreeSet, HashMap, HashSet};

use cameleon_pool::fake::FakeDevice;

use crate::reader::{Key, Root, State, decrypt, unpack};
use crate::rig::{Rig, Sealed, from_outside};

/// Secret content is made of tokens: this mark and twelve hexadecimal digits.
pub const CONTENT_MARK: &[u8; 4] = b"HUSH";
/// Secret names start with this.
pub const NAME_MARK: &str = "hush-name";

const CHAIN_HEAD_BYTES: usize = 17;

pub type Token = [u8; 16];

pub fn tokens_in(bytes: &[u8]) -> impl Iterator<Item = Token> {
    let marked = bytes.array_windows().filter(|window: &&Token| window.starts_with(CONTENT_MARK));
    marked.filter(|token| token[4..].iter().all(u8::is_ascii_hexdigit)).copied()
}

#[derive(Default)]
pub struct Loot {
    pub tokens: BTreeSet<Token>,
    pub has_name: bool,
    /// Of the digests that were sought.
    pub digests: BTreeSet<Key>,
}

impl Loot {
    pub fn is_empty(&self) -> bool {
        self.tokens.is_empty() && !self.has_name && self.digests.is_empty()
    }
}

/// Finds tokens, names, digests and keys in one pass.
struct Sieve {
    /// By the first two bytes.
    may_start: Vec<bool>,
    digests: HashSet<Key>,
    loot: Loot,
}

impl Sieve {
    fn new<'a>(digests: &'a BTreeSet<Key>, keys: impl Iterator<Item = &'a Key>) -> Self {
        let mut may_start = vec![false; 1 << 16];
        let marks = [&CONTENT_MARK[..], NAME_MARK.as_bytes()];
        for start in keys.chain(digests).map(|key| &key[..]).chain(marks) {
            may_start[usize::from(start[0]) << 8 | usize::from(start[1])] = true;
        }
        Self { may_start, digests: digests.iter().copied().collect(), loot: Loot::default() }
    }

    /// Returns what may be keys.
    fn sift(&mut self, bytes: &[u8]) -> Vec<Key> {
        let mut keys = Vec::new();
        for at in 1..bytes.len() {
            if self.may_start[usize::from(bytes[at - 1]) << 8 | usize::from(bytes[at])] {
                let rest = &bytes[at - 1..];
                self.loot.tokens.extend(tokens_in(&rest[..rest.len().min(size_of::<Token>())]));
                self.loot.has_name |= rest.starts_with(NAME_MARK.as_bytes());
                keys.extend(rest.first_chunk::<32>());
            }
        }
        self.loot.digests.extend(keys.iter().filter(|key| self.digests.contains(*key)));
        keys
    }
}

/// Follows every slot's root, old or new, to all that it names.
pub fn by_pointers(devices: &[FakeDevice], digests: &BTreeSet<Key>) -> Loot {
    let (pool, mut sieve) = (from_outside(devices), Sieve::new(digests, [].iter()));
    let roots: BTreeSet<_> = pool.slots().into_iter().map(|slot| slot.root).collect();
    for state in roots.iter().filter_map(|root| State::load(&pool, &Root::parse(root))) {
        let pages = state.pages.iter().filter_map(|page| page.content(&pool));
        let data = state.named_extents.iter().filter_map(|extent| extent.held(&pool));
        let records = state.catalog.iter().flat_map(|(key, value)| [key.clone(), value.clone()]);
        pages.chain(data).chain(records).for_each(|bytes| _ = sieve.sift(&bytes));
    }
    sieve.loot
}

/// The bytes of an opened frame, and all that they may stand for.
fn readings(sealed: &Sealed, key: &Key) -> Vec<Vec<u8>> {
    let plain = decrypt(key, &sealed.nonce, &sealed.context, &sealed.bytes).unwrap();
    match (sealed.context.len(), sealed.context[16]) {
        (25, b'B') => vec![unpack(&plain), plain],
        (25, _) => {
            let is_block = snap::raw::decompress_len(&plain).is_ok_and(|len| len <= 64 << 10);
            let snappy = is_block.then(|| snap::raw::Decoder::new().decompress_vec(&plain).ok());
            let is_zstd = plain.starts_with(&[0x28, 0xb5, 0x2f, 0xfd]);
            let zstd = is_zstd.then(|| zstd::bulk::decompress(&plain, 64 << 10).ok());
            [snappy.flatten(), zstd.flatten(), Some(plain)].into_iter().flatten().collect()
        }
        _ => vec![plain],
    }
}

/// Starts from the raw sectors and from every slot that the passphrase opens.
pub fn by_any_key(rig: &Rig, digests: &BTreeSet<Key>) -> Loot {
    let all_sealed = rig.bench.sealed.lock();
    let mut unopened: HashMap<Key, Vec<&Sealed>> = HashMap::new();
    all_sealed.iter().for_each(|sealed| unopened.entry(sealed.key).or_default().push(sealed));
    let uses: HashSet<_> = all_sealed.iter().map(|sealed| (sealed.key, sealed.nonce)).collect();
    assert_eq!(uses.len(), all_sealed.len(), "a key and nonce sealed two things");
    let mut sieve = Sieve::new(digests, unopened.keys());
    let mut seen = Vec::from_iter(from_outside(&rig.devices).slots().into_iter().map(|slot| slot.body));
    for device in &rig.devices {
        let sectors = device.used_sectors().into_iter().map(|index| device.sector(index));
        seen.push(sectors.collect::<Vec<_>>().into_flattened());
    }
    while let Some(bytes) = seen.pop() {
        for key in sieve.sift(&bytes) {
            let opened = unopened.remove(&key).unwrap_or_default();
            let is_journal = opened.iter().any(|sealed| sealed.context.starts_with(b"chain"));
            let readings = opened.into_iter().flat_map(|sealed| readings(sealed, &key));
            if is_journal {
                // A key or a token may lie across two sectors of a record.
                seen.push(readings.flat_map(|sector| sector.into_iter().skip(CHAIN_HEAD_BYTES)).collect());
            } else {
                seen.extend(readings);
            }
        }
    }
    sieve.loot
}
