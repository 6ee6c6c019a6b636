//! Tells how a subtree is stored.

use std::collections::BTreeSet;
use std::path::PathBuf;

use cameleon_pool::Tier;

use crate::catalog::Inode;
use crate::commit::Committer;
use crate::space::{Place, runs_of};
use crate::state::scan::extents_of;
use crate::state::{State, walk};
use crate::{Compression, Result};

/// Free bytes up to this many between two extents of a file are padding, not a new fragment.
const GAP_BYTES: u64 = cameleon_pool::SECTOR_BYTES;

/// How a file or directory is stored.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Info {
    /// Its length.
    pub size: u64,
    /// What its present data takes on the devices, with all copies and with what it shares.
    pub stored_bytes: u64,
    /// In how many unbroken stretches one copy of that lies.
    pub fragments: u64,
    /// The devices that hold it.
    pub devices: Vec<PathBuf>,
    /// Whether all its content is inside its inode.
    pub inline: bool,
    /// How many copies new data gets.
    pub copies: u8,
    /// How new data is compressed.
    pub compression: Compression,
    /// The tier that it is pinned to.
    pub tier: Option<Tier>,
}

/// Counts the stretches of a file, on each device apart.
#[derive(Default)]
pub(super) struct Fragments {
    ends: std::collections::BTreeMap<cameleon_pool::DeviceNumber, u64>,
    stretches: u64,
    copies: u64,
}

impl Fragments {
    pub fn add(&mut self, places: &[Place]) {
        self.copies = self.copies.max(places.len() as u64);
        for run in runs_of(places) {
            let end = self.ends.insert(run.start.device(), run.end().0);
            self.stretches += u64::from(end.is_none_or(|end| !(end..end + GAP_BYTES).contains(&run.start.0)));
        }
    }

    /// As few as there can be: one on each device that a copy is spread over.
    pub fn least_count(&self) -> u64 {
        self.ends.len() as u64 / self.copies.max(1)
    }

    pub fn count(&self) -> u64 {
        self.stretches.div_ceil(self.copies.max(1))
    }
}

pub fn info(state: &State, committer: &Committer, top: Inode) -> Result<Info> {
    let (mut stored_bytes, mut fragments, mut devices) = (0, 0, BTreeSet::new());
    let metadata_homes: Vec<_> = committer.with_writer(|writer| {
        writer.manifest.iter().take(1).flat_map(|blob| &blob.places).map(|place| place.device).collect()
    });
    let (mut has_extents, mut linked) = (false, BTreeSet::new());
    walk(state, top, |inode| {
        let mut own = Fragments::default();
        if inode.data_bytes > 0 && (inode.names == 1 || linked.insert(inode.id)) {
            stored_bytes += extents_of(state, inode.id, false, |extent| {
                own.add(&extent.places);
                stored_bytes += extent.stored_bytes();
                Ok(())
            })? * metadata_homes.len() as u64;
        }
        (fragments, has_extents) = (fragments + own.count(), has_extents || own.copies > 0);
        devices.extend(own.ends.into_keys());
        Ok(())
    })?;
    let inline = !has_extents && !top.is_directory() && top.data_bytes > 0;
    devices.extend(metadata_homes.iter().filter(|_| inline));
    let policy = top.policy.or(state.summary().settings.policy());
    let members = state.store.lease.devices().into_iter();
    Ok(Info {
        size: top.size,
        stored_bytes,
        fragments,
        devices: members.filter(|device| devices.contains(&device.number)).map(|device| device.path).collect(),
        inline,
        copies: policy.copies.unwrap_or(1),
        compression: policy.compression.unwrap_or(Compression::Off),
        tier: policy.tier,
    })
}
