//! What a machine keeps about bundles: its own id, locks, each bundle's last head, and the cache.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::heads::{Head, MachineId};
use crate::name::{Session, hex};
use crate::store::{Store, replace_file, sync_directory};

const LOCK_RETRY: Duration = Duration::from_millis(20);

/// The directories of this program, beneath the user's.
#[derive(Clone, Debug)]
pub(crate) struct Machine {
    pub state: PathBuf,
    pub cache: PathBuf,
}

impl Machine {
    /// Draws it the first time.
    pub fn id(&self) -> io::Result<MachineId> {
        let path = self.state.join("machine");
        let _turn = self.lock(b"machine", Duration::MAX)?;
        match fs::read_to_string(&path).ok().and_then(|text| hex(text.trim())) {
            Some(id) => Ok(MachineId(id)),
            None => {
                let id = rand::random();
                replace_file(&path, format!("{id:016x}\n").as_bytes()).map_err(at(&path)).map(|()| MachineId(id))
            }
        }
    }

    /// Keeps this user's other processes from `subject`. `None` if one still has it after `patience`.
    pub fn lock(&self, subject: &[u8], patience: Duration) -> io::Result<Option<Lock>> {
        let (directory, start) = (self.state.join("locks"), Instant::now());
        make_directories(&directory)?;
        let file = File::create(directory.join(short_hash(subject))).map_err(at(&directory))?;
        loop {
            match file.try_lock() {
                Ok(()) => return Ok(Some(Lock(file))),
                Err(TryLockError::WouldBlock) if start.elapsed() >= patience => return Ok(None),
                Err(TryLockError::WouldBlock) => std::thread::sleep(LOCK_RETRY),
                Err(TryLockError::Error(error)) => return Err(at(&directory)(error)),
            }
        }
    }

    pub fn memory(&self, store: &dyn Store, bundle: [u8; 16]) -> Memory {
        let name = short_hash(&[&bundle[..], &store.lasting_name()].concat());
        Memory { head: self.state.join("heads").join(&name), cache: self.cache.join(&name), name }
    }
}

pub(crate) struct Lock(File);

impl Drop for Lock {
    /// Closing is not enough while a child between fork and exec shares the file.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

/// What is kept about one bundle in one place.
#[derive(Clone)]
pub(crate) struct Memory {
    pub name: String,
    head: PathBuf,
    cache: PathBuf,
}

impl Memory {
    /// A head that this machine wrote: one of its last session.
    pub fn head(&self) -> Option<Head> {
        Head::decode(&fs::read(&self.head).ok()?).ok()
    }

    pub fn remember(&self, head: &Head) -> io::Result<()> {
        self.head.parent().map_or(Ok(()), make_directories)?;
        replace_file(&self.head, &head.encode()).map_err(at(&self.head))
    }

    pub fn copies(&self) -> PathBuf {
        self.cache.join("copies")
    }

    pub fn spool(&self, id: Session) -> PathBuf {
        self.cache.join("spool").join(id.to_string())
    }

    /// The directories of all spools but `excepted`.
    pub fn other_spools(&self, excepted: Option<&Path>) -> io::Result<Vec<PathBuf>> {
        let entries = match fs::read_dir(self.cache.join("spool")) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
                return Ok(Vec::new());
            }
            entries => entries?.collect::<io::Result<Vec<_>>>()?,
        };
        Ok(entries.iter().map(fs::DirEntry::path).filter(|path| path.is_dir() && Some(&**path) != excepted).collect())
    }
}

pub(crate) fn remove_spool(directory: &Path) -> io::Result<()> {
    match fs::remove_dir_all(directory) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(at(directory)(error)),
        _ => Ok(()),
    }
}

/// Durably, and for this user alone.
pub(crate) fn make_directories(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    path.parent().map_or(Ok(()), make_directories)?;
    match DirBuilder::new().mode(0o700).create(path) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(at(path)(error)),
        _ => sync_directory(&path.join("..")).map_err(at(path)),
    }
}

fn at(path: &Path) -> impl FnOnce(io::Error) -> io::Error {
    move |error| {
        io::Error::other(format!("cannot write {path:?}: {error}; XDG_STATE_HOME and XDG_CACHE_HOME name other places"))
    }
}

fn short_hash(bytes: &[u8]) -> String {
    blake3::hash(bytes).to_hex()[..32].to_owned()
}
