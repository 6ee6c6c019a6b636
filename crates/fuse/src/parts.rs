//! Puts the parts of a server together.

use std::sync::Arc;

use cameleon_volume::{Owner, Volume};
use parking_lot::RwLock;
use rustix::process::{getegid, geteuid};

use crate::MountOptions;
use crate::adapter::Vigil;
use crate::coherence::{Coherence, KernelCache};
use crate::conduit::{Conduits, ExitWatchers};
use crate::files::{Content, Names, OpenFiles};
use crate::tree::{Listings, Tree};

pub(crate) struct Parts {
    pub tree: Arc<Tree>,
    pub listings: Listings,
    pub names: Names,
    pub open: Arc<OpenFiles>,
    pub content: Content,
    pub cache: Arc<KernelCache>,
    pub coherence: Arc<Coherence>,
    pub conduits: Conduits,
    pub vigil: Vigil,
    /// Each request holds this while it runs. It turns false before the volume is closed.
    pub is_serving: RwLock<bool>,
}

impl Parts {
    pub fn new(volume: Volume, options: &MountOptions, exit: Arc<ExitWatchers>) -> Self {
        let owner = Owner { uid: geteuid().as_raw(), gid: getegid().as_raw() };
        let tree = Arc::new(Tree::new(volume, owner, !options.no_history_names));
        let (open, cache) = (Arc::<OpenFiles>::default(), Arc::<KernelCache>::default());
        let coherence = Arc::new(Coherence::new(tree.clone(), open.clone(), cache.clone()));
        Self {
            listings: Listings::default(),
            names: Names::new(tree.clone()),
            content: Content::new(tree.clone(), open.clone(), cache.clone()),
            conduits: Conduits::new(tree.clone(), coherence.clone(), exit),
            vigil: Vigil::default(),
            is_serving: RwLock::new(true),
            tree,
            open,
            cache,
            coherence,
        }
    }
}
