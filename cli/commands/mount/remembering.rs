//! Serves a mount, and keeps this machine's memory of the volume up to date.

use std::path::Path;

use cameleon_crypto::KnownVolumes;
use cameleon_fuse::{MountError, Server};

pub struct Memory {
    known: Option<KnownVolumes>,
    /// A server must not wait for its own mount, and the next mount could not read what was written there.
    is_covered: bool,
}

impl Memory {
    /// Must come before the volume is mounted on `directory`, which has no links in it.
    pub fn beside(directory: &Path, known: Option<KnownVolumes>) -> Memory {
        let mut resolved = known.iter().flat_map(|known| known.directory().ancestors()).flat_map(Path::canonicalize);
        let is_covered = resolved.any(|path| path.starts_with(directory));
        Memory { known, is_covered }
    }

    pub fn serve(self, server: Server) -> Result<(), MountError> {
        let Some(known) = self.known else { return server.wait() };
        if self.is_covered {
            server.wait_with(|_| (), |volume| known.note(volume))
        } else {
            server.wait_with(|volume| known.note(volume), |volume| known.note(volume))
        }
    }
}
