//! When a change must be on the devices before its reply.
//!
//! The kernel follows a synchronous `write` with an `fsync`. It leaves every other change to the filesystem.

use std::sync::Arc;

use cameleon_volume::Volume;
use rustix::mount::MountFlags;

use crate::kernel::Superblock;
use crate::refusal::Answer;

#[derive(Clone, Copy)]
pub(crate) enum Changed {
    /// Content or attributes.
    Inode,
    /// The names in a directory.
    Directory,
}

#[derive(Clone)]
pub(crate) struct Durability {
    volume: Volume,
    superblock: Arc<Superblock>,
}

impl Durability {
    pub fn new(volume: Volume, superblock: Arc<Superblock>) -> Self {
        Self { volume, superblock }
    }

    /// Commits if the mount's `sync` or `dirsync` asks for that. Returns whether it did.
    pub fn after(&self, changed: Changed) -> Answer<bool> {
        let is_asked = self.superblock.flags().intersects(match changed {
            Changed::Inode => MountFlags::SYNCHRONOUS,
            Changed::Directory => MountFlags::SYNCHRONOUS | MountFlags::DIRSYNC,
        });
        if is_asked {
            self.volume.commit()?;
        }
        Ok(is_asked)
    }

    /// On a `sync` mount it commits even if the volume's `fsync` is only ordered.
    pub fn fsync(&self) -> Answer<()> {
        if !self.after(Changed::Inode)? {
            self.volume.fsync()?;
        }
        Ok(())
    }
}
