//! Puts the parts of a server together.

use std::sync::Arc;

use cameleon_volume::{Owner, Volume};
use parking_lot::RwLock;
use rustix::mount::MountFlags;
use rustix::process::{getegid, geteuid};

use crate::coherence::Coherence;
use crate::conduit::{Conduits, ExitWatchers};
use crate::escort::Escort;
use crate::files::{Content, Durability, Names};
use crate::idle::Activity;
use crate::kernel::{KernelCache, Superblock};
use crate::listing::Listings;
use crate::open_files::OpenFiles;
use crate::options::MountOptions;
use crate::tree::Tree;

pub(crate) struct Parts {
    pub tree: Arc<Tree>,
    pub listings: Listings,
    pub names: Names,
    pub content: Arc<Content>,
    pub durability: Durability,
    pub superblock: Arc<Superblock>,
    pub cache: Arc<KernelCache>,
    pub coherence: Arc<Coherence>,
    pub conduits: Arc<Conduits>,
    pub escort: Escort,
    pub activity: Activity,
    open: Arc<OpenFiles>,
    /// Each request holds this while it runs. It turns false before the volume is closed.
    pub is_serving: RwLock<bool>,
}

impl Parts {
    /// Whether a file or a conduit is open, through any mount.
    pub fn is_anything_open(&self) -> bool {
        !self.open.nodes().is_empty() || self.conduits.is_any_open()
    }

    pub fn new(volume: Volume, options: &MountOptions, flags: MountFlags, exit: Arc<ExitWatchers>) -> Self {
        let owner = Owner { uid: geteuid().as_raw(), gid: getegid().as_raw() };
        let tree = Arc::new(Tree::new(volume, owner, !options.no_history_names));
        let (open, cache) = (Arc::<OpenFiles>::default(), Arc::<KernelCache>::default());
        let coherence = Arc::new(Coherence::new(tree.clone(), open.clone(), cache.clone()));
        let superblock = Arc::new(Superblock::new(flags));
        let durability = Durability::new(tree.volume.clone(), superblock.clone());
        Self {
            listings: Listings::new(tree.clone(), cache.clone()),
            names: Names::new(tree.clone()),
            content: Arc::new(Content::new(tree.clone(), open.clone(), cache.clone(), durability.clone())),
            conduits: Arc::new(Conduits::new(tree.clone(), coherence.clone(), exit)),
            escort: Escort::default(),
            activity: Activity::default(),
            is_serving: RwLock::new(true),
            open,
            tree,
            durability,
            superblock,
            cache,
            coherence,
        }
    }
}
