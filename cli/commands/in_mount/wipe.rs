//! `wipe`: list what goes, ask, destroy, and say what stays.

use std::collections::BTreeSet;

use cameleon_conduit::{ErrorCode, Mount, Name, WipeReport};

use super::with_bar;
use crate::arguments::in_mount::Wipe;
use crate::failure::{Failure, Result};
use crate::terminal::confirm::confirm;
use crate::terminal::output::{self, Output};
use crate::terminal::progress::Unit;
use crate::terminal::readable;

/// So many paths are spelt out in the advice.
const MAX_ADVISED: usize = 20;

pub fn wipe(Wipe { paths, yes, dry_run }: Wipe, output: Output) -> Result {
    let first = paths.first().ok_or_else(|| Failure::usage("name a path to wipe"))?;
    let mount = Mount::containing(first)?;
    if dry_run || !yes {
        let plan = with_bar(Mount::containing(first)?, "Searching history", Unit::Items, |mount| {
            match mount.plan_wipe(&paths) {
                // History may have dropped the path while its keys are still on the devices.
                Err(mut error) if error.code == ErrorCode::NotFound && !dry_run => {
                    mount
                        .destroy_dropped_keys()?
                        .unreached
                        .iter()
                        .for_each(|cause| error.message += &format!("; {cause}"));
                    Err(error)
                }
                plan => plan,
            }
        })?;
        let listing = describe(&mount, &plan, "A wipe destroys");
        if dry_run {
            return output.report(&plan, listing);
        }
        confirm(&format!("{listing}Wipe?"))?;
    }
    let report = with_bar(Mount::containing(first)?, "Wiping", Unit::Items, |mount| mount.wipe(&paths))?;
    output.report(&report, describe(&mount, &report, "Destroyed"))?;
    output::warn_of_unerased(&report.unerased_devices);
    report.unreached.iter().for_each(output::warn);
    Ok(())
}

fn describe(mount: &Mount, report: &WipeReport, verb: &str) -> String {
    let section = |heading: &str, names: &[Name], apart: &[Name]| -> String {
        let apart = BTreeSet::from_iter(apart.iter().map(|name| &name.0));
        let line = |name| format!("  {}\n", readable::path(&mount.host_path(name)));
        let lines: String = names.iter().filter(|name| !apart.contains(&name.0)).map(line).collect();
        if lines.is_empty() { lines } else { format!("{heading}{lines}") }
    };
    let WipeReport { paths, stays, editor_files, editor_files_left, .. } = report;
    let files = readable::count(report.inodes, "file", "files");
    // A file that was saved by renaming, or deleted and made again, is several.
    let earlier = if report.inodes > paths.len() as u64 { " (with earlier ones of the same names)" } else { "" };
    let mut text =
        format!("{verb} {files}{earlier}, in every revision and snapshot:\n{}", section("", paths, editor_files));
    text += &section("Among them are these swap, backup and temporary files of editors:\n", editor_files, &[]);
    text += &section("These files of editors still exist, and may hold the same text:\n", editor_files_left, &[]);
    let others = "These are clones, or other holders of those paths. They stay, with their content:\n";
    text += &section(others, stays, editor_files_left);
    if !stays.is_empty() {
        let words = Vec::from_iter(stays.iter().map(|name| readable::shell_word(&mount.host_path(name))));
        let paths = if words.len() <= MAX_ADVISED { words.join(" ") } else { "PATH...".into() };
        text += &format!("To destroy what stays too, with all that has had those paths: `cameleon wipe {paths}`\n");
    }
    text
}
