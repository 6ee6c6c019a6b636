//! What a revision did, as people see it.

use crate::catalog::documents::Name;
use crate::catalog::editor_files::is_editor_file;
use crate::catalog::{Reader, RevisionRecord, paths};
use crate::ids::At;
use crate::{ChangeKind, InodeId, Kind, Result, Revision, Timestamp};

/// vim makes and deletes this file before each save, to learn whether it may.
const VIM_PROBE: &[u8] = b"4913";

/// One change in a path's history.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogEntry {
    /// The revision that it made.
    pub revision: Revision,
    /// When.
    pub time: Timestamp,
    /// What it did.
    pub kind: ChangeKind,
    /// The path that it did that to.
    pub path: Vec<u8>,
    /// For a rename, the path before it.
    pub from: Option<Vec<u8>>,
    /// For a rename, the path after it.
    pub to: Option<Vec<u8>>,
    /// The size that it left a file with.
    pub size: Option<u64>,
    /// It completed a new content, in place or by a rename.
    pub is_save: bool,
    /// It is an editor's step on the way to a save, or about its swap file or backup.
    pub is_step: bool,
    /// The version that it made is no longer kept.
    pub is_dropped: bool,
}

impl LogEntry {
    /// `inode` is what it left at `path`, or took from there. What happens at the path that was `asked` for
    /// is no side matter, whatever its name.
    pub(super) fn new(
        reader: Reader,
        revision: Revision,
        RevisionRecord { time, kind, is_save_point, .. }: RevisionRecord,
        (path, inode): (Vec<u8>, Option<InodeId>),
        asked: &[u8],
    ) -> Result<Self> {
        let (then, names) = (reader.at(At::Past(revision)), inode.map_or(Ok(Vec::new()), |id| reader.names(id))?);
        let went = names.iter().find(|name| kind == ChangeKind::Rename && name.life.end == revision);
        let came = went.and_then(|went| went.after(&names));
        let path_by = |name: Option<&Name>, at: Revision| -> Result<_> {
            let Some(name) = name else { return Ok(None) };
            Ok(paths::path_of(reader.at(At::Past(at)), name.directory)?.map(|above| paths::join(&above, &name.name)))
        };
        let is_temporary = |name: Option<&Name>| name.map_or(Ok(false), |name| reader.is_temporary(name, &names));
        let name = came.map_or(paths::last_name(&path), |came| &came.name);
        let held = names.iter().find(|held| held.name == name && held.life.contains(&revision));
        let version = held.map_or(Ok(None), |held| then.try_inode(held.inode))?;
        let is_written = matches!(kind, ChangeKind::Write | ChangeKind::Truncate | ChangeKind::Put);
        let is_made_anew =
            kind == ChangeKind::Create && held.map_or(Ok(None), |held| reader.predecessor(held))?.is_some();
        let to = path_by(came, revision)?;
        let is_side_matter =
            to.as_ref().unwrap_or(&path) != asked && (is_editor_file(name) || name == VIM_PROBE || is_temporary(held)?);
        Ok(Self {
            revision,
            time,
            kind,
            from: path_by(went, revision.previous())?,
            to,
            size: version.filter(|version| version.kind == Kind::File).map(|version| version.size),
            is_save: ((is_written || is_made_anew) && is_save_point) || is_temporary(went)?,
            is_step: is_side_matter || (is_made_anew && !is_save_point),
            is_dropped: held.is_some() && version.is_none(),
            path,
        })
    }
}
