//! The earlier contents of a document.

use std::collections::HashSet;

use super::log::{self, LogQuery};
use crate::catalog::{Reader, paths};
use crate::commit::Committer;
use crate::ids::At;
use crate::state::State;
use crate::{Error, InodeId, Kind, Result, Revision};

/// One content that a document has had. If it lies in a gap, reading it gives [`Error::Dropped`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Save {
    /// A revision at which it is whole.
    pub revision: Revision,
    /// The document's path then.
    pub path: Vec<u8>,
    /// What had that path.
    pub inode: InodeId,
}

/// Each inode, with the last change of its content if that is known.
type Contents = HashSet<(InodeId, Option<Revision>)>;

pub fn earlier(state: &State, committer: &Committer, path: &[u8], limit: usize) -> Result<Vec<Save>> {
    let present = state.read(At::Now, |reader| paths::resolve_path(reader, path))?;
    if present.is_directory() {
        return Err(Error::IsADirectory);
    }
    let (mut seen, mut saves) = (Contents::from([(present.id, Some(present.content_revision))]), Vec::new());
    let mut outcome = Ok(());
    log::log(state, committer, path, &LogQuery::default(), &mut |entry| {
        if !entry.is_step {
            let save = state.read(At::Now, |reader| save_at(reader, entry.revision, entry.path, &mut seen));
            outcome = save.map(|save| saves.extend(save));
        }
        outcome.is_ok() && saves.len() < limit
    })?;
    outcome?;
    // The change that made the oldest content is no longer in the log.
    state.read(At::Now, |reader| {
        let horizon = reader.catalog.summary.horizon;
        let then = reader.at(At::Past(horizon));
        let path = match paths::follow(then, &paths::split(path)?) {
            Err(Error::NotFound | Error::NotADirectory | Error::Dropped { .. }) => None,
            oldest => paths::path_of(then, oldest?.id)?,
        };
        path.map_or(Ok(None), |path| save_at(reader, horizon, path, &mut seen)).map(|save| saves.extend(save))
    })?;
    saves.truncate(limit);
    Ok(saves)
}

fn save_at(reader: Reader, revision: Revision, path: Vec<u8>, seen: &mut Contents) -> Result<Option<Save>> {
    let then = reader.at(At::Past(revision));
    let Some(inode) = log::occupant(then, &path)? else { return Ok(None) };
    let version = then.try_inode(inode)?;
    let is_new = version.is_none_or(|version| version.kind != Kind::Directory)
        && seen.insert((inode, version.map(|version| version.content_revision)));
    Ok(is_new.then_some(Save { revision, path, inode }))
}
