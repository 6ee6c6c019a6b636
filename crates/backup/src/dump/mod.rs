//! Copying a tree out as ordinary files or as a tar archive, past whatever is damaged.

mod acl;
mod content;
mod directory;
mod item;
mod strays;
mod tar;
mod walk;

use std::io::Write;
use std::path::Path;

use cameleon_volume::{Progress, View};

use crate::Result;
use content::Content;
use item::Item;

/// What a dump saved, and what it could not.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DumpReport {
    /// The names saved, of every kind.
    pub files: u64,
    /// The bytes of file content saved, without holes.
    pub content_bytes: u64,
    /// Files that are missing from the output, or have zeros in place of unreadable parts.
    pub lost: Vec<Problem>,
    /// What the output could not hold: owners, extended attributes, hard links, devices, sockets.
    pub incomplete: Vec<Problem>,
}

/// Something that went wrong with one file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Problem {
    /// The file's path from the volume's root.
    pub path: Vec<u8>,
    /// What is missing, and why.
    pub cause: String,
}

/// Copies the whole tree into `out`, which must be missing or empty. Progress counts content bytes.
pub fn dump_to_directory(view: &View, out: &Path, progress: Progress<'_>) -> Result<DumpReport> {
    walk::walk(view, &mut directory::DirectoryOutput::open(out)?, progress)
}

/// Writes the whole tree as a pax tar archive. Progress counts content bytes.
pub fn dump_to_tar(view: &View, output: &mut dyn Write, progress: Progress<'_>) -> Result<DumpReport> {
    let mut archive = tar::TarOutput::new(output);
    let report = walk::walk(view, &mut archive, progress)?;
    archive.finish()?;
    Ok(report)
}

impl DumpReport {
    fn note_lost(&mut self, path: &[u8], cause: String) {
        self.lost.push(Problem { path: path.to_vec(), cause });
    }

    fn note_incomplete(&mut self, path: &[u8], cause: String) {
        self.incomplete.push(Problem { path: path.to_vec(), cause });
    }
}

/// Where a dump goes. A method that returns `false` has left the item out, and has said why in the report.
trait Output {
    /// Starts a directory. The items up to the matching `leave` are beneath it.
    fn enter(&mut self, item: &Item, report: &mut DumpReport) -> Result<bool>;
    fn leave(&mut self, item: &Item, report: &mut DumpReport) -> Result<()>;
    fn file(&mut self, item: &Item, content: &mut Content<'_>, report: &mut DumpReport) -> Result<bool>;
    /// A symlink, pipe, socket or device.
    fn special(&mut self, item: &Item, report: &mut DumpReport) -> Result<bool>;
    fn hard_link(&mut self, item: &Item, first_path: &[u8], report: &mut DumpReport) -> Result<bool>;
}
