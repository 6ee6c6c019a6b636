//! `check`: verifies an unmounted volume, and changes nothing.

use cameleon_backup::Loss;
use cameleon_conduit::Name;
use cameleon_pool::OpenOptions;
use cameleon_volume::{Options, Volume};
use serde::Serialize;

use crate::access::{Keys, device_damage, open_pool};
use crate::arguments::volume::Check;
use crate::damage::Damage;
use crate::failure::{Failure, Result};
use crate::terminal::output::Output;
use crate::terminal::progress::{Progress, Unit};
use crate::terminal::readable::{self, count, size};

#[derive(Default, Serialize)]
struct Report {
    clean: bool,
    checked_bytes: u64,
    bad_copies: u64,
    damaged: Vec<Name>,
    damaged_only_in_the_past: Vec<Name>,
    damaged_snapshots: Vec<String>,
    problems: Vec<String>,
    #[serde(skip)]
    cannot_be_opened: bool,
}

pub fn check(Check { open, name, degraded }: Check, output: Output) -> Result {
    let pool = open_pool(&open.devices.paths, OpenOptions::READ_ONLY.with_degraded(degraded).with_salvage(true))?;
    let keys = Keys::for_volume(&open, &pool, &name)?;
    let volume = keys.open(&pool, &name, false, Options::default().with_accept_journal_loss(true));
    let cannot_be_opened = volume.is_err();
    let mut report = volume.and_then(|volume| verify(&volume)).or_else(|failure| match failure.is_damage() {
        true => Ok(Report { problems: vec![failure.to_string()], cannot_be_opened, ..Report::default() }),
        false => Err(failure),
    })?;
    if pool.status()?.devices.iter().any(|device| device.lacking_bytes > 0) {
        report.problems.extend(device_damage(&pool)?);
        report.clean = false;
    }
    output.report(&report, report.text())?;
    if report.clean { Ok(()) } else { Err(Failure::damage(report.next_step())) }
}

fn verify(volume: &Volume) -> Result<Report> {
    let mut progress = Progress::new("Checking", Unit::Bytes);
    let found = volume.check(&mut |done, total| progress.update(done, total))?;
    let loss = Loss::of(volume, &found.damaged, &mut |done, total| progress.update(done, total))?;
    Ok(Report {
        clean: found.is_clean(),
        checked_bytes: found.checked_bytes,
        bad_copies: found.bad_copies,
        damaged: found.damaged.into_iter().map(Name).collect(),
        damaged_only_in_the_past: loss.only_past.into_iter().map(Name).collect(),
        damaged_snapshots: loss.snapshots,
        problems: found.problems,
        cannot_be_opened: false,
    })
}

impl Report {
    fn text(&self) -> String {
        let checked = size(self.checked_bytes);
        if self.clean {
            return format!("Checked {checked}, and found no damage.");
        }
        let mut text = format!("Checked {checked}, and found {}.\n", count(self.bad_copies, "bad copy", "bad copies"));
        text += &self.damage().listing("damaged");
        text.extend(self.problems.iter().map(|problem| format!("problem  {}\n", readable::without_controls(problem))));
        text
    }

    fn damage(&self) -> Damage<'_> {
        Damage { files: &self.damaged, only_past: &self.damaged_only_in_the_past, snapshots: &self.damaged_snapshots }
    }

    fn next_step(&self) -> String {
        if self.cannot_be_opened {
            "the volume cannot be opened, not even to dump it; name any of its devices that is missing, or restore it \
             from a backup"
                .into()
        } else if !self.problems.is_empty() {
            "the volume is damaged; `cameleon dump` saves all that is readable".into()
        } else if !self.damaged.is_empty() {
            format!("{}\nMount the volume first; DIR stands for its mount point.", self.damage().advice("DIR"))
        } else {
            "nothing is lost yet; mount the volume and run `cameleon scrub`, which repairs the bad copies".into()
        }
    }
}
