//! A volume beside its model, and the rules that every action on the two must keep.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::mem::discriminant;
use std::rc::Rc;

use cameleon_volume::{
    Clock, Error, InodeId, Keep, Kind, NewInode, Owner, Point, Put, Result, Revision, Timestamp, Transaction, View,
    Volume,
};

use crate::actions::faults::Ailment;
use crate::compare;
use crate::dice::Dice;
use crate::machine::{Cuts, Machine};
use crate::plain::{History, Node, Tree};
use crate::setup::{MIB, Setup};

/// More than an inode, a name or a revision takes in all its copies.
const RECORD_BYTES: u64 = 1024;
/// What a small device sets aside for the journal and for deleting.
const RESERVE_BYTES: u64 = 3 * MIB / 2;
const TRACED_LINES: usize = 400;

/// Where a change is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Site {
    Present,
    Transaction(usize),
}

/// When an action may fail for space.
#[derive(Clone, Copy)]
pub enum Need {
    Nothing,
    /// Only if what must be kept, and so many bytes more, take half of the smallest device.
    Bytes(u64),
}

pub struct OpenTransaction {
    pub handle: Transaction,
    pub path: String,
    /// `None` once a wipe has ended it.
    pub tree: Option<Tree>,
    pub base: Tree,
    /// The inode that each private one was cloned from.
    pub originals: BTreeMap<InodeId, InodeId>,
}

pub struct OpenPut {
    pub handle: Put,
    pub path: String,
    /// `None` once a wipe has ended it.
    pub content: Option<Vec<u8>>,
}

/// What ends with a mount.
#[derive(Default)]
pub struct Session {
    pub held: BTreeSet<InodeId>,
    pub views: Vec<View>,
    pub transactions: Vec<OpenTransaction>,
    pub puts: Vec<OpenPut>,
}

pub struct World {
    pub setup: Setup,
    pub dice: Dice,
    pub machine: Machine,
    pub volume: Volume,
    pub history: History,
    pub session: Session,
    pub ailment: Option<Ailment>,
    pub cuts: Option<Cuts>,
    pub newest_inode: InodeId,
    /// The most that `fallocate` can have set aside for each file.
    pub reserved_bytes: BTreeMap<InodeId, u64>,
    /// History before this revision may go even though there is room for it.
    pub expendable: Revision,
    /// Some directory has been given a `keep` of its own, or history a limit.
    pub has_own_retention: bool,
    /// More than all changes so far have stored.
    spent_bytes: u64,
    trace: Vec<String>,
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let last = &self.trace[self.trace.len().saturating_sub(TRACED_LINES)..];
            println!("{}\n{:?}", last.join("\n"), self.setup);
        }
    }
}

impl World {
    pub fn new(setup: Setup, seed: u64) -> Self {
        let (machine, volume) = Machine::format(&setup, seed);
        let now = machine.clock.now();
        let root = Node::new(&NewInode::new(Kind::Directory, 0o755, Owner::default()), now);
        Self {
            setup,
            dice: Dice::new(seed),
            machine,
            volume,
            history: History::new(Tree::new(InodeId::ROOT, root), now),
            session: Session::default(),
            ailment: None,
            cuts: None,
            newest_inode: InodeId::ROOT,
            reserved_bytes: BTreeMap::new(),
            expendable: Revision(1),
            has_own_retention: false,
            spent_bytes: 0,
            trace: Vec::new(),
        }
    }

    pub fn now(&self) -> Timestamp {
        self.machine.clock.now()
    }

    /// Adds a line to what a failure prints.
    pub fn note(&mut self, line: impl std::fmt::Display) {
        self.trace.push(format!("{:>5}  {line}", self.history.newest().0));
    }

    pub fn tree(&self, site: Site) -> &Tree {
        match site {
            Site::Present => self.history.present(),
            Site::Transaction(index) => self.session.transactions[index].tree.as_ref().unwrap(),
        }
    }

    pub fn sites(&self) -> Vec<Site> {
        let open = self.session.transactions.iter().enumerate().filter(|(_, open)| open.tree.is_some());
        open.map(|(index, _)| Site::Transaction(index)).chain([Site::Present]).collect()
    }

