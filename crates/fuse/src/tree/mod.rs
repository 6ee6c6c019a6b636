//! What a name or a node stands for: a live file, a past one, or one that the server makes up.
//!
//! The kernel's caches are shared by all users. So every name that leads out of the live tree has
//! no lifetime, and every request beyond it checks the caller.

mod control;
mod found;
mod history_name;
mod node;
mod past;

use std::borrow::Cow;
use std::sync::atomic::{AtomicU32, Ordering};

use cameleon_conduit::{CONDUIT_NAME, CONTROL_DIRECTORY};
use cameleon_volume::{Attributes, Error, InodeId, Kind, Owner, Timestamp, View, Volume};
use fuser::Errno;

use control::{Target, Transactions};
pub(crate) use found::Found;
pub(crate) use history_name::{HistoryName, stored_point};
use node::TreeNumber;
pub(crate) use node::{Control, Node};
use past::{Entrance, PastTrees};

use crate::process::Caller;
use crate::refusal::{Answer, Refusal};

pub(crate) const MAX_NAME_BYTES: usize = 255;

pub(crate) type Named = (InodeId, Box<[u8]>);

pub(crate) struct Tree {
    pub volume: Volume,
    pub past: PastTrees,
    pub transactions: Transactions,
    /// The user who mounted.
    owner: Owner,
    has_history_names: bool,
    mounted: Timestamp,
    conduit_serial: AtomicU32,
}

impl Tree {
    pub fn new(volume: Volume, owner: Owner, has_history_names: bool) -> Self {
        Self {
            mounted: volume.now(),
            volume,
            past: PastTrees::default(),
            transactions: Transactions::default(),
            owner,
            has_history_names,
            conduit_serial: AtomicU32::new(0),
        }
    }

    /// History and conduits are only for the user who mounted, and for root.
    pub fn admit(&self, caller: Caller) -> Answer<()> {
        let is_trusted = caller.is_root() || caller.uid == self.owner.uid;
        if is_trusted { Ok(()) } else { Err(Errno::EACCES.into()) }
    }

    /// A stored name covers the history name that it spells, so other users may not make one.
    pub fn admit_name(&self, caller: Caller, name: &[u8]) -> Answer<()> {
        let passes_for_history =
            || name == CONTROL_DIRECTORY.as_bytes() || (self.has_history_names && HistoryName::could_be(name));
        if self.admit(caller).is_err() && passes_for_history() { Err(Errno::EPERM.into()) } else { Ok(()) }
    }

    /// Where to read a node that the volume stores.
    pub fn stored(&self, caller: Caller, node: Node) -> Answer<(Cow<'_, View>, InodeId)> {
        match node {
            Node::Live(inode) => Ok((Cow::Borrowed(self.volume.present()), inode)),
            Node::Past(tree, inode) => {
                self.admit(caller)?;
                Ok((Cow::Owned(self.past.view(&self.volume, tree)?), inode))
            }
            Node::Control(_) | Node::Conduit { .. } => Err(Errno::EOPNOTSUPP.into()),
        }
    }

    pub fn attributes(&self, caller: Caller, node: Node) -> Answer<Found> {
        let (kind, mode) = match node {
            Node::Conduit { .. } => (Kind::File, 0o600),
            Node::Control(Control::Stats) => (Kind::File, 0o400),
            Node::Control(_) => (Kind::Directory, 0o500),
            Node::Live(_) | Node::Past(..) => {
                let (view, inode) = self.stored(caller, node)?;
                return Ok(Found::stored(node, &view.attributes(inode)?));
            }
        };
        self.admit(caller)?;
        Ok(Found::synthetic(node, kind, mode, self.owner, self.mounted))
    }

    /// What it finds counts as known to the kernel, until [`forget`](Self::forget).
    pub fn lookup(&self, caller: Caller, parent: Node, name: &[u8]) -> Answer<Found> {
        match parent {
            Node::Live(directory) => match self.lookup_stored(caller, parent, name) {
                Ok(found) if found.is_absent() => self.lookup_unlisted(caller, directory, name),
                outcome => outcome,
            },
            Node::Past(..) => match self.lookup_stored(caller, parent, name)? {
                found if found.is_absent() => Err(Errno::ENOENT.into()),
                found => Ok(found),
            },
            Node::Control(control) => self.lookup_control(caller, control, name),
            Node::Conduit { .. } => Err(Errno::ENOTDIR.into()),
        }
    }

    /// Finds a node again for a file handle, after the kernel has forgotten it. It counts as a lookup.
    pub fn lookup_node(&self, caller: Caller, node: Node) -> Answer<Found> {
        let found = match node {
            Node::Live(inode) => {
                let file = self.volume.present().attributes(inode)?;
                if file.links == 0 { Err(Error::Stale.into()) } else { Ok(Found::live(&file)) }
            }
            Node::Past(tree, _) => {
                self.admit(caller)?;
                let generation = self.past.remember(tree).or_else(|_| self.enter_snapshot(tree))?;
                let found = self.attributes(caller, node).inspect_err(|_| self.past.forget(tree, 1));
                found.map(|found| found.in_generation(generation))
            }
            Node::Control(_) => self.attributes(caller, node),
            Node::Conduit { .. } => Err(Error::Stale.into()),
        };
        found.map(|found| if matches!(node, Node::Live(_)) { found } else { found.uncached() })
    }

