//! What a machine remembers of listed volumes, so that it notices an older copy, or an unencrypted stand-in.
//!
//! Each fact is a file of its own, so processes need no lock. Nothing here fails: a machine that cannot
//! remember must still open its volumes.
//!
//! | file | says |
//! |---|---|
//! | `newest/ID` | the generation and the revision of the newest state of that volume |
//! | `newest-at/ID/PLACE` | the same of the copy at that path, which tells an image from its copies |
//! | `encrypted/PLACE/NAME` | that an encrypted volume of that name was at that path, or in that pool |
//! | `made-clear/ID-NAME` | that this machine made that unencrypted volume |

use std::env;
use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt};
use std::path::{self, Path, PathBuf};

use cameleon_pool::{Lease, Pool};
use cameleon_volume::{Freshness, Revision, Volume};

use crate::{Protection, protection_of};

const MAX_FILE_BYTES: u64 = 64;

/// One user's memory of the listed volumes in one pool. It never holds anything of a hidden volume.
#[derive(Clone, Debug)]
pub struct KnownVolumes {
    directory: PathBuf,
    /// The pool's devices, as they were named and as they resolve.
    paths: Vec<PathBuf>,
    /// A disk comes back under any name, so its path does not tell it from a copy.
    has_disk: bool,
}

impl KnownVolumes {
    /// Under `XDG_STATE_HOME`, or else `~/.local/state`. `None` for a user without a home.
    pub fn of_user(devices: &[PathBuf]) -> Option<Self> {
        let absolute = |path: &PathBuf| path.is_absolute();
        let state = env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(absolute);
        let state = state.or_else(|| Some(env::home_dir().filter(absolute)?.join(".local/state")))?;
        Some(Self::in_directory(state.join("cameleon/known"), devices))
    }

    /// In `directory`, which is made when there is something to remember. `devices` name the pool.
    pub fn in_directory(directory: PathBuf, devices: &[PathBuf]) -> Self {
        let spellings = |device: &PathBuf| match device.to_string_lossy().contains("://") {
            true => [Some(device.clone()), None],
            false => [path::absolute(device).ok(), device.canonicalize().ok()],
        };
        let paths = devices.iter().flat_map(spellings).flatten();
        let has_disk = devices.iter().flat_map(fs::metadata).any(|found| found.file_type().is_block_device());
        Self { directory, paths: paths.map(|path| path.components().collect()).collect(), has_disk }
    }

    /// Where it is kept.
    pub fn directory(&self) -> &Path {
        &self.directory
    }

    /// Notes how far an open or a closed volume has come, unless a newer state of it is known.
    pub fn note(&self, volume: &Volume) {
        let newest = self.newest(volume.lease());
        self.note_if(volume, |present, file| {
            !newest.into_iter().chain(read_state(file)).any(|it| present.is_behind(it))
        });
    }

    /// Drops all that is known of the listed volume `name`, and of any other that had its name and place.
    pub fn forget(&self, pool: &Pool, name: &str) -> io::Result<()> {
        let listed = pool.status().map_err(io::Error::other)?.volumes;
        let ids = listed.iter().filter(|volume| volume.name == name).map(|volume| &volume.id);
        let newest = ids.flat_map(|id| self.newest_files(id));
        let mut files = self.places(pool).map(|place| place.join(digest(name.as_bytes()))).chain(newest);
        files.try_for_each(|file| if file.exists() { fs::remove_file(file) } else { Ok(()) })
    }

    /// Whether the volume `name` is unencrypted, was made elsewhere, and has come where an encrypted one of another
    /// name has gone. Opening it refuses only a stand-in of the same name, so ask this before picking it unasked.
    pub fn may_be_renamed_stand_in(&self, pool: &Pool, name: &str) -> bool {
        let listed = pool.status().map(|status| status.volumes).unwrap_or_default();
        let is_listed = |entry: &fs::DirEntry| listed.iter().any(|it| entry.file_name() == *digest(it.name.as_bytes()));
        matches!(protection_of(pool, name), Ok(Protection::Checksums))
            && !listed.iter().any(|volume| volume.name == name && self.has_made_clear(&volume.id, name))
            && self.places(pool).flat_map(fs::read_dir).flatten().flatten().any(|entry| !is_listed(&entry))
    }

    pub(crate) fn newest(&self, lease: &Lease) -> Option<Freshness> {
        lease.volume_name()?;
        // The stale half of a mirror is no copy: it must be compared with what the other half has become.
        let (id, is_lone_image) = (lease.identity(), !self.has_disk && lease.devices().len() == 1);
        let here = self.newest_here_files(&id).filter(|_| is_lone_image).filter_map(|file| read_state(&file));
        here.reduce(|one, other| Freshness::new(one.generation.max(other.generation), one.revision.max(other.revision)))
            .or_else(|| read_state(&self.newest_file(&id)))
    }

