//! New content for one file, gathered in private and set in one revision.

use std::sync::Arc;

use super::clone;
use super::tree_copy::{Purpose, TreeCopy};
use crate::catalog::{Inode, Reader, links, paths};
use crate::changes::Changes;
use crate::files::{names, ranges, write};
use crate::ids::At;
use crate::space::Floor;
use crate::state::{Hold, State};
use crate::{ChangeKind, Error, Kind, NewInode, Outcome, Owner, Result, Touched};

/// Dropping it changes nothing.
pub struct Put {
    changes: Arc<Changes>,
    content: Hold,
    path: Vec<u8>,
    new: NewInode<'static>,
}

/// The directory and name of `path`, and the file that has it.
fn find<'a>(reader: Reader, path: &'a [u8]) -> Result<(Inode, &'a [u8], Option<Inode>)> {
    let names = paths::split(path)?;
    let (name, above) = names.split_last().ok_or(Error::IsADirectory)?;
    let directory = paths::resolve(reader, above)?.require_directory()?;
    let file = paths::existing(paths::lookup(reader, directory.id, name))?;
    Ok((directory, name, file.map(Inode::require_file).transpose()?))
}

impl Put {
    pub(crate) fn begin(
        state: &Arc<State>,
        changes: &Arc<Changes>,
        path: &[u8],
        owner: Owner,
        mode: u16,
    ) -> Result<Self> {
        let content = changes.change(Floor::Naming, |edit| {
            let ((directory, _, file), inode) = (find(edit.reader(), path)?, edit.new_inode(Kind::File));
            edit.save(Inode { policy: file.unwrap_or(directory).policy, transaction: Some(inode.id), ..inode });
            Ok(Hold::new(state, inode.id))
        })?;
        Ok(Self {
            changes: Arc::clone(changes),
            content,
            path: path.to_vec(),
            new: NewInode::new(Kind::File, mode, owner),
        })
    }

    /// Adds to the content.
    pub fn write(&mut self, data: &[u8]) -> Result<()> {
        data.chunks(1 << 20).try_for_each(|chunk| {
            self.changes.change(Floor::Writing, |edit| {
                let id = clone::unnamed_top(edit, self.content.inode)?.id;
                write::write(edit, id, None, chunk, &mut write::Copies::default()).map(drop)
            })
        })
    }

    /// Gives the file the content, and makes the file if there is none.
    pub fn commit(self, touched: Touched) -> Result<Outcome> {
        self.changes.publish(Floor::Naming, touched, |stage| {
            let mut copy = TreeCopy::new(At::Now, Purpose::Clone);
            let file = stage.step(|edit| {
                let (content, (directory, name, file)) =
                    (clone::unnamed_top(edit, self.content.inode)?, find(edit.reader(), &self.path)?);
                let mut file = match file {
                    Some(file) => file.require_mutable()?,
                    None => {
                        let id = names::make(edit, &directory.require_appendable()?, &self.new, None)?.id;
                        links::mark_modified(edit, directory.id)?;
                        copy.touches.name(directory.id, name);
                        links::attach(edit, directory.id, name, id)?
                    }
                };
                ranges::set_size(edit, &mut file, content.size);
                edit.mark_modified(&mut file);
                edit.save(file);
                copy.touches.inode(file.id);
                copy.plan_content(content, file.id);
                Ok(file)
            })?;
            while stage.step(|edit| copy.advance(edit))? {}
            stage.publish(|edit| edit.begin_revision(ChangeKind::Put, &file))?;
            Ok(copy.touches)
        })
    }
}
