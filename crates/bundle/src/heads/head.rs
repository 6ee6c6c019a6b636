//! A head: one state of the device, where it comes from, and who is writing.

use std::io::{self, ErrorKind};

use cameleon_pool::varint::{Decoder, Encode};

use super::lineage::Lineage;
use super::purge::Purge;
use crate::map::{MAX_SECTORS, Tree};
use crate::name::{Session, Stamp};
use crate::runs::SECTOR;

const MAGIC: &[u8; 8] = b"CAMEHEAD";
const VERSION: u64 = 1;
pub(crate) const MAX_DEVICE_BYTES: u64 = MAX_SECTORS * SECTOR as u64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Head {
    pub bundle: [u8; 16],
    pub state: State,
    pub device_bytes: u64,
    pub stored_sectors: u64,
    pub lineage: Lineage,
    /// `None` once the writer has closed the bundle.
    pub holder: Option<Holder>,
    /// For the objects that one session both wrote and superseded.
    pub short_sweep: Sweep,
    /// For all objects.
    pub long_sweep: Sweep,
    pub purge: Purge,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct State {
    pub stamp: Stamp,
    /// In seconds since 1970.
    pub time: u64,
    pub tree: Tree,
}

/// A random number that a machine keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct MachineId(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Holder {
    pub machine: MachineId,
    /// The session that began that machine's spool.
    pub spool: Session,
    /// The first epoch of the spool that this head lacks.
    pub next_epoch: u64,
}

/// How far the deleting of superseded objects has come.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sweep {
    /// What this state no longer needs goes once it is older than the grace period.
    pub anchor: Option<State>,
    /// The sequence of the last anchor.
    pub swept: u64,
}

impl Head {
    /// Of a device that holds only zeros, and is not stored yet.
    pub fn blank(device_bytes: u64) -> Self {
        Self {
            bundle: rand::random(),
            state: State { stamp: Stamp { sequence: 0, session: Session(0) }, time: 0, tree: Tree::default() },
            device_bytes,
            stored_sectors: 0,
            lineage: Lineage::default(),
            holder: None,
            short_sweep: Sweep::default(),
            long_sweep: Sweep::default(),
            purge: Purge::default(),
        }
    }

    pub fn stamp(&self) -> Stamp {
        self.state.stamp
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut body = Vec::new();
        body.put(VERSION);
        body.extend(self.bundle);
        self.state.encode(&mut body);
        body.put(self.device_bytes);
        body.put(self.stored_sectors);
        self.lineage.encode(&mut body);
        body.put_list(self.holder.iter(), |out, holder| {
            out.put(holder.machine.0);
            holder.spool.encode(out);
            out.put(holder.next_epoch);
        });
        for sweep in [&self.short_sweep, &self.long_sweep] {
            body.put_list(sweep.anchor.iter(), |out, anchor| anchor.encode(out));
            body.put(sweep.swept);
        }
        self.purge.encode(&mut body);
        [&MAGIC[..], blake3::hash(&body).as_bytes(), &body].concat()
    }

    /// Fails with `Unsupported` for a head from a newer release, and otherwise with `InvalidData`.
    pub fn decode(bytes: &[u8]) -> io::Result<Self> {
        let damaged = || io::Error::new(ErrorKind::InvalidData, "its head is cut short or altered");
        let (checksum, body) = bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk).ok_or_else(damaged)?;
        let mut input = Decoder::new(body);
        match input.number::<u64>().filter(|_| blake3::hash(body).as_bytes() == checksum) {
            Some(VERSION) => Self::decode_body(&mut input).filter(|_| input.is_empty()).ok_or_else(damaged),
            Some(_) => Err(io::Error::new(ErrorKind::Unsupported, "a newer release wrote it; update cameleon")),
            None => Err(damaged()),
        }
    }

    fn decode_body(input: &mut Decoder) -> Option<Self> {
        let holder = |input: &mut Decoder| {
            let (machine, spool) = (MachineId(input.number()?), Session::decode(input)?);
            Some(Holder { machine, spool, next_epoch: input.at_most(u64::MAX / 2)? })
        };
        let sweep =
            |input: &mut Decoder| Some(Sweep { anchor: optional(input, State::decode)?, swept: input.number()? });
        let head = Self {
            bundle: input.array()?,
            state: State::decode(input)?,
            device_bytes: input.at_most(MAX_DEVICE_BYTES)?,
            stored_sectors: input.at_most(MAX_SECTORS)?,
            lineage: Lineage::decode(input)?,
            holder: optional(input, holder)?,
            short_sweep: sweep(input)?,
            long_sweep: sweep(input)?,
            purge: Purge::decode(input)?,
        };
        head.lineage.includes(head.stamp()).then_some(head)
    }
}

impl State {
    fn encode(&self, out: &mut Vec<u8>) {
        self.stamp.encode(out);
        out.put(self.time);
        self.tree.encode(out);
    }

    fn decode(input: &mut Decoder) -> Option<Self> {
        Some(Self { stamp: Stamp::decode(input)?, time: input.number()?, tree: Tree::decode(input)? })
    }
}

fn optional<T>(input: &mut Decoder, decode: impl FnOnce(&mut Decoder) -> Option<T>) -> Option<Option<T>> {
    if input.flag()? { decode(input).map(Some) } else { Some(None) }
}
