//! The revision index: each revision's time, kind and inode. It holds no names, content or keys.

use super::Reader;
use super::keys::{KeyParts, RecordKey, Table};
use crate::codec::{Decoder, Encode, EncodeNear};
use crate::{InodeId, Result, Revision, Timestamp};

/// What a revision did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChangeKind {
    /// Made a file or directory.
    Create,
    /// Changed content.
    Write,
    /// Changed a length.
    Truncate,
    /// Changed a mode, owner, time, setting or extended attribute.
    Attributes,
    /// Gave a file one more name.
    Link,
    /// Moved a name.
    Rename,
    /// Removed a name.
    Delete,
    /// Attached a clone.
    Clone,
    /// Restored an earlier state.
    Revert,
    /// Replaced a file's content.
    Put,
    /// Committed a transaction.
    Transaction,
    /// Destroyed something in a directory.
    Wipe,
}

const KINDS: [(ChangeKind, &str); 12] = [
    (ChangeKind::Create, "create"),
    (ChangeKind::Write, "write"),
    (ChangeKind::Truncate, "truncate"),
    (ChangeKind::Attributes, "attributes"),
    (ChangeKind::Link, "link"),
    (ChangeKind::Rename, "rename"),
    (ChangeKind::Delete, "delete"),
    (ChangeKind::Clone, "clone"),
    (ChangeKind::Revert, "revert"),
    (ChangeKind::Put, "put"),
    (ChangeKind::Transaction, "transaction"),
    (ChangeKind::Wipe, "wipe"),
];

impl ChangeKind {
    /// One word in lower case.
    pub fn name(self) -> &'static str {
        KINDS[self as usize].1
    }

    /// Whether it may have changed anything beneath its inode.
    pub(crate) fn is_sweeping(self) -> bool {
        matches!(self, Self::Revert | Self::Transaction)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct RevisionRecord {
    pub time: Timestamp,
    pub kind: ChangeKind,
    pub inode: InodeId,
    pub is_save_point: bool,
}

impl RevisionRecord {
    pub fn key(revision: Revision) -> RecordKey {
        Table::Revisions.key().number(revision.0)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(20);
        out.put((self.kind as u64) << 1 | u64::from(self.is_save_point));
        out.put_time(self.time, Timestamp::default());
        out.put(self.inode.0);
        out
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let mut input = Decoder::new(bytes, "revision");
        let code = input.at_most(2 * KINDS.len() as u64 - 1)? as usize;
        let (time, inode) = (input.time(Timestamp::default())?, InodeId(input.number()?));
        Ok(Self { time, kind: KINDS[code >> 1].0, inode, is_save_point: code & 1 == 1 })
    }
}

impl Reader<'_> {
    pub fn revision_record(&self, revision: Revision) -> Result<Option<RevisionRecord>> {
        self.record(&RevisionRecord::key(revision), RevisionRecord::decode)
    }

    /// The first revision from `revision` on that the index has. It lacks those that lie wholly in gaps.
    pub fn revision_from(&self, revision: Revision) -> Result<Option<(Revision, RevisionRecord)>> {
        let table = Table::Revisions.key();
        self.first(&table, &RevisionRecord::key(revision), |key, value| {
            Ok((Revision(KeyParts::after(&table, key).number()?), RevisionRecord::decode(value)?))
        })
    }
}
