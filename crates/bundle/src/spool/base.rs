//! The head that a spool's epochs build on, kept beside them for when the store's head has gone another way.
//!
//! Two padded copies are overwritten in turn, so that a crash leaves one whole and a full disk still takes them.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::heads::Head;
use crate::store::sync_directory;

const COPIES: [&str; 2] = ["base.1", "base.2"];
const SPARE_BYTES: usize = 8 << 10;

pub(crate) fn store(directory: &Path, head: &Head) -> io::Result<()> {
    let head = head.encode();
    let bytes = [&(head.len() as u64).to_le_bytes()[..], &head].concat();
    COPIES.iter().try_for_each(|name| {
        let file = File::options().write(true).create(true).truncate(false).open(directory.join(name))?;
        let len = file.metadata()?.len();
        if len < bytes.len() as u64 {
            file.write_all_at(&vec![0; bytes.len() + SPARE_BYTES], len)?;
            sync_directory(directory)?;
        }
        file.write_all_at(&bytes, 0).and_then(|()| file.sync_data())
    })
}

pub(crate) fn load(directory: &Path) -> Option<Head> {
    COPIES.iter().find_map(|name| {
        let bytes = fs::read(directory.join(name)).ok()?;
        let (len, rest) = bytes.split_first_chunk()?;
        Head::decode(rest.get(..usize::try_from(u64::from_le_bytes(*len)).ok()?)?).ok()
    })
}