    /// The revisions that a snapshot or a view keeps.
    pub fn pinned(&self) -> BTreeSet<Revision> {
        let viewed = self.session.views.iter().map(View::revision);
        viewed.chain(self.history.snapshots.values().copied()).collect()
    }

    pub fn usable_bytes(&self) -> u64 {
        let sizes = self.volume.lease().devices().into_iter().map(|device| device.capacity_bytes);
        sizes.min().unwrap().saturating_sub(RESERVE_BYTES)
    }

    /// More than one copy of all that the volume may not give up.
    fn kept_bytes(&self) -> u64 {
        let past = self.pinned().into_iter().map(|revision| &self.history[revision]);
        let trees = past.chain(self.sites().into_iter().map(|site| self.tree(site)));
        let (mut seen, mut bytes) = (HashSet::new(), 0);
        for (id, node) in trees.flat_map(|tree| &tree.nodes) {
            let xattr_bytes: u64 = node.xattrs.values().map(|value| 2 * value.len() as u64).sum();
            let own_bytes = RECORD_BYTES + xattr_bytes + self.reserved_bytes.get(id).unwrap_or(&0);
            let parts = node.content.footprint().chain([(Rc::as_ptr(node).addr(), own_bytes)]);
            bytes += parts.filter(|part| seen.insert((id, part.0))).map(|part| part.1).sum::<u64>();
        }
        let gathered = self.session.puts.iter().filter_map(|put| put.content.as_ref());
        bytes + gathered.map(|content| content.len() as u64).sum::<u64>()
    }

    /// Requires the volume's outcome to be the model's, or a fair want of space. Returns what both made.
    pub fn agree<T, U>(&mut self, need: Need, found: Result<T>, wanted: Result<U>) -> Option<(T, U)> {
        if let Need::Bytes(bytes) = need {
            self.spent_bytes += bytes + RECORD_BYTES;
        }
        if let Err(error) = &found {
            self.note(format_args!("  -> {error:?}"));
        }
        match (found, wanted, need) {
            (Ok(found), Ok(wanted), _) => return Some((found, wanted)),
            (Err(Error::NoSpace), _, Need::Bytes(bytes)) => {
                let (needed, usable) = (self.kept_bytes() + bytes, self.usable_bytes());
                assert!(needed > usable / 2, "no space, though {needed} of {usable} bytes would do");
            }
            (Err(found), Err(wanted), _) if discriminant(&found) == discriminant(&wanted) => {}
            (found, wanted, _) => {
                panic!("the volume says {:?}, and the model {:?}", found.map(drop), wanted.map(drop))
            }
        }
        None
    }

    /// The same, for a call that only space can make fail.
    pub fn expect<T>(&mut self, need: Need, found: Result<T>) -> Option<T> {
        self.agree(need, found, Ok(())).map(|(found, ())| found)
    }

    /// Makes a change to the model that the volume has answered with `found`. `change` says whether it is one.
    pub fn change<T>(
        &mut self,
        site: Site,
        need: Need,
        found: Result<T>,
        change: impl FnOnce(&mut Tree, Timestamp) -> Result<bool>,
    ) -> Option<T> {
        let mut tree = self.tree(site).clone();
        let wanted = change(&mut tree, self.now());
        let (found, is_change) = self.agree(need, found, wanted)?;
        if is_change {
            self.publish(site, tree);
        }
        Some(found)
    }

    pub fn publish(&mut self, site: Site, mut tree: Tree) {
        tree.prune(&self.session.held);
        match site {
            Site::Present => self.history.push(tree, self.now()),
            Site::Transaction(index) => self.session.transactions[index].tree = Some(tree),
        }
        assert_eq!(self.volume.revision(), self.history.newest(), "one revision for each change");
    }

    pub fn note_new_inodes(&mut self, ids: impl IntoIterator<Item = InodeId>) {
        for id in BTreeSet::from_iter(ids) {
            assert!(id > self.newest_inode, "{id:?} is used again");
            self.newest_inode = id;
        }
    }

