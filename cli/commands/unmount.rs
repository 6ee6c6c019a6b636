//! `unmount`

use std::path::Path;

use cameleon_conduit::wire::Done;

use crate::failure::Result;
use crate::terminal::output::{self, Output};
use crate::terminal::progress::Progress;

pub fn unmount(directory: &Path, output: Output) -> Result {
    let watch = cameleon_conduit::Mount::containing(directory).and_then(|mut mount| mount.watch_exit());
    cameleon_fuse::unmount(directory)?;
    match watch {
        Ok(watch) => Progress::during("Writing the last checkpoint", || watch.wait())?,
        Err(error) => output::warn(format!(
            "the server did not answer ({error}); all that was synced is safe, and the next mount recovers it"
        )),
    }
    output.report(&Done {}, "")
}
