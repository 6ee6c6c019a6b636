//! `put`, `hash` and `cat`

use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use cameleon_conduit::{Algorithm, Mount, Name};
use serde::Serialize;

use super::with_bar;
use crate::arguments::in_mount::{Cat, Hash};
use crate::failure::Result;
use crate::terminal::output::{self, Output};
use crate::terminal::progress::Unit;
use crate::terminal::readable;

pub fn put(path: &Path, output: Output) -> Result {
    let outcome = match io::stdin().is_terminal() {
        true => Mount::reached_by(path)?.put(path, io::stdin().lock())?,
        false => {
            with_bar(Mount::reached_by(path)?, "Writing", Unit::Bytes, |mount| mount.put(path, io::stdin().lock()))?
        }
    };
    output.report(&outcome, "")
}

pub fn cat(Cat { zstd, file }: Cat) -> Result {
    if !zstd {
        return Ok(Mount::reached_by(&file)?.cat(&file, None, output::unbuffered()?)?);
    }
    let stream = output::binary_stream("a .zst stream")?;
    with_bar(Mount::reached_by(&file)?, "Writing", Unit::Bytes, |mount| mount.cat_zstd(&file, None, stream))
}

#[derive(Serialize)]
struct FileDigest {
    path: Name,
    algorithm: Algorithm,
    digest: String,
}

/// Goes on past a file that fails, as `sha256sum` does.
pub fn hash(Hash { algorithm, files }: Hash, output: Output) -> Result {
    let (mut digests, mut last_failure) = (Vec::new(), None);
    let digest_of =
        |file| with_bar(Mount::reached_by(file)?, "Hashing", Unit::Bytes, |mount| mount.hash(file, algorithm, None));
    for file in &files {
        match digest_of(file) {
            Ok(digest) if output.json => digests.push(FileDigest { path: file.as_path().into(), algorithm, digest }),
            Ok(digest) => output::print(&checksum_line(&digest, file))?,
            Err(failure) => {
                if let Some(earlier) = last_failure.replace(failure.about(readable::path(file))) {
                    output::error(earlier);
                }
            }
        }
    }
    output.report(&digests, "")?;
    last_failure.map_or(Ok(()), Err)
}

/// The checkers know only the escapes `\\`, `\n` and `\r`, so the others are for a terminal alone.
fn checksum_line(digest: &str, file: &Path) -> Vec<u8> {
    let raw = file.as_os_str().as_bytes();
    let escape = |byte: &u8| match byte {
        b'\\' | b'\n' | b'\r' => byte.escape_ascii().collect(),
        _ => vec![*byte],
    };
    let name = match io::stdout().is_terminal() {
        true => readable::path(file).to_string().into_bytes(),
        false => raw.iter().flat_map(escape).collect(),
    };
    let marker: &[u8] = if name == raw { b"" } else { b"\\" };
    [marker, digest.as_bytes(), b"  ", &name, b"\n"].concat()
}
