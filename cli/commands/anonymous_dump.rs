//! `dump --anonymous`: a volume's structures, sizes and damage, as lines of JSON for a bug report.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use cameleon_pool::Pool;
use cameleon_volume::{Options, Volume};
use serde_json::{Value, json};

use crate::access::{INSPECTING, Keys, open_pool};
use crate::arguments::access::Open;
use crate::failure::{Failure, Result};
use crate::terminal::output::{self, Output};
use crate::terminal::progress::{Progress, Unit};
use crate::terminal::readable;

const FILE_NAME: &str = "structure.jsonl";

pub fn dump(open: &Open, name: &str, out: &Path, output: Output) -> Result {
    let is_piped = out == Path::new("-");
    if is_piped && output.json {
        return Err(Failure::usage("--json and the dump cannot share standard output"));
    }
    let pool = open_pool(&open.devices.paths, INSPECTING)?;
    let keys = Keys::for_volume(open, &pool, name)?;
    // Damage that keeps the volume shut is what a report is most needed for.
    let volume = match keys.open(&pool, name, false, Options::default().with_accept_journal_loss(true)) {
        Err(failure) if !failure.is_damage() => return Err(failure),
        volume => volume,
    };
    let mut lines = BufWriter::new(if is_piped { output::unbuffered()? } else { create_in(out)? });
    let mut records = describe(&pool)?;
    match &volume {
        Ok(volume) => records.extend(damage(volume)?),
        Err(failure) => records.push(json!({ "record": "problem", "text": failure.to_string() })),
    }
    records.iter().try_for_each(|record| writeln!(lines, "{record}")).map_err(Failure::from_output)?;
    if let Ok(volume) = volume {
        let mut written = Ok(());
        let outcome = volume.outline(&mut |line| {
            written = writeln!(lines, "{line}");
            written.is_ok()
        });
        written.map_err(Failure::from_output)?;
        outcome?;
    }
    lines.flush().map_err(Failure::from_output)?;
    let file = out.join(FILE_NAME);
    let text = format!("Wrote {}, which holds no name, content or key.", readable::path(&file));
    if is_piped { Ok(()) } else { output.report(&json!({ "file": cameleon_conduit::Name::from(&*file) }), text) }
}

fn create_in(directory: &Path) -> Result<File> {
    let create = || {
        fs::create_dir_all(directory)?;
        if fs::read_dir(directory)?.next().is_some() {
            return Err(io::Error::other("it is not empty; use a missing or empty directory"));
        }
        File::create_new(directory.join(FILE_NAME))
    };
    create().map_err(|error| Failure::failed(format!("cannot write in {}: {error}", readable::path(directory))))
}

/// Without paths, ids and the names of volumes.
fn describe(pool: &Pool) -> Result<Vec<Value>> {
    let status = pool.status()?;
    let head = json!({
        "record": "pool",
        "program": env!("CARGO_PKG_VERSION"),
        "format": status.format_version,
        "segment_bytes": status.segment_bytes,
    });
    let devices = status.devices.iter().map(|device| {
        json!({
            "record": "device",
            "number": device.number.0,
            "state": format!("{:?}", device.state).to_lowercase(),
            "capacity_bytes": device.capacity_bytes,
            "lacking_bytes": device.lacking_bytes,
            "damaged_header": device.has_damaged_header,
            "errors": [device.errors.reads, device.errors.writes, device.errors.bad_copies],
        })
    });
    Ok([head].into_iter().chain(devices).collect())
}

/// A check's problems name inodes and extents by number.
fn damage(volume: &Volume) -> Result<Vec<Value>> {
    let mut progress = Progress::stoppable("Checking", Unit::Bytes);
    let found = volume.check(&mut |done, total| progress.update(done, total))?;
    let totals = json!({
        "record": "check",
        "checked_bytes": found.checked_bytes,
        "bad_copies": found.bad_copies,
        "damaged_files": found.damaged.len(),
    });
    let problems = found.problems.iter().map(|text| json!({ "record": "problem", "text": text }));
    Ok([totals].into_iter().chain(problems).collect())
}
