//! What history costs the present. Volumes are filled as a library, and then measured on a mount.

use std::fs;
use std::os::unix::fs::FileExt;

use anyhow::{Result, ensure};
use cameleon_conduit::DeletionQuery;
use cameleon_volume::InodeId;

use crate::measure::Samples;
use crate::mounted::Mounted;
use crate::output::{Figure, Report, Table};
use crate::plan::{GIB, KIB, MIB, Plan};
use crate::site::{CHEAP_KDF, Site};
use crate::synthetic::noise;
use crate::unmounted::Unmounted;

/// The ratio up to which two times count as the same.
const SAME: f64 = 1.3;

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    plan.run_parts(
        report,
        &[
            ("snapshot", snapshot),
            ("read", read),
            ("log", log),
            ("quiet-log", quiet_log),
            ("deleted", deleted),
            ("clone", clone),
        ],
    )
}

fn filled(plan: &Plan, fill: impl FnOnce(&Unmounted) -> Result<()>) -> Result<Site> {
    let site = Site::cameleon(plan, 4 * GIB, CHEAP_KDF)?;
    let volume = Unmounted::at(&site)?;
    fill(&volume)?;
    volume.shut()?;
    site.sync().map(|()| site)
}

/// Takes turns between two sides, so that the machine's moods touch both alike.
fn alternate(turns: usize, mut turn: impl FnMut(usize, &mut Samples) -> Result<()>) -> Result<[Samples; 2]> {
    let mut times = [Samples::default(), Samples::default()];
    (0..2 * turns).try_for_each(|number| turn(number % 2, &mut times[number % 2]))?;
    Ok(times)
}

fn compared([base, loaded]: &[Samples; 2], bound: f64) -> [Figure; 3] {
    let ratio = Figure::ratio(loaded.median() / base.median()).at_most(bound);
    [Figure::median_time(base), Figure::median_time(loaded), ratio]
}

/// Times a snapshot that has one small change to make durable, and deletes it again.
pub fn time_snapshot(mount: &Mounted, times: &mut Samples) -> Result<()> {
    let mut conduit = mount.conduit()?;
    fs::write(mount.join("changed"), "changed")?;
    times.time(|| Ok(conduit.snapshot(Some("timed"))?))?;
    Ok(conduit.delete_snapshot("timed")?)
}

fn snapshot(plan: &Plan, report: &mut Report) -> Result<()> {
    let (files, bytes) = plan.size((200_000, GIB), (2000, 16 * MIB));
    let fill = |volume: &Unmounted| {
        volume.large_file("large", bytes)?;
        volume.tree("tree", files, &noise(1, 800))
    };
    let sites = [filled(plan, |_| Ok(()))?, filled(plan, fill)?];
    let mounts = [sites[0].mount()?, sites[1].mount()?];
    let times = alternate(15 * plan.rounds(3), |side, times| time_snapshot(&mounts[side], times))?;
    let loaded = format!("{files} files and {} MiB", bytes / MIB);
    let mut table = Table::new("A snapshot; medians", &["", "empty volume", &loaded, "ratio"]);
    table.row("snapshot", compared(&times, SAME));
    report.add(table);
    mounts.into_iter().try_for_each(Mounted::unmount)
}

fn read(plan: &Plan, report: &mut Report) -> Result<()> {
    const LINE_BYTES: u64 = 40;
    let revisions = plan.size(100_000, 2000);
    let (page, lines) = (noise(1, 4 * KIB), noise(2, revisions * LINE_BYTES));
    let site = filled(plan, |volume| {
        let rewritten = volume.file(InodeId::ROOT, "rewritten", &[])?;
        (0..revisions).try_for_each(|_| volume.write(rewritten, 0, &page))?;
        let appended = volume.file(InodeId::ROOT, "appended", &[])?;
        lines.chunks(LINE_BYTES as usize).try_for_each(|line| volume.append(appended, line).map(drop))?;
        volume.file(InodeId::ROOT, "page", &page)?;
        volume.file(InodeId::ROOT, "lines", &lines).map(drop)
    })?;
    let (mount, loaded) = (site.mount()?, format!("{revisions} revisions"));
    let columns = ["each revision", "written once", &loaded, "ratio"];
    let mut table = Table::new("Opening and reading a file; medians", &columns);
    for (label, names, content, turns) in [
        ("rewrites its 4 KiB", ["page", "rewritten"], &page, 1000),
        ("appends 40 B", ["lines", "appended"], &lines, 20),
    ] {
        let mut buffer = vec![0; content.len()];
        let times = alternate(turns * plan.rounds(3), |side, times| {
            times.time(|| Ok(mount.open_direct(names[side])?.read_exact_at(&mut buffer, 0)?))?;
            ensure!(buffer == *content, "{} came back changed", names[side]);
            Ok(())
        })?;
        table.row(label, compared(&times, 1.2));
    }
    report.add(table);
    mount.unmount()
}