    /// Walks a path as the kernel would, through history names too, but through no symbolic link.
    /// A gap in history is the inner error, since a number could not say since when it is whole.
    pub fn resolve(&self, caller: Caller, path: &[u8]) -> Answer<Result<(View, InodeId), Error>> {
        let mut node = Node::Live(InodeId::ROOT);
        for name in path.split(|&byte| byte == b'/').filter(|name| !name.is_empty()) {
            let found = self.lookup(caller, node, name);
            let gap = matches!(found, Err(Refusal(Errno::ENODATA))).then(|| self.gap_at(caller, node, name));
            self.forget(node, 1);
            if let Some(error) = gap.flatten() {
                return Ok(Err(error));
            }
            node = Some(found?).filter(|found| !found.is_absent()).ok_or(Errno::ENOENT)?.node();
        }
        let stored = self.stored(caller, node).map(|(view, inode)| (view.into_owned(), inode));
        self.forget(node, 1);
        stored.map(Ok)
    }

    fn gap_at(&self, caller: Caller, parent: Node, name: &[u8]) -> Option<Error> {
        let (view, directory) = self.stored(caller, parent).ok()?;
        match (parent, self.history_name(name)) {
            (Node::Live(_), Some(name)) => self.follow(directory, &name).err(),
            _ => view.lookup(directory, name).err(),
        }
    }

    pub fn forget(&self, node: Node, lookups: u64) {
        if let Node::Past(tree, _) = node {
            self.past.forget(tree, lookups);
        }
    }

    /// At most `limit` of a directory's names, in order.
    pub fn names(&self, caller: Caller, parent: Node, after: Option<&[u8]>, limit: usize) -> Answer<Vec<Named>> {
        if let Node::Control(control) = parent {
            self.admit(caller)?;
            let names = control::names(&self.volume, &self.transactions, control)
                .into_iter()
                .map(|name| name.into_bytes().into_boxed_slice());
            let names = names.filter(|name| Some(&name[..]) > after);
            return Ok(names.take(limit).map(|name| (InodeId::ROOT, name)).collect());
        }
        let (view, directory) = self.stored(caller, parent)?;
        Ok(view
            .kept_entries(directory, after, limit)?
            .into_iter()
            .map(|entry| (entry.inode, entry.name.into()))
            .collect())
    }

    /// Fails for a past directory that may have had more names than history keeps.
    pub fn require_whole(&self, caller: Caller, node: Node) -> Answer<()> {
        if let Node::Past(..) = node {
            let (view, directory) = self.stored(caller, node)?;
            view.entries(directory, None, 1)?;
        }
        Ok(())
    }

    /// What one of those names stands for, if it is still there. It counts as a lookup.
    pub fn listed(&self, caller: Caller, parent: Node, name: &[u8]) -> Answer<Option<Found>> {
        let found = match parent {
            Node::Control(control) => self.lookup_control(caller, control, name),
            _ => self.lookup_stored(caller, parent, name),
        };
        match found {
            Err(Refusal(Errno::ENOENT)) => Ok(None),
            found => Ok(Some(found?).filter(|found| !found.is_absent())),
        }
    }

    /// The node that `..` stands for. A deleted directory has none.
    pub fn parent(&self, caller: Caller, node: Node) -> Answer<Node> {
        match node {
            Node::Live(InodeId::ROOT) | Node::Control(Control::Top) => return Ok(Node::Live(InodeId::ROOT)),
            Node::Control(_) => return Ok(Node::Control(Control::Top)),
            Node::Past(tree, inode) => {
                let entrance = self.past.entrance(tree)?;
                if inode == entrance.top {
                    return Ok(entrance.parent);
                }
            }
            Node::Live(_) | Node::Conduit { .. } => {}
        }
        let (view, inode) = self.stored(caller, node)?;
        sibling(node, view.links(inode)?.first().ok_or(Error::Stale)?.0)
    }

    /// Whether the server has this name for itself, so that no file may take it.
    pub fn is_reserved(is_in_root: bool, name: &[u8]) -> bool {
        name == CONDUIT_NAME.as_bytes() || (is_in_root && name == CONTROL_DIRECTORY.as_bytes())
    }