    /// The revision before which the setting lets history go now.
    pub fn expired(&self) -> Revision {
        match self.volume.settings().keep {
            Keep::Off => self.history.newest(),
            Keep::For(time) => {
                let seconds = self.now().seconds - time.as_secs() as i64;
                self.history.at(Timestamp { seconds, ..self.now() })
            }
            Keep::Forever => Revision(0),
        }
    }

    pub fn may_have_gaps(&self) -> bool {
        self.setup.format >= 2 && (self.has_own_retention || self.spent_bytes >= self.usable_bytes() / 2)
    }

    /// Whether some file or name of a revision has been dropped, or all of it.
    pub fn has_gaps(&self, revision: Revision) -> bool {
        let is_dropped = |view: &View, id: InodeId| match view.entries(id, None, 1) {
            Ok(_) | Err(Error::NotADirectory) => false,
            Err(_) => true,
        };
        let has_any =
            |view: View| self.history[revision].subtree(InodeId::ROOT).into_iter().any(|id| is_dropped(&view, id));
        self.may_have_gaps()
            && !self.pinned().contains(&revision)
            && self.volume.view(&Point::Revision(revision)).map_or(true, has_any)
    }

    /// Whether a call that read the past has failed for a gap, which it may only if there is one.
    pub fn has_met_gap<T>(&mut self, found: &Result<T>, revision: Option<Revision>) -> bool {
        let is_refused = matches!(found, Err(Error::Dropped { .. }));
        assert!(!is_refused || self.has_gaps(revision.unwrap()), "{revision:?} is whole, and was refused");
        is_refused
    }

    /// What must hold after every action.
    pub fn assert_steady(&mut self) {
        assert_eq!(self.volume.halted(), None);
        assert_eq!(self.volume.revision(), self.history.newest(), "a failure makes no revision");
        assert_eq!(compare::snapshots(&self.volume), self.history.snapshots);
        self.expendable = self.expendable.max(self.expired());
        let horizon = compare::horizon(&self.volume);
        if self.spent_bytes < self.usable_bytes() / 2 && !self.has_own_retention {
            assert!(horizon <= self.expendable, "history before {horizon} went though it fits");
        }
        self.expendable = self.expendable.max(horizon);
    }

    pub fn assert_present(&self) {
        for site in self.sites() {
            compare::assert_tree(self.volume.present(), self.tree(site), self.session.held.clone());
        }
    }

    /// Compares what is pinned, the oldest revision, and `samples` others.
    pub fn assert_past(&mut self, samples: usize) {
        let (horizon, newest) = (compare::horizon(&self.volume), self.history.newest());
        let mut revisions = BTreeSet::from_iter(self.history.snapshots.values().copied());
        revisions.insert(horizon);
        revisions.extend((0..samples).map(|_| Revision(self.dice.within(horizon.0..newest.0 + 1))));
        for revision in revisions {
            let has_gaps = compare::assert_revision(&self.volume, &self.history, revision);
            assert!(!has_gaps || self.may_have_gaps(), "revision {revision} has gaps though it fits");
        }
        for view in &self.session.views {
            compare::assert_tree(view, &self.history[view.revision()], []);
        }
    }

    pub fn assert_clean(&mut self) {
        compare::assert_clean(&self.volume, self.ailment.is_some());
    }

    pub fn set_machine(&mut self, machine: Machine) {
        self.cuts.iter_mut().for_each(|cuts| cuts.follow(&machine));
        self.machine = machine;
    }

    /// Opens the volume on `machine`, where it must be at a revision no older than the last synced one.
    pub fn restart(&mut self, machine: Machine) {
        self.session = Session::default();
        self.set_machine(machine);
        self.volume = self.machine.open(true).unwrap();
        let (revision, synced) = (self.volume.revision(), self.history.synced);
        self.note(format_args!("  -> at revision {revision}"));
        assert!(revision >= synced, "revision {synced} was synced, and is lost");
        self.history.rewind(revision);
        self.history.mark_synced();
        self.history.rewrite(revision).prune(&BTreeSet::new());
        self.newest_inode = *self.history.present().nodes.keys().last().unwrap();
        self.assert_present();
    }
}