fn log(plan: &Plan, report: &mut Report) -> Result<()> {
    const SAVES: u64 = 40;
    let revisions = plan.size(1_000_000, 10_000);
    // The file's saves are spread evenly among the revisions of a hundred others.
    let fill = |volume: &Unmounted, other_revisions: u64| {
        let create = |name: &str| volume.file(InodeId::ROOT, name, &[]);
        let others: Vec<_> = (0..100).map(|name| create(&name.to_string())).collect::<Result<_>>()?;
        let document = create("document")?;
        for save in 0..SAVES {
            volume.write(document, 0, &save.to_le_bytes())?;
            volume.mark_saved(document)?;
            for (number, other) in (0..other_revisions / SAVES).zip(others.iter().cycle()) {
                volume.write(*other, 0, &number.to_le_bytes())?;
            }
        }
        Ok(())
    };
    let sites = [filled(plan, |v| fill(v, 0))?, filled(plan, |v| fill(v, revisions))?];
    let mounts = [sites[0].mount()?, sites[1].mount()?];
    let times = alternate(100 * plan.rounds(3), |side, times| {
        let (mut conduit, path) = (mounts[side].conduit()?, mounts[side].join("document"));
        times.time(|| {
            ensure!(conduit.log(&path, false, Some(20))?.len() == 20, "the log is short");
            Ok(())
        })
    })?;
    let loaded = format!("among {revisions} revisions");
    let mut table = Table::new("The log of one file; medians", &["", "alone", &loaded, "ratio"]);
    table.row("`log -n 20`", compared(&times, SAME));
    report.add(table);
    mounts.into_iter().try_for_each(Mounted::unmount)
}

fn quiet_log(plan: &Plan, report: &mut Report) -> Result<()> {
    const FILES: u64 = 40;
    let revisions = plan.size(1_000_000, 20_000);
    // Its files are saved, and half of them deleted, evenly among the revisions of a hundred files elsewhere.
    let fill = |volume: &Unmounted, other_revisions: u64| {
        let (quiet, busy) = (volume.directory(InodeId::ROOT, "quiet")?, volume.directory(InodeId::ROOT, "busy")?);
        let others: Vec<_> = (0..100).map(|name| volume.file(busy, &name.to_string(), &[])).collect::<Result<_>>()?;
        for index in 0..FILES {
            volume.mark_saved(volume.file(quiet, &index.to_string(), b"text")?)?;
            if index % 2 == 1 {
                volume.unlink(quiet, index.to_string().as_bytes())?;
            }
            for (number, other) in (0..other_revisions / FILES).zip(others.iter().cycle()) {
                volume.write(*other, 0, &number.to_le_bytes())?;
            }
        }
        Ok(())
    };
    let sites = [filled(plan, |v| fill(v, 0))?, filled(plan, |v| fill(v, revisions))?];
    let mounts = [sites[0].mount()?, sites[1].mount()?];
    let loaded = format!("among {revisions} revisions");
    let mut table = Table::new("The log of a quiet directory; medians", &["", "alone", &loaded, "ratio"]);
    for (label, limit, lines) in [("`log`", None, FILES + FILES / 2 + 1), ("`log -n 20`", Some(20), 20)] {
        let times = alternate(100 * plan.rounds(3), |side, times| {
            let (mut conduit, path) = (mounts[side].conduit()?, mounts[side].join("quiet"));
            times.time(|| {
                ensure!(conduit.log(&path, false, limit)?.len() as u64 == lines, "the log has the wrong length");
                Ok(())
            })
        })?;
        table.row(label, compared(&times, SAME));
    }
    report.add(table);
    mounts.into_iter().try_for_each(Mounted::unmount)
}

fn deleted(plan: &Plan, report: &mut Report) -> Result<()> {
    const DELETIONS: u64 = 20;
    let revisions = plan.size(1_000_000, 10_000);
    // Between its deletions, others create, write and delete.
    let fill = |volume: &Unmounted, other_revisions: u64| {
        let (quiet, busy) = (volume.directory(InodeId::ROOT, "quiet")?, volume.directory(InodeId::ROOT, "busy")?);
        let come_and_go = |directory, name: String| -> Result<()> {
            volume.file(directory, &name, b"content")?;
            Ok(volume.unlink(directory, name.as_bytes())?)
        };
        (0..DELETIONS).try_for_each(|round| {
            come_and_go(quiet, round.to_string())?;
            (0..other_revisions / DELETIONS / 3).try_for_each(|number| come_and_go(busy, format!("{round}-{number}")))
        })
    };
    let sites = [filled(plan, |v| fill(v, 0))?, filled(plan, |v| fill(v, revisions))?];
    let mounts = [sites[0].mount()?, sites[1].mount()?];
    let times = alternate(100 * plan.rounds(3), |side, times| {
        let (mut conduit, path) = (mounts[side].conduit()?, mounts[side].join("quiet"));
        times.time(|| {
            ensure!(conduit.deleted(&path, &DeletionQuery::default())?.len() as u64 == DELETIONS, "some are missing");
            Ok(())
        })
    })?;
    let loaded = format!("among {revisions} revisions");
    let mut table = Table::new("The deletions in a quiet directory; medians", &["", "alone", &loaded, "ratio"]);
    table.row(format!("`deleted`, finding {DELETIONS}"), compared(&times, SAME));
    report.add(table);
    mounts.into_iter().try_for_each(Mounted::unmount)
}

fn clone(plan: &Plan, report: &mut Report) -> Result<()> {
    let (files, mut times) = (plan.size(100_000, 2000), Samples::default());
    let site = filled(plan, |volume| volume.tree("tree", files, &noise(1, 800)))?;
    for round in 0..plan.rounds(3) {
        let mount = site.mount()?;
        times.time(|| {
            mount.conduit()?.clone_path(mount.join("tree"), mount.join(round.to_string()), None)?;
            mount.unmount()
        })?;
    }
    let mut table = Table::new("Cloning a tree, through unmount; median", &["", "time", "rate"]);
    let rate = Figure::new(files as f64 / times.median(), "files/s", 0).at_least(50_000.0);
    table.row(format!("{files} files"), [Figure::median_time(&times), rate]);
    report.add(table);
    Ok(())
}
