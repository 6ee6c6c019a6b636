//! A volume that is driven as a library, with the real cipher and no kernel in between.

use std::ops::Deref;
use std::sync::Arc;

use anyhow::Result;
use cameleon_crypto::{Access, KdfCost, Passphrase, Protection};
use cameleon_pool::{OpenOptions, Pool};
use cameleon_volume::{InodeId, Kind, NewInode, Options, Owner, Settings, Volume};

use crate::plan::MIB;
use crate::site::{PASSPHRASE, Site, VOLUME};
use crate::synthetic::large_noise;

pub struct Unmounted(Volume);

/// A progress callback that never cancels.
pub fn go_on(_done: u64, _total: u64) -> bool {
    true
}

impl Deref for Unmounted {
    type Target = Volume;

    fn deref(&self) -> &Volume {
        &self.0
    }
}

impl Unmounted {
    /// Starts no background threads, so that what it stores does not depend on timing.
    pub fn create(pool: &Arc<Pool>, settings: Settings) -> Result<Self> {
        let passphrase = Passphrase::from_text(PASSPHRASE.as_bytes())?;
        let (access, cost) = (Access::listed(pool, VOLUME, Some(&passphrase)), KdfCost::CHEAPEST);
        let (protection, owner) = (Protection::Encrypted(cost), Owner::default());
        Ok(Self(access.create(protection, settings, owner, Options::default())?))
    }

    /// Opens with empty caches, and with the threads that a server has.
    pub fn open(pool: &Arc<Pool>) -> Result<Self> {
        Self::unlock(pool).inspect(|volume| volume.start_background())
    }

    fn unlock(pool: &Arc<Pool>) -> Result<Self> {
        let passphrase = Passphrase::from_text(PASSPHRASE.as_bytes())?;
        Ok(Self(Access::listed(pool, VOLUME, Some(&passphrase)).open(true, Options::default())?))
    }

    pub fn at(site: &Site) -> Result<Self> {
        Self::without_threads(site).inspect(|volume| volume.start_background())
    }

    pub fn without_threads(site: &Site) -> Result<Self> {
        Self::unlock(&Pool::open(&[site.join("image")], OpenOptions::default())?)
    }

    /// Closes the volume, and frees its lock.
    pub fn shut(self) -> Result<()> {
        Ok(self.close()?)
    }

    pub fn directory(&self, parent: InodeId, name: &str) -> Result<InodeId> {
        let new = NewInode::new(Kind::Directory, 0o755, owner());
        Ok(self.create(parent, name.as_bytes(), &new)?.id)
    }

    /// Creates, writes and closes a file, as a program would.
    pub fn file(&self, parent: InodeId, name: &str, content: &[u8]) -> Result<InodeId> {
        let new = NewInode::new(Kind::File, 0o644, owner());
        let file = self.create(parent, name.as_bytes(), &new)?.id;
        content.chunks(MIB as usize).try_for_each(|chunk| self.append(file, chunk).map(drop))?;
        self.mark_saved(file)?;
        Ok(file)
    }

    /// A durable file of noise in the root.
    pub fn large_file(&self, name: &str, bytes: u64) -> Result<InodeId> {
        let file = self.file(InodeId::ROOT, name, &[])?;
        large_noise(bytes).try_for_each(|chunk| self.append(file, chunk).map(drop))?;
        self.commit()?;
        Ok(file)
    }

    /// A directory in the root with that many files, a hundred to each subdirectory.
    pub fn tree(&self, name: &str, files: u64, content: &[u8]) -> Result<()> {
        let top = self.directory(InodeId::ROOT, name)?;
        for first in (0..files).step_by(100) {
            let directory = self.directory(top, &format!("directory-{first}"))?;
            for number in first..files.min(first + 100) {
                self.file(directory, &format!("file-{number}"), content)?;
            }
        }
        Ok(())
    }
}

/// Whoever runs the benchmark, so that a mount of the volume lets them in.
fn owner() -> Owner {
    Owner { uid: rustix::process::getuid().as_raw(), gid: rustix::process::getgid().as_raw() }
}
