//! `wipe`: list what goes, ask, destroy, and say what stays.

use cameleon_conduit::{ErrorCode, Mount, Name, WipeReport};

use super::with_bar;
use crate::arguments::in_mount::Wipe;
use crate::failure::{Failure, Result};
use crate::terminal::confirm::confirm;
use crate::terminal::output::{self, Output};
use crate::terminal::progress::Unit;
use crate::terminal::readable;

pub fn wipe(Wipe { paths, yes, dry_run }: Wipe, output: Output) -> Result {
    let first = paths.first().ok_or_else(|| Failure::usage("name a path to wipe"))?;
    let mount = Mount::containing(first)?;
    if dry_run || !yes {
        let plan = with_bar(Mount::containing(first)?, "Searching history", Unit::Items, |mount| {
            match mount.plan_wipe(&paths) {
                // History may have dropped the path while its keys are still on the devices. A checkpoint destroys them.
                Err(error) if error.code == ErrorCode::NotFound && !dry_run => mount.sync().and(Err(error)),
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
    Ok(())
}

fn describe(mount: &Mount, report: &WipeReport, verb: &str) -> String {
    let lines = |names: &[Name]| -> String {
        names.iter().map(|name| format!("  {}\n", readable::path(&mount.host_path(name)))).collect()
    };
    let files = readable::count(report.inodes, "file", "files");
    let mut text = format!("{verb} {files}, in every revision and snapshot:\n{}", lines(&report.paths));
    if !report.stays.is_empty() {
        text += "These are clones or former holders of the path. They stay, with their content:\n";
        text += &lines(&report.stays);
    }
    text
}
