//! How long history is kept where. A directory's choice holds for all beneath it, and has no history itself.

use std::collections::{BTreeMap, HashMap};

use super::keys::{KeyParts, Note, RecordKey};
use super::{Edit, Reader};
use crate::codec::{Decoder, Encode};
use crate::{Housekeeping, InodeId, Keep, Result};

/// Deeper than any path can be. Only a malformed volume has a loop.
pub(crate) const MAX_DEPTH: usize = 1 << 16;

fn key_of(directory: InodeId) -> RecordKey {
    Note::Keep.of(InodeId::ROOT).number(directory.0)
}

/// The choices of one moment, with what has been worked out from them.
pub(crate) struct Keeps {
    pub chosen: BTreeMap<InodeId, Keep>,
    inherited: HashMap<InodeId, Keep>,
}

impl Keeps {
    /// The volume's horizon follows this. What is kept less long has gaps.
    pub fn longest(&self) -> Keep {
        self.chosen.values().copied().max_by_key(|keep| keep.time()).unwrap_or(Keep::Forever)
    }

    /// By where the inode is, or last was. Of several places, the one that keeps the longest.
    pub fn of(&mut self, reader: Reader, inode: InodeId) -> Result<Keep> {
        let mut longest = None;
        for link in reader.last_links(inode)?.iter().filter(|_| !self.chosen.contains_key(&inode)).collect::<Vec<_>>() {
            let keep = self.of_directory(reader, link.naming()?.map_or(InodeId::ROOT, |naming| naming.0))?;
            longest = longest.into_iter().chain([keep]).max_by_key(|keep| keep.time());
        }
        longest.map_or_else(|| self.of_directory(reader, inode), Ok)
    }

    fn of_directory(&mut self, reader: Reader, mut at: InodeId) -> Result<Keep> {
        let mut way = Vec::new();
        let keep = loop {
            match self.chosen.get(&at).or(self.inherited.get(&at)) {
                Some(keep) => break *keep,
                None if at == InodeId::ROOT => break reader.catalog.summary.settings.keep,
                None => way.push(at),
            }
            let link = reader.last_link(at)?.filter(|_| way.len() < MAX_DEPTH);
            at =
                link.as_ref().map(|link| link.naming()).transpose()?.flatten().map_or(InodeId::ROOT, |naming| naming.0);
        };
        self.inherited.extend(way.into_iter().map(|passed| (passed, keep)));
        Ok(keep)
    }
}

impl Reader<'_> {
    pub fn housekeeping(&self) -> Result<Housekeeping> {
        self.record(&Note::Housekeeping.of(InodeId::ROOT), Housekeeping::decode).map(Option::unwrap_or_default)
    }

    pub fn keeps(&self) -> Result<Keeps> {
        let prefix = Note::Keep.of(InodeId::ROOT);
        let chosen = self.records(&prefix, &prefix, usize::MAX, |key, value| {
            Ok((KeyParts::after(&prefix, key).inode()?, Keep::from_code(Decoder::new(value, "setting").number()?)))
        })?;
        let chosen = chosen.into_iter().chain([(InodeId::ROOT, self.catalog.summary.settings.keep)]).collect();
        Ok(Keeps { chosen, inherited: HashMap::new() })
    }
}

impl Edit<'_> {
    /// With `None`, the directory follows the one above it.
    pub fn set_keep(&mut self, directory: InodeId, keep: Option<Keep>) -> Result<()> {
        let mut value = Vec::new();
        keep.into_iter().for_each(|keep| value.put(keep.code()));
        self.put(&key_of(directory), keep.map(|_| &value[..])).map(drop)
    }
}
