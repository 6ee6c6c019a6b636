//! One directory of one snapshot, and which files lie beneath it.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use cameleon_volume::{Error as VolumeError, InodeId, Kind, Point, View, Volume};

use crate::stream::TreeId;
use crate::{Error, Result};

pub(super) struct Subtree {
    pub(super) view: View,
    pub(super) root: InodeId,
    pub(super) id: TreeId,
    /// Whether a wipe has run since the snapshot was taken, so that others' copies of it may hold more.
    pub(super) wiped: bool,
    /// For each directory looked at so far, whether it is the root or beneath it.
    inside: RefCell<HashMap<InodeId, bool>>,
}

impl Subtree {
    pub(super) fn open(volume: &Volume, snapshot: &str, path: &[u8]) -> Result<Self> {
        let view = volume.view(&Point::Snapshot(snapshot.to_owned()))?;
        let listed = volume.snapshots().into_iter().find(|listed| listed.name == snapshot);
        let id = TreeId::of(&listed.ok_or(VolumeError::NoSuchSnapshot)?, path);
        match view.resolve(path) {
            Ok(root) if root.kind == Kind::Directory => {
                let inside = RefCell::new(HashMap::from([(root.id, true)]));
                Ok(Self { wiped: volume.last_wipe() > view.revision(), view, root: root.id, id, inside })
            }
            Ok(_) | Err(VolumeError::NotFound | VolumeError::NotADirectory) => {
                Err(Error::NoDirectory(snapshot.to_owned()))
            }
            Err(error) => Err(error.into()),
        }
    }

    /// A directory and name by which the root reaches `inode`. The root itself has none.
    pub(super) fn link_to(&self, inode: InodeId) -> Result<Option<(InodeId, Vec<u8>)>> {
        for (parent, name) in self.links(inode)? {
            if self.holds_directory(parent)? {
                return Ok(Some((parent, name)));
            }
        }
        Ok(None)
    }

    fn holds_directory(&self, directory: InodeId) -> Result<bool> {
        let mut known = self.inside.borrow_mut();
        let mut climbed = HashSet::new();
        let mut next = Some(directory);
        let inside = loop {
            let Some(directory) = next else { break false };
            if let Some(inside) = known.get(&directory) {
                break *inside;
            }
            if !climbed.insert(directory) {
                return Err(VolumeError::Malformed("directory").into());
            }
            next = self.links(directory)?.first().map(|(parent, _)| *parent);
        };
        known.extend(climbed.into_iter().map(|directory| (directory, inside)));
        Ok(inside)
    }

    fn links(&self, inode: InodeId) -> Result<Vec<(InodeId, Vec<u8>)>> {
        match self.view.links(inode) {
            Err(VolumeError::NotFound | VolumeError::Stale) => Ok(Vec::new()),
            links => Ok(links?),
        }
    }
}
