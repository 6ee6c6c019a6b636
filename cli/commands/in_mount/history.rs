//! `rev`, `snapshot` and `clone`

use std::path::Path;

use cameleon_conduit::Mount;
use cameleon_conduit::wire::{Done, Revision};
use console::style;
use jiff::Timestamp;

use super::with_bar;
use crate::arguments::in_mount::{ClonePath, Snapshot};
use crate::failure::Result;
use crate::terminal::output::{self, Output};
use crate::terminal::progress::Unit;
use crate::terminal::readable;
use crate::terminal::table::Table;

pub fn rev(path: &Path, output: Output) -> Result {
    let rev = Mount::reached_by(path)?.revision()?;
    output.report(&Revision { rev }, rev)
}

pub fn snapshot(Snapshot { path, name, list, delete }: Snapshot, output: Output) -> Result {
    if list {
        return list_snapshots(&path, output);
    }
    let mut mount = Mount::reached_by(&path)?;
    if let Some(name) = delete {
        mount.delete_snapshot(&name)?;
        return output.report(&Done {}, format!("Deleted snapshot {}.", readable::name(&name)));
    }
    let snapshot = mount.snapshot(name.as_deref())?;
    if name.is_none() && path.symlink_metadata().is_err() {
        let word = readable::shell_word(&path);
        output::warn(format!("{word} was taken as a path; a name comes second, as in `cameleon snapshot . {word}`"));
    }
    output.report(&snapshot, format!("Snapshot {} keeps revision {}.", readable::name(&snapshot.name), snapshot.rev))
}

fn list_snapshots(path: &Path, output: Output) -> Result {
    let snapshots =
        with_bar(Mount::reached_by(path)?, "Measuring snapshots", Unit::Items, |mount| mount.snapshots(true))?;
    if snapshots.is_empty() && !output.json {
        output::note(format!("there are no snapshots; `cameleon snapshot {}` takes one", readable::shell_word(path)));
        return Ok(());
    }
    let now = Timestamp::now();
    let mut table = Table::new(["NAME", ">REV", "TIME", ">AGE", ">DELETING FREES"]);
    for snapshot in &snapshots {
        table.push([
            readable::name(&snapshot.name).to_string(),
            style(snapshot.rev).yellow().to_string(),
            readable::time(snapshot.time),
            style(readable::age(snapshot.time, now)).dim().to_string(),
            snapshot.freed_bytes.map(readable::size).unwrap_or_default(),
        ]);
    }
    output.report(&snapshots, table)
}

pub fn clone(ClonePath { source, target, at }: ClonePath, output: Output) -> Result {
    // Of two mounts of one volume, the source's may be read-only.
    let mount = Mount::containing(&source)?;
    let outcome = with_bar(Mount::containing(&target).unwrap_or(mount), "Cloning", Unit::Items, |mount| {
        mount.clone_path(&source, &target, at.as_ref())
    })?;
    let (source, target) = (readable::path(&source), readable::path(&target));
    output.report(&outcome, format!("Cloned {source} to {target}, as revision {}.", outcome.rev))
}
