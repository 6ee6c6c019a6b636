//! Whether a directory is in the state that a stream starts from.

use std::collections::HashMap;

use cameleon_volume::{Entry, Error as VolumeError, InodeId, Kind, Point, View, Volume};

use super::GoOn;
use crate::listing::Entries;
use crate::stream::TreeId;
use crate::{Error, Result};

/// The target's copy of the snapshot that a stream builds on.
pub(super) struct Base {
    name: String,
    pub(super) view: View,
}

impl Base {
    pub(super) fn open(volume: &Volume, path: &[u8], name: &str, id: TreeId) -> Result<Self> {
        let name = name.to_owned();
        match volume.snapshots().iter().find(|snapshot| snapshot.name == name) {
            None => Err(Error::BaseMissing(name)),
            Some(snapshot) if TreeId::of(snapshot, path) != id => Err(Error::BaseDiffers(name)),
            Some(_) => Ok(Self { view: volume.view(&Point::Snapshot(name.clone()))?, name }),
        }
    }
}

pub(super) fn check_target(volume: &Volume, path: &[u8], base: Option<&Base>, go_on: GoOn<'_>) -> Result<()> {
    let target = match volume.present().resolve(path) {
        Ok(target) if target.kind == Kind::Directory => target,
        Ok(_) | Err(VolumeError::NotFound | VolumeError::NotADirectory) => {
            return Err(Error::NoTarget);
        }
        Err(error) => return Err(error.into()),
    };
    let Some(base) = base else {
        let is_empty = volume.present().entries(target.id, None, 1)?.is_empty();
        return if is_empty { Ok(()) } else { Err(Error::TargetNotEmpty) };
    };
    let mut moved_on = false;
    volume.present().differences(&base.view, path, &mut |_| {
        moved_on = true;
        false
    })?;
    if moved_on || !has_same_links((volume.present(), target.id), (&base.view, base.view.resolve(path)?.id), go_on)? {
        return Err(Error::MovedOn(base.name.clone()));
    }
    Ok(())
}

/// Whether two trees with the same names join the same ones by hard links.
///
/// If a tool has linked two equal files in the target, a write to one of them would change both.
fn has_same_links((now, top): (&View, InodeId), (then, old_top): (&View, InodeId), go_on: GoOn<'_>) -> Result<bool> {
    let (mut forwards, mut backwards) = (HashMap::new(), HashMap::new());
    let mut unlisted = vec![(top, old_top)];
    while let Some((directory, old_directory)) = unlisted.pop() {
        let (mut entries, mut old_entries) = (Entries::new(now, directory), Entries::new(then, old_directory));
        while let Some(Entry { name, inode, kind }) = entries.take()? {
            go_on()?;
            let Some(old) = old_entries.advance_to(&name)? else { return Ok(false) };
            if kind == Kind::Directory {
                unlisted.push((inode, old));
            } else if *forwards.entry(old).or_insert(inode) != inode || *backwards.entry(inode).or_insert(old) != old {
                return Ok(false);
            }
        }
    }
    Ok(true)
}
