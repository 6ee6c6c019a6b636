//! `dump`: the files of an unmounted volume, as a directory or a tar archive.

use std::io::{BufWriter, Write};
use std::path::Path;

use cameleon_backup::{DumpReport, Problem, dump_to_directory, dump_to_tar};
use cameleon_conduit::{Escaped, Name, Point};
use cameleon_volume::{Options, Revision};
use serde_json::json;

use crate::access::{INSPECTING, Keys, open_pool};
use crate::arguments::volume::Dump;
use crate::failure::{Failure, Result};
use crate::terminal::output::{self, Output};
use crate::terminal::progress::{Progress, Unit};
use crate::terminal::readable::{self, count, size};

pub fn dump(Dump { open, name, out, at, anonymous, degraded: _ }: Dump, output: Output) -> Result {
    if anonymous {
        return super::anonymous_dump::dump(&open, &name, &out, output);
    }
    let archive = match out == Path::new("-") {
        true if output.json => {
            return Err(Failure::usage("--json and a tar archive cannot share standard output"));
        }
        true => Some(BufWriter::new(output::binary_stream("a tar archive")?)),
        false => None,
    };
    let pool = open_pool(&open.devices.paths, INSPECTING)?;
    if pool.require_whole().is_err() {
        output::warn("a device is missing, so this saves what the others hold");
    }
    let keys = Keys::for_volume(&open, &pool, &name)?;
    let options = Options::default().with_accept_journal_loss(true);
    let volume = keys.open(&pool, &name, false, options)?;
    let view = cameleon_fuse::view_at(&volume, at.unwrap_or(Point::Now))?;

    let report = match archive {
        Some(mut archive) => {
            let report = dump_to_tar(&view, &mut archive, &mut saving())?;
            archive.flush().map_err(Failure::from_output)?;
            report
        }
        None => {
            let report = dump_to_directory(&view, &out, &mut saving())?;
            summarise(&report, &out, output)?;
            report
        }
    };
    conclude(&report, volume.has_lost_commits().then(|| volume.revision()))
}

fn saving() -> impl FnMut(u64, u64) -> bool {
    let mut progress = Progress::stoppable("Saving", Unit::Bytes);
    move |done, total| progress.update(done, total)
}

fn summarise(report: &DumpReport, out: &Path, output: Output) -> Result {
    let listed = |problems: &[Problem]| -> Vec<_> {
        problems.iter().map(|problem| json!({ "path": Name(problem.path.clone()), "cause": problem.cause })).collect()
    };
    let document = json!({
        "files": report.files,
        "content_bytes": report.content_bytes,
        "lost": listed(&report.lost),
        "incomplete": listed(&report.incomplete),
    });
    let (files, bytes) = (count(report.files, "file", "files"), size(report.content_bytes));
    output.report(&document, format!("Saved {files}, holding {bytes}, in {}.", readable::path(out)))
}

fn conclude(report: &DumpReport, journal_ends_at: Option<Revision>) -> Result {
    for problem in &report.incomplete {
        output::warn(format!("{}: {}", Escaped(&problem.path), problem.cause));
    }
    for problem in &report.lost {
        output::error(format!("{}: {}", Escaped(&problem.path), problem.cause));
    }
    if let Some(revision) = journal_ends_at {
        return Err(Failure::damage(format!(
            "the journal is damaged, so changes after revision {revision} are missing"
        )));
    }
    match report.lost.len() as u64 {
        0 => Ok(()),
        lost => Err(Failure::damage(format!(
            "{} could not be read in full; all else is saved",
            count(lost, "file", "files")
        ))),
    }
}
