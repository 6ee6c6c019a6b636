//! The root: the one structure that is overwritten in place, and the choice among its slots.

use std::collections::{BTreeMap, BTreeSet};

use cameleon_pool::{DeviceNumber, Lease};
use zeroize::Zeroizing;

use crate::codec::{Decoder, Encode};
use crate::store::BlobRef;
use crate::{Error, Key, MAX_ROOT_BYTES, Result, Sealer};

const FORMAT_VERSION: u64 = 1;

#[derive(Clone)]
pub(crate) struct Root {
    pub generation: u64,
    /// The last generation that each device took part in.
    pub members: BTreeMap<DeviceNumber, u64>,
    pub manifest: BlobRef,
    pub journal_key: Key,
    /// All that was written has been flushed, and nothing more is written while every slot says so.
    pub is_closed: bool,
}

impl Root {
    pub fn encode(&self) -> Zeroizing<Vec<u8>> {
        let mut out = Zeroizing::new(Vec::with_capacity(MAX_ROOT_BYTES));
        out.put(FORMAT_VERSION);
        let required_features = 0;
        out.put(required_features);
        out.put(self.generation);
        out.put(self.members.len() as u64);
        for (device, generation) in &self.members {
            out.put(device.0.into());
            out.put(*generation);
        }
        self.manifest.encode(&mut out);
        out.extend_from_slice(self.journal_key.expose());
        out.extend(self.is_closed.then_some(1));
        out
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let mut input = Decoder::new(bytes, "root");
        input.version(FORMAT_VERSION)?;
        if let Some(feature) = input.list(Decoder::bytes)?.first() {
            return Err(Error::UnknownFeature(String::from_utf8_lossy(feature).into_owned()));
        }
        Ok(Self {
            generation: input.at_most(1 << 62)?,
            members: input.list(|input| Ok((DeviceNumber(input.number()?), input.number()?)))?.into_iter().collect(),
            manifest: BlobRef::decode(&mut input)?,
            journal_key: input.key()?,
            is_closed: !input.is_empty() && input.flag()?,
        })
    }

    /// A device that has failed since the root was drafted may lack what it leads to.
    pub fn leave_out_all_but(&mut self, online: &BTreeSet<DeviceNumber>) {
        for (_, last) in self.members.iter_mut().filter(|(device, _)| !online.contains(device)) {
            *last = (*last).min(self.generation - 1);
        }
    }

    /// The devices that it was made on. A mount may copy it to others.
    fn authors(&self) -> impl Iterator<Item = DeviceNumber> {
        self.members.iter().filter(|(_, last)| **last == self.generation).map(|(device, _)| *device)
    }

    /// Whether it was made on devices that had all dropped out of `newest`'s history.
    fn has_diverged_from(&self, newest: &Self) -> bool {
        let last_seen = self.authors().filter_map(|device| newest.members.get(&device)).max();
        last_seen.is_some_and(|last| *last < self.generation)
    }
}

/// What the root ring holds on the devices at hand.
pub(crate) struct Ring {
    pub newest: Root,
    /// The slots that hold it.
    pub current: Vec<(DeviceNumber, u8)>,
    /// The device of each slot that does not.
    pub behind: Vec<DeviceNumber>,
    /// Every slot holds it, and says that the volume was closed.
    pub is_closed: bool,
}

impl Ring {
    pub fn read(lease: &Lease, sealer: &dyn Sealer) -> Result<Self> {
        let slots = lease.read_root_slots();
        let mut roots = Vec::new();
        for slot in &slots {
            if let Some(bytes) = slot.bytes.as_ref().and_then(|bytes| sealer.open_root(bytes)) {
                roots.push((slot.device, slot.index, Root::decode(&bytes)?));
            }
        }
        let (home, _, newest) = roots.iter().max_by_key(|(_, _, root)| root.generation).ok_or(Error::NoRoot)?;
        if let Some((other, ..)) = roots.iter().find(|(.., root)| root.has_diverged_from(newest)) {
            let devices = lease.devices();
            let path = |number| {
                devices.iter().find(|device| device.number == number).map(|device| format!("{:?}", device.path))
            };
            return Err(Error::Diverged(path(*home).unwrap_or_default(), path(*other).unwrap_or_default()));
        }
        let is_newest = |root: &Root| root.journal_key == newest.journal_key;
        let current: Vec<_> =
            roots.iter().filter(|(.., root)| is_newest(root)).map(|(device, index, _)| (*device, *index)).collect();
        let behind: Vec<_> =
            slots.iter().filter(|slot| !current.contains(&(slot.device, slot.index))).map(|slot| slot.device).collect();
        let is_closed = behind.is_empty() && roots.iter().all(|(.., root)| root.is_closed);
        Ok(Self { newest: Root { is_closed: false, ..newest.clone() }, current, behind, is_closed })
    }
}
