//! `diff`: the changed paths of a tree, or the changed lines of a text file.

use std::io::{self, IsTerminal, Write};

use cameleon_conduit::{Change, Difference, FileKind, Mount, Point};
use cameleon_fuse::{MAX_TEXT_BYTES, hunks};
use console::style;
use serde::Serialize;
use serde_json::json;

use super::with_bar;
use crate::arguments::in_mount::Diff;
use crate::failure::Result;
use crate::terminal::output::{self, Output};
use crate::terminal::progress::Unit;
use crate::terminal::readable;

#[derive(Serialize)]
struct WithPatch<'a> {
    #[serde(flatten)]
    difference: &'a Difference,
    patch: String,
}

pub fn diff(arguments: Diff, output: Output) -> Result {
    if arguments.patch {
        return whole_patch(&arguments, output);
    }
    let mut differences = Vec::new();
    with_bar(Mount::containing(&arguments.path)?, "Comparing", Unit::Items, |mount| {
        mount.diff(&arguments.path, &arguments.from, arguments.to.as_ref(), |difference| {
            differences.push(difference);
            true
        })
    })?;
    let mut mount = Mount::containing(&arguments.path)?;
    if let [only] = &differences[..]
        && only.kind == FileKind::File
        && only.path == mount.volume_path(&arguments.path)?
        && let Some(patch) = patch(&mut mount, &arguments, only)?
    {
        return match output.json {
            true => output.report(&[WithPatch { difference: only, patch: String::from_utf8_lossy(&patch).into() }], ""),
            false if io::stdout().is_terminal() => output::print(for_a_terminal(&patch).as_bytes()),
            false => output::print(&patch),
        };
    }
    output.report(&differences, differences.iter().map(line_for).collect::<String>())
}

fn whole_patch(Diff { path, from, to, .. }: &Diff, output: Output) -> Result {
    let (mut mount, mut patch) = (Mount::containing(path)?, Vec::new());
    let is_raw = !output.json && !io::stdout().is_terminal();
    let report = match is_raw {
        true => mount.patch(path, from, to.as_ref(), output::unbuffered()?)?,
        false => with_bar(mount, "Comparing", Unit::Items, |mount| mount.patch(path, from, to.as_ref(), &mut patch))?,
    };
    let document = json!({ "patch": String::from_utf8_lossy(&patch), "omitted": report.omitted });
    output.report(&document, for_a_terminal(&patch))?;
    for path in &report.omitted {
        output::warn(format!("the patch leaves out {path}, which is not text on both sides"));
    }
    Ok(())
}

pub(super) fn line_for(difference: &Difference) -> String {
    let change = match difference.change {
        Change::Added => style("added").green(),
        Change::Removed => style("removed").red(),
        Change::Modified => style("modified").yellow(),
        Change::Attributes => style("attributes").dim(),
    };
    let ending = match difference.kind {
        FileKind::Directory if difference.path.0.is_empty() => "./",
        FileKind::Directory => "/",
        _ => "",
    };
    format!("{change:<10}  {}{ending}\n", difference.path)
}

/// The unified diff of a file, unless it is no text or its lines are the same.
fn patch(mount: &mut Mount, arguments: &Diff, difference: &Difference) -> Result<Option<Vec<u8>>> {
    let mut side = |at: Option<&Point>, absent_when: Change| -> Result<Option<(String, Vec<u8>)>> {
        if difference.change == absent_when {
            return Ok(Some(("/dev/null".into(), Vec::new())));
        }
        let mut text = Text::default();
        match mount.cat(&arguments.path, at, &mut text) {
            Err(_) if text.refused => Ok(None),
            Err(error) => Err(error.into()),
            Ok(()) => Ok(Some((format!("{}\t{}", difference.path, at.unwrap_or(&Point::Now)), text.bytes))),
        }
    };
    let Some((old_label, old)) = side(Some(&arguments.from), Change::Added)? else {
        return Ok(None);
    };
    let Some((new_label, new)) = side(arguments.to.as_ref(), Change::Removed)? else {
        return Ok(None);
    };
    let hunks = hunks(&old, &new);
    let header = format!("--- {old_label}\n+++ {new_label}\n");
    Ok((!hunks.is_empty()).then(|| [header.into_bytes(), hunks].concat()))
}

fn for_a_terminal(patch: &[u8]) -> String {
    let text = readable::without_controls(&String::from_utf8_lossy(patch));
    let coloured = text.lines().map(|line| match line.as_bytes().first() {
        _ if ["diff ", "--- ", "+++ "].iter().any(|start| line.starts_with(start)) => style(line).bold(),
        Some(b'+') => style(line).green(),
        Some(b'-') => style(line).red(),
        Some(b'@') => style(line).cyan(),
        _ => style(line),
    });
    coloured.map(|line| format!("{line}\n")).collect()
}

/// Collects a file, and refuses it as soon as it proves binary or too large.
#[derive(Default)]
struct Text {
    bytes: Vec<u8>,
    refused: bool,
}

impl Write for Text {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.refused = bytes.contains(&0) || self.bytes.len() + bytes.len() > MAX_TEXT_BYTES;
        if self.refused { Err(io::ErrorKind::InvalidData.into()) } else { self.bytes.write(bytes) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
