//! The directory `.cameleon`: whole past trees, the figures, and open transactions.

use std::collections::BTreeSet;

use cameleon_conduit::CONTROL_DIRECTORY;
use cameleon_volume::{InodeId, Point, Volume};
use fuser::Errno;
use parking_lot::Mutex;

use super::history_name;
use super::node::Control;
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

/// What a name in `.cameleon` stands for.
pub(super) enum Target {
    Control(Control),
    Transaction(InodeId),
    Past(Point),
}

pub(super) fn lookup(transactions: &Transactions, parent: Control, name: &[u8]) -> Answer<Target> {
    let target = match parent {
        Control::Top => {
            Control::ENTRIES.iter().find(|(known, _)| known.as_bytes() == name).map(|entry| Target::Control(entry.1))
        }
        Control::Transactions => transactions.named(name).map(Target::Transaction),
        Control::Revisions => history_name::revision(name).map(Target::Past),
        Control::Snapshots => str::from_utf8(name).ok().map(|name| Target::Past(Point::Snapshot(name.into()))),
        Control::Stats => return Err(Errno::ENOTDIR.into()),
    };
    Ok(target.ok_or(Errno::ENOENT)?)
}

pub(super) fn names(volume: &Volume, transactions: &Transactions, parent: Control) -> BTreeSet<String> {
    match parent {
        Control::Top => Control::ENTRIES.iter().map(|(name, _)| name.to_string()).collect(),
        Control::Snapshots => volume.snapshots().into_iter().map(|kept| kept.name).collect(),
        Control::Transactions => transactions.0.lock().iter().map(|root| root.0.to_string()).collect(),
        // There may be millions, and a program that walks the tree would visit each.
        Control::Revisions | Control::Stats => BTreeSet::new(),
    }
}
