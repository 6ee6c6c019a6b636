//! How much an image may still take from the filesystem that holds it.
//!
//! Granted means backed: a segment is allocated on the host when it is granted, so that no write to
//! it can find the host full. A margin is left to the host.

use std::io::ErrorKind;
use std::ops::Range;

use crate::device::{Device, HostSpace};
use crate::error::{Error, Result};
use crate::layout::MIB;

/// What the host has beyond its margin: a twentieth of it, within bounds.
pub(crate) fn spare_bytes(space: &HostSpace) -> u64 {
    space.available_bytes.saturating_sub(margin_bytes(space))
}

fn margin_bytes(space: &HostSpace) -> u64 {
    (space.total_bytes / 20).clamp(MIB, 256 * MIB)
}

/// One image of a pool, measured.
#[derive(Clone, Copy)]
pub(crate) struct Image {
    pub space: HostSpace,
    /// Its headers and granted segments.
    pub used_bytes: u64,
    /// Its free segments.
    pub free_bytes: u64,
}

impl Image {
    /// What is granted, and still a hole.
    pub fn unbacked_bytes(&self) -> u64 {
        self.used_bytes.saturating_sub(self.space.allocated_bytes)
    }

    /// Has it take no more than `limit_bytes` in all.
    pub fn limit_to(&mut self, limit_bytes: u64) {
        let allowed = limit_bytes.saturating_sub(self.space.allocated_bytes) + margin_bytes(&self.space);
        self.space.available_bytes = self.space.available_bytes.min(allowed);
    }

    /// The most that can be granted on it, where `all` are the pool's images.
    pub fn grantable_bytes(&self, all: &[Self]) -> u64 {
        let promised: u64 = self.on_same_host(all).map(Self::unbacked_bytes).sum();
        let mut spare = spare_bytes(&self.space).saturating_sub(promised);
        // Equal shares, but what a nearly full image cannot use goes to the others.
        let mut wants: Vec<_> = self.on_same_host(all).map(Self::wanted_bytes).collect();
        wants.sort_unstable();
        let mut share = 0;
        for (index, &want) in wants.iter().enumerate().take_while(|(_, want)| **want <= self.wanted_bytes()) {
            share = want.min(spare / (wants.len() - index) as u64);
            spare -= share;
        }
        self.free_bytes - self.wanted_bytes() + share
    }

    /// The most that can be written where that takes new room on the host. It reaches into the
    /// margin, so that a volume which can be granted nothing more can still delete.
    pub fn writable_bytes(&self, all: &[Self]) -> u64 {
        let room = self.space.available_bytes.saturating_sub(margin_bytes(&self.space) / 4);
        room / self.on_same_host(all).count().max(1) as u64
    }

    /// The free segments that are holes. In a filled pool there are none.
    fn wanted_bytes(&self) -> u64 {
        self.free_bytes.saturating_sub(self.space.allocated_bytes.saturating_sub(self.used_bytes))
    }

    fn on_same_host<'a>(&self, all: &'a [Self]) -> impl Iterator<Item = &'a Self> {
        all.iter().filter(|other| other.space.filesystem == self.space.filesystem)
    }
}

/// How an attempt to allocate part of a device on its host ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Backing {
    Allocated,
    /// The host allocates only when it is written to.
    Unsupported,
    Refused,
}

pub(crate) fn back(device: &dyn Device, range: Range<u64>) -> Backing {
    match device.allocate(range).map_err(|error| error.kind()) {
        Ok(()) => Backing::Allocated,
        Err(ErrorKind::StorageFull | ErrorKind::QuotaExceeded) => Backing::Refused,
        Err(_) => Backing::Unsupported,
    }
}

/// Refuses to have an image take `bytes` of its host in all, if the host would lose its margin.
pub(crate) fn require_in_all(device: &dyn Device, bytes: u64) -> Result<()> {
    require_more(device, bytes.saturating_sub(device.host_space().map_or(0, |space| space.allocated_bytes)))
}

/// The same, for `bytes` beyond what it has taken.
pub(crate) fn require_more(device: &dyn Device, bytes: u64) -> Result<()> {
    match device.host_space().map(|space| spare_bytes(&space)) {
        Some(spare) if spare < bytes => Err(Error::HostFull { path: device.path().to_owned(), spare, needed: bytes }),
        _ => Ok(()),
    }
}
