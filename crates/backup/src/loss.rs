//! Tells where the damage lies that a scrub or a check has found, since that decides how to be rid of it.

use std::collections::{BTreeSet, HashMap};

use cameleon_volume::{Attributes, Error, InodeId, Kind, Point, Progress, Result, Revision, View, Volume};

const READ_BYTES: usize = 8 << 20;

/// What still shows lost data.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Loss {
    /// The paths that are deleted, or whose present version is whole.
    pub only_past: Vec<Vec<u8>>,
    /// The snapshots that hold a damaged version.
    pub snapshots: Vec<String>,
}

impl Loss {
    /// Reads each version of the `damaged` paths that the present or a snapshot shows.
    pub fn of(volume: &Volume, damaged: &[Vec<u8>], progress: Progress) -> Result<Self> {
        let mut versions = Versions { is_whole: HashMap::new(), progress };
        let mut loss = Self::default();
        for path in damaged {
            let is_damaged = match volume.present().resolve(path) {
                Ok(file) => !versions.is_whole(volume.present(), &file)?,
                Err(error) => !matches!(error, Error::NotFound | Error::NotADirectory),
            };
            loss.only_past.extend((!is_damaged).then(|| path.clone()));
        }
        let view = |name: String| Some((volume.view(&Point::Snapshot(name.clone())).ok()?, name));
        let snapshots: Vec<_> = volume.snapshots().into_iter().filter_map(|snapshot| view(snapshot.name)).collect();
        // A file may have had other names in other snapshots.
        let views = snapshots.iter().map(|(view, _)| view).chain([volume.present()]);
        let found = views.flat_map(|view| damaged.iter().filter_map(|path| view.resolve(path).ok()));
        let files: BTreeSet<_> = found.map(|file| file.id).collect();
        for (view, name) in &snapshots {
            for file in files.iter().filter_map(|&file| view.attributes(file).ok()) {
                if !versions.is_whole(view, &file)? {
                    loss.snapshots.push(name.clone());
                    break;
                }
            }
        }
        Ok(loss)
    }
}

/// Many snapshots show the same version, which is read only once.
struct Versions<'a> {
    is_whole: HashMap<(InodeId, Revision), bool>,
    progress: Progress<'a>,
}

impl Versions<'_> {
    fn is_whole(&mut self, view: &View, file: &Attributes) -> Result<bool> {
        let version = (file.id, file.content_revision);
        if let Some(&known) = self.is_whole.get(&version) {
            return Ok(known);
        }
        let is_whole = match self.read(view, file) {
            Err(Error::Cancelled) => return Err(Error::Cancelled),
            outcome => outcome.is_ok(),
        };
        self.is_whole.insert(version, is_whole);
        Ok(is_whole)
    }

    fn read(&mut self, view: &View, file: &Attributes) -> Result<()> {
        let mut offset = 0;
        while file.kind == Kind::File
            && let Some(start) = view.next_data(file.id, offset)?
        {
            // What was read ahead leaves the cache with its first reading, so the second is from the devices.
            view.read(file.id, start, READ_BYTES)?;
            view.read(file.id, start, READ_BYTES)?;
            offset = start.saturating_add(READ_BYTES as u64);
            if !(self.progress)(offset.min(file.size), file.size) {
                return Err(Error::Cancelled);
            }
        }
        Ok(())
    }
}
