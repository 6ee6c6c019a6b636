//! The kernel's name for a file. It holds all that is needed to find the file again, so that the
//! server keeps no table of the files that the kernel knows.
//!
//! | top bits | the rest |
//! |---|---|
//! | `00` | a live inode |
//! | `010` | one of the control nodes |
//! | `011` | 21 bits of serial number, and the 40-bit inode of a conduit's directory |
//! | `1` | 23 bits of past tree, and a 40-bit inode |

use cameleon_volume::InodeId;
use fuser::{Errno, INodeNo};

use crate::refusal::Answer;

const INODE_BITS: u32 = 40;
const INODE_MASK: u64 = (1 << INODE_BITS) - 1;
const PAST: u64 = 0b100 << 61;
const CONDUIT: u64 = 0b011 << 61;
const CONTROL: u64 = 0b010 << 61;
const SERIAL_MASK: u32 = (1 << 21) - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Node {
    Live(InodeId),
    Past(TreeNumber, InodeId),
    Control(Control),
    /// Each lookup gives another, or the kernel would let only one conduit be written at a time.
    Conduit {
        directory: InodeId,
        serial: u32,
    },
}

/// Which past tree a node belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct TreeNumber(pub u32);

impl TreeNumber {
    /// How many fit in a node.
    pub const COUNT: u32 = 1 << 23;
}

/// `.cameleon`, and what it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Control {
    Top,
    Revisions,
    Snapshots,
    Stats,
    Transactions,
}

impl Control {
    /// The entries of [`Control::Top`], by name.
    pub const ENTRIES: [(&str, Self); 4] = [
        ("rev", Self::Revisions),
        ("snapshots", Self::Snapshots),
        ("stats", Self::Stats),
        ("transactions", Self::Transactions),
    ];
}

impl Node {
    pub fn past(tree: TreeNumber, inode: InodeId) -> Answer<Self> {
        Ok(Self::Past(tree, narrow(inode)?))
    }

    pub fn conduit(directory: InodeId, serial: u32) -> Answer<Self> {
        Ok(Self::Conduit { directory: narrow(directory)?, serial: serial & SERIAL_MASK })
    }

    pub fn is_stored(self) -> bool {
        matches!(self, Self::Live(_) | Self::Past(..))
    }

    /// The inode to change. Only live ones can be.
    pub fn changeable(self) -> Answer<InodeId> {
        match self {
            Self::Live(inode) => Ok(inode),
            _ => Err(Errno::EROFS.into()),
        }
    }
}

fn narrow(inode: InodeId) -> Answer<InodeId> {
    if inode.0 <= INODE_MASK { Ok(inode) } else { Err(Errno::EOVERFLOW.into()) }
}

impl From<Node> for INodeNo {
    fn from(node: Node) -> Self {
        Self(match node {
            Node::Live(inode) => inode.0,
            Node::Past(tree, inode) => PAST | u64::from(tree.0) << INODE_BITS | inode.0,
            Node::Control(control) => CONTROL | control as u64,
            Node::Conduit { directory, serial } => CONDUIT | u64::from(serial) << INODE_BITS | directory.0,
        })
    }
}

impl From<INodeNo> for Node {
    fn from(INodeNo(number): INodeNo) -> Self {
        let (inode, middle) = (InodeId(number & INODE_MASK), (number >> INODE_BITS) as u32);
        match number {
            PAST.. => Self::Past(TreeNumber(middle % TreeNumber::COUNT), inode),
            CONDUIT.. => Self::Conduit { directory: inode, serial: middle & SERIAL_MASK },
            CONTROL.. => {
                let mut controls = Control::ENTRIES.into_iter().map(|(_, control)| control);
                let control = controls.find(|control| *control as u64 == inode.0);
                Self::Control(control.unwrap_or(Control::Top))
            }
            _ => Self::Live(InodeId(number)),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_node_survives_the_kernel(inode in 1..=INODE_MASK, tree in 0..TreeNumber::COUNT, serial: u32) {
            let inode = InodeId(inode);
            let stored = [Node::Live(inode), Node::past(TreeNumber(tree), inode).unwrap()];
            let synthetic = [Node::conduit(inode, serial).unwrap(), Node::Control(Control::Top)];
            let controls = Control::ENTRIES.map(|(_, control)| Node::Control(control));
            for node in stored.into_iter().chain(synthetic).chain(controls) {
                prop_assert_eq!(Node::from(INodeNo::from(node)), node);
            }
        }
    }

    #[test]
    fn an_inode_that_would_pass_for_another_is_refused() {
        assert!(Node::past(TreeNumber(0), InodeId(INODE_MASK + 1)).is_err());
    }
}
