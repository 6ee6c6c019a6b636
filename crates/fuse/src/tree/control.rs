//! The directory `.cameleon`: whole past trees, the figures, and open transactions.

use std::collections::BTreeSet;

use cameleon_conduit::CONTROL_DIRECTORY;
use cameleon_volume::{InodeId, Point};
use fuser::Errno;
use parking_lot::Mutex;

use super::{Control, Found, Node, Tree, gone, history_name};
use crate::process::Caller;
use crate::refusal::Answer;

/// The private directories of open transactions. Each is named after its inode.
#[derive(Default)]
pub(crate) struct Transactions(Mutex<BTreeSet<InodeId>>);

impl Transactions {
    /// Shows a private directory, and returns its path.
    pub fn show(&self, root: InodeId) -> Vec<u8> {
        self.0.lock().insert(root);
        format!("{CONTROL_DIRECTORY}/transactions/{}", root.0).into_bytes()
    }

    pub fn hide(&self, root: InodeId) {
        self.0.lock().remove(&root);
    }

    fn named(&self, name: &[u8]) -> Option<InodeId> {
        self.0.lock().iter().copied().find(|root| root.0.to_string().as_bytes() == name)
    }
}

pub(super) fn lookup(tree: &Tree, caller: Caller, parent: Control, name: &[u8]) -> Answer<Found> {
    tree.admit(caller)?;
    let point = match parent {
        Control::Top => {
            let entry = Control::ENTRIES.iter().find(|(known, _)| known.as_bytes() == name);
            return tree.attributes(caller, Node::Control(entry.ok_or(Errno::ENOENT)?.1));
        }
        Control::Transactions => {
            let root = tree.transactions.named(name).ok_or(Errno::ENOENT)?;
            return Ok(Found::live(&tree.volume.present().attributes(root).map_err(gone)?).uncached());
        }
        Control::Revisions => history_name::revision(name),
        Control::Snapshots => str::from_utf8(name).ok().map(|name| Point::Snapshot(name.into())),
        Control::Stats => return Err(Errno::ENOTDIR.into()),
    };
    let view = tree.volume.view(&point.ok_or(Errno::ENOENT)?).map_err(gone)?;
    tree.enter(Node::Control(parent), name, &view, &view.attributes(InodeId::ROOT)?)
}

pub(super) fn names(tree: &Tree, parent: Control) -> BTreeSet<String> {
    match parent {
        Control::Top => Control::ENTRIES.iter().map(|(name, _)| name.to_string()).collect(),
        Control::Snapshots => tree.volume.snapshots().into_iter().map(|kept| kept.name).collect(),
        Control::Transactions => tree.transactions.0.lock().iter().map(|root| root.0.to_string()).collect(),
        // There may be millions, and a program that walks the tree would visit each.
        Control::Revisions | Control::Stats => BTreeSet::new(),
    }
}
