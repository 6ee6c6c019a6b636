//! Tells which paths hold the most history.

use std::collections::BinaryHeap;

use crate::catalog::{Inode, paths};
use crate::cleaner::retention::holders::{Child, Claim, Node};
use crate::cleaner::retention::survey::survey;
use crate::ids::At;
use crate::state::State;
use crate::{InodeId, Result, Revision, Timestamp};

/// Up to about so many ended facts, the figures are exact.
const SAMPLES: u64 = 1 << 15;

/// A file or directory, with the history at and beneath it that no other of the list has.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HistoryHolder {
    /// Where it is, or last was.
    pub path: Vec<u8>,
    /// Whether it is a directory.
    pub is_directory: bool,
    /// About how many stored bytes only its history needs.
    pub bytes: u64,
    /// When the oldest version that it still has was replaced or deleted.
    pub since: Timestamp,
}

fn oldest(node: &Node<Revision>) -> Revision {
    let (mut open, mut oldest) = (vec![node], Revision(u64::MAX));
    while let Some(node) = open.pop() {
        oldest = node.items.iter().map(|item| item.1).fold(oldest, Revision::min);
        open.extend(node.children.values());
    }
    oldest
}

/// Up to `limit` at or beneath `top`, the largest first. A directory is listed whole unless some child of it stands out.
pub fn holders(state: &State, top: Inode, path: &[u8], limit: usize) -> Result<Vec<HistoryHolder>> {
    let (mut tree, names) = (Node::default(), paths::split(path)?);
    for sample in survey(state, SAMPLES, 0, &|| {})? {
        let Some(Claim { holder, turn: (_, died), .. }) =
            state.read(At::Now, |reader| Claim::of(reader, &sample.fact))?
        else {
            continue;
        };
        // Directories that had one name in turn count as one.
        let mut steps = Vec::from_iter(holder.path.into_iter().filter_map(|step| match step {
            Child::Directory(_, name) => Some(Child::Directory(InodeId::ROOT, name)),
            Child::Itself => None,
            _ => Some(Child::Named(holder.name.clone())),
        }));
        if steps.iter().map(Child::name).take(names.len()).eq(names.iter().copied()) {
            tree.add(&steps.split_off(names.len()), sample.bytes, died);
        }
    }
    // Each is listed with what its listed children leave. The largest child that is not yet listed is next.
    let mut listed = vec![(names.join(&b'/'), top.is_directory(), &tree, tree.bytes)];
    let (mut open, mut nodes) = (BinaryHeap::new(), Vec::new());
    loop {
        let parent = listed.len() - 1;
        for (child, node) in &listed[parent].2.children {
            open.push((node.bytes, nodes.len()));
            nodes.push((parent, child, node));
        }
        let is_full = listed.iter().filter(|entry| entry.3 > 0).count() >= limit;
        let Some((parent, child, node)) = open.pop().map(|(_, index)| nodes[index]).filter(|_| !is_full) else { break };
        listed[parent].3 -= node.bytes;
        listed.push((
            paths::join(&listed[parent].0, child.name()),
            matches!(child, Child::Directory(..)),
            node,
            node.bytes,
        ));
    }
    listed.retain(|entry| entry.3 > 0 && limit > 0);
    listed.sort_by_key(|entry| std::cmp::Reverse(entry.3));
    let describe = |(path, is_directory, node, bytes)| {
        let since = state.read(At::Now, |reader| reader.time_of(oldest(node).min(reader.catalog.summary.revision)))?;
        Ok(HistoryHolder { path, is_directory, bytes, since })
    };
    listed.into_iter().map(describe).collect()
}
