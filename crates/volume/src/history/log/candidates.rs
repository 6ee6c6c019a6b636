//! The revisions that may have changed a path, newest first, without a look at those of other paths.

use std::collections::BinaryHeap;
use std::ops::Range;

use crate::catalog::Reader;
use crate::catalog::paths::Holder;
use crate::{InodeId, Result, Revision};

struct Watched {
    inode: InodeId,
    tenure: Range<Revision>,
    reach: Range<Revision>,
}

#[derive(Default)]
pub struct Candidates {
    watched: Vec<Watched>,
    /// For each, its next change or a later revision.
    bounds: BinaryHeap<(Revision, usize)>,
}

impl Candidates {
    pub fn add(&mut self, holder: &Holder) {
        self.bounds.push((holder.reach().end, self.watched.len()));
        self.watched.push(Watched { inode: holder.inode, tenure: holder.tenure.clone(), reach: holder.reach() });
    }

    pub fn len(&self) -> usize {
        self.watched.len()
    }

    /// The next candidate, unless it is later than the revision that is asked for.
    pub fn bound(&self) -> Option<Revision> {
        self.bounds.peek().map(|(bound, _)| *bound)
    }

    /// Lowers the bound of one inode to its last change by `at`. Returns the end of a gap, if that passes one.
    pub fn lower(&mut self, reader: Reader, at: Revision) -> Result<Option<Revision>> {
        let Some((_, index)) = self.bounds.pop() else { return Ok(None) };
        let Watched { inode, tenure, reach } = &self.watched[index];
        let (within, mut gap) = (at.min(reach.end.previous()), None);
        let mut version = reader.version_from(*inode, within)?.filter(|version| version.born <= within);
        if version.is_none() && reach.contains(&within) {
            (gap, version) = (reader.end_of_gap(*inode, within)?, reader.version_before(*inode, within.next())?);
        }
        let ends = [tenure.start, tenure.end].into_iter().filter(|end| *end <= at);
        let last =
            ends.chain(version.map(|version| version.born).filter(|born| reach.contains(born) && *born <= at)).max();
        self.bounds.extend(last.map(|last| (last, index)));
        Ok(gap)
    }
}