    /// Whether the lease's unencrypted volume stands where an encrypted one did.
    pub(crate) fn is_stand_in(&self, lease: &Lease, name: &str) -> bool {
        let file = digest(name.as_bytes());
        self.places(lease.pool()).any(|place| place.join(&file).exists())
            && !self.has_made_clear(&lease.identity(), name)
    }

    /// Writing to an older state makes it the one that counts.
    pub(crate) fn note_opened(&self, volume: &Volume, is_encrypted: bool) {
        let Some(name) = volume.lease().volume_name() else { return };
        if is_encrypted {
            self.places(volume.lease().pool()).for_each(|place| write(&place.join(digest(name.as_bytes())), ""));
        }
        if volume.is_writable() { self.note_if(volume, |_, _| true) } else { self.note(volume) }
    }

    pub(crate) fn note_made(&self, volume: &Volume, is_encrypted: bool) {
        if let Some(name) = volume.lease().volume_name().filter(|_| !is_encrypted) {
            write(&self.made_clear_file(&volume.lease().identity(), &name), "");
        }
        self.note_opened(volume, is_encrypted);
    }

    /// A copy of a destroyed volume must not pass for this machine's own, in the place of an encrypted one.
    pub(crate) fn note_destroyed(&self, id: &[u8; 16], name: &str) {
        let _ = fs::remove_file(self.made_clear_file(id, name));
    }

    fn has_made_clear(&self, id: &[u8; 16], name: &str) -> bool {
        self.made_clear_file(id, name).exists()
    }

    fn note_if(&self, volume: &Volume, counts: impl Fn(Freshness, &Path) -> bool) {
        let is_listed = volume.lease().volume_name().is_some();
        if let Some(present) = is_listed.then(|| volume.durable_freshness()).flatten() {
            let text = format!("{} {}\n", present.generation, present.revision.0);
            let id = volume.lease().identity();
            self.newest_files(&id).filter(|file| counts(present, file)).for_each(|file| write(&file, &text));
        }
    }

    /// A stand-in may come in a new pool at the old path, and a disk may come back under another path.
    fn places(&self, pool: &Pool) -> impl Iterator<Item = PathBuf> {
        let paths = self.paths.iter().map(|path| digest(path.as_os_str().as_bytes()));
        let places = paths.chain(pool.status().ok().map(|status| hex(&status.id)));
        places.map(|place| self.directory.join("encrypted").join(place))
    }

    fn newest_files(&self, id: &[u8; 16]) -> impl Iterator<Item = PathBuf> {
        self.newest_here_files(id).chain([self.newest_file(id)])
    }

    fn newest_here_files(&self, id: &[u8; 16]) -> impl Iterator<Item = PathBuf> {
        let directory = self.directory.join("newest-at").join(hex(id));
        self.paths.iter().map(move |path| directory.join(digest(path.as_os_str().as_bytes())))
    }

    fn newest_file(&self, id: &[u8; 16]) -> PathBuf {
        self.directory.join("newest").join(hex(id))
    }

    fn made_clear_file(&self, id: &[u8; 16], name: &str) -> PathBuf {
        self.directory.join("made-clear").join(format!("{}-{}", hex(id), digest(name.as_bytes())))
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A file name for any bytes.
fn digest(bytes: &[u8]) -> String {
    hex(&blake3::hash(bytes).as_bytes()[..16])
}

fn read(file: &Path) -> Option<String> {
    io::read_to_string(File::open(file).ok()?.take(MAX_FILE_BYTES)).ok()
}

fn read_state(file: &Path) -> Option<Freshness> {
    let text = read(file)?;
    let (generation, revision) = text.trim_end().split_once(' ')?;
    Some(Freshness::new(generation.parse().ok()?, Revision(revision.parse().ok()?)))
}

/// A crash leaves the old text or the new.
fn write(file: &Path, text: &str) {
    let Some(directory) = file.parent().filter(|_| read(file).as_deref() != Some(text)) else { return };
    let draft = file.with_extension(std::process::id().to_string());
    let replace = || {
        DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
        if text.is_empty() {
            return File::create(file).map(drop);
        }
        let mut output = File::create(&draft)?;
        output.write_all(text.as_bytes()).and_then(|()| output.sync_data())?;
        fs::rename(&draft, file)
    };
    if replace().is_err() {
        let _ = fs::remove_file(&draft);
    }
}