    pub fn history_name<'a>(&self, name: &'a [u8]) -> Option<HistoryName<'a>> {
        self.has_history_names.then(|| HistoryName::parse(name)).flatten()
    }

    fn lookup_stored(&self, caller: Caller, parent: Node, name: &[u8]) -> Answer<Found> {
        let (view, directory) = self.stored(caller, parent)?;
        let found = match view.lookup(directory, name) {
            Ok(attributes) if matches!(parent, Node::Live(_)) => Found::live(&attributes),
            Ok(attributes) => Found::stored(sibling(parent, attributes.id)?, &attributes),
            Err(Error::NotFound | Error::NameTooLong) => return Ok(Found::absent()),
            // A listing shows a file whose inode is damaged or dropped, so a lookup must find it too.
            Err(damage @ (Error::Damaged(_) | Error::Malformed(_) | Error::Dropped { .. })) => {
                let entry = view.kept_entries(directory, Some(&name_before(name)), 1)?.pop();
                let entry = entry.filter(|entry| entry.name == name).ok_or(damage)?;
                Found::synthetic(sibling(parent, entry.inode)?, entry.kind, 0, self.owner, Timestamp::default())
            }
            Err(error) => return Err(error.into()),
        };
        match parent {
            Node::Past(tree, _) => Ok(found.in_generation(self.past.remember(tree)?)),
            _ => Ok(found),
        }
    }

    fn lookup_control(&self, caller: Caller, parent: Control, name: &[u8]) -> Answer<Found> {
        self.admit(caller)?;
        match control::lookup(&self.transactions, parent, name)? {
            Target::Control(control) => self.attributes(caller, Node::Control(control)),
            Target::Transaction(root) => {
                Ok(Found::live(&self.volume.present().attributes(root).map_err(gone)?).uncached())
            }
            Target::Past(point) => {
                let view = self.volume.view(&point).map_err(gone)?;
                self.enter(Node::Control(parent), name, &view, &view.attributes(InodeId::ROOT)?)
            }
        }
    }

    /// A name that the live directory does not hold.
    fn lookup_unlisted(&self, caller: Caller, directory: InodeId, name: &[u8]) -> Answer<Found> {
        if name == CONDUIT_NAME.as_bytes() {
            let serial = self.conduit_serial.fetch_add(1, Ordering::Relaxed);
            self.attributes(caller, Node::conduit(directory, serial)?)
        } else if Self::is_reserved(directory == InodeId::ROOT, name) {
            self.attributes(caller, Node::Control(Control::Top))
        } else if let Some(history_name) = self.history_name(name) {
            // Other users learn nothing, not even whether the past holds such a name.
            self.admit(caller).map_err(|_| Errno::ENOENT)?;
            let (view, attributes) = self.follow(directory, &history_name).map_err(gone)?;
            self.enter(Node::Live(directory), name, &view, &attributes)
        } else if name.len() > MAX_NAME_BYTES {
            Err(Errno::ENAMETOOLONG.into())
        } else {
            Ok(Found::absent())
        }
    }

    fn follow(&self, directory: InodeId, name: &HistoryName) -> Result<(View, Attributes), Error> {
        let view = self.volume.view(&name.point)?;
        let mut path = self.volume.present().path_of(directory)?;
        if !path.is_empty() && !name.base.is_empty() {
            path.push(b'/');
        }
        path.extend_from_slice(name.base);
        let attributes = match view.follow(&path) {
            // The file may be gone, and its directory renamed since.
            Err(Error::NotFound | Error::NotADirectory) if !name.base.is_empty() => view.lookup(directory, name.base),
            outcome => outcome,
        }?;
        Ok((view, attributes))
    }

    /// Steps from the present into a past tree, whose top is `top`.
    fn enter(&self, parent: Node, name: &[u8], view: &View, top: &Attributes) -> Answer<Found> {
        let entrance = Entrance { parent, name: name.to_vec(), revision: view.revision(), top: top.id };
        let (tree, generation) = self.past.enter(entrance)?;
        let node = Node::past(tree, top.id).inspect_err(|_| self.past.forget(tree, 1))?;
        Ok(Found::stored(node, top).in_generation(generation).uncached())
    }

    /// Enters the tree in `.cameleon/snapshots` that has this number, and returns its generation.
    fn enter_snapshot(&self, number: TreeNumber) -> Answer<u32> {
        let (parent, top) = (Node::Control(Control::Snapshots), InodeId::ROOT);
        let snapshots = self.volume.snapshots().into_iter();
        let mut entrances =
            snapshots.map(|kept| Entrance { parent, name: kept.name.into(), revision: kept.revision, top });
        let entrance = entrances.find(|entrance| entrance.preferred_number() == number).ok_or(Error::Stale)?;
        let (entered, generation) = self.past.enter(entrance)?;
        if entered != number {
            self.past.forget(entered, 1);
            return Err(Error::Stale.into());
        }
        Ok(generation)
    }
}

/// The node of `inode` in the same tree as `node`.
fn sibling(node: Node, inode: InodeId) -> Answer<Node> {
    match node {
        Node::Past(tree, _) => Node::past(tree, inode),
        _ => Ok(Node::Live(inode)),
    }
}

/// A history name that leads nowhere is a missing name, whatever is missing.
fn gone(error: Error) -> Error {
    match error {
        Error::Stale | Error::NotADirectory | Error::ExpiredRevision { .. } => Error::NotFound,
        error => error,
    }
}

/// The last possible name that sorts before `name`.
fn name_before(name: &[u8]) -> Vec<u8> {
    let mut before = name.to_vec();
    if let Some(last) = before.last_mut() {
        *last = last.saturating_sub(1);
    }
    before.resize(MAX_NAME_BYTES, u8::MAX);
    before
}
