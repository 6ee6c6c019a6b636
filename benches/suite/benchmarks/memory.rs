//! The server's peak resident memory, with the default cache.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;

use anyhow::Result;
use cameleon_volume::Options;

use crate::mounted::Mounted;
use crate::output::{Figure, Report, Table};
use crate::plan::{GIB, MIB, Plan};
use crate::site::Site;
use crate::synthetic::noise;
use crate::unmounted::Unmounted;

const BESIDE_CACHE_BYTES: u64 = 128 * MIB;

/// Returns what it did, and the server's peak.
type Workload = fn(&Plan, &Site) -> Result<(String, u64)>;

pub fn judged(peak_bytes: u64) -> Figure {
    let bound = (Options::default().cache_bytes + BESIDE_CACHE_BYTES) / MIB;
    Figure::mebibytes(peak_bytes).at_most(bound as f64)
}

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let workloads: [(_, Workload); 4] =
        [("files", many_files), ("large", large_file), ("history", long_history), ("clone", clone)];
    let mut table = Table::new("The server's peak memory", &["workload", "peak"]);
    for workload in plan.choose(&workloads)? {
        let (label, peak_bytes) = workload(plan, &Site::cameleon(plan, 8 * GIB, &[])?)?;
        table.row(label, [judged(peak_bytes)]);
    }
    report.add(table);
    Ok(())
}

fn peak_during(site: &Site, work: impl FnOnce(&Mounted) -> Result<()>) -> Result<u64> {
    let mount = site.mount()?;
    work(&mount)?;
    let peak_bytes = mount.peak_memory_bytes()?;
    mount.unmount().map(|()| peak_bytes)
}

fn many_files(plan: &Plan, site: &Site) -> Result<(String, u64)> {
    let (files, content) = (plan.size(100_000, 1000), noise(1, 4096));
    let peak = peak_during(site, |mount| {
        let paths = || (0..files).map(|number| mount.join(number.to_string()));
        paths().try_for_each(|path| fs::write(path, &content))?;
        (0..files).try_for_each(|number| read_through(mount.open_direct(&number.to_string())?))
    })?;
    Ok((format!("write and read {files} files of 4 KiB"), peak))
}

fn large_file(plan: &Plan, site: &Site) -> Result<(String, u64)> {
    let bytes = plan.size(4 * GIB, 32 * MIB);
    let peak = peak_during(site, |mount| {
        mount.write_large("large", bytes)?;
        read_through(mount.open_direct("large")?)
    })?;
    Ok((format!("write and read a file of {} MiB", bytes / MIB), peak))
}

fn read_through(file: File) -> Result<()> {
    let capacity = file.metadata()?.len().min(MIB) as usize;
    io::copy(&mut io::BufReader::with_capacity(capacity, file), &mut io::sink())?;
    Ok(())
}

fn long_history(plan: &Plan, site: &Site) -> Result<(String, u64)> {
    let (saves, content) = (plan.size(200_000, 1000), noise(1, 1024));
    let peak = peak_during(site, |mount| {
        let path = mount.join("document");
        fs::write(&path, &content)?;
        let first = mount.conduit()?.revision()?;
        // Closing each time keeps the kernel from merging the writes.
        (0..saves).try_for_each(|_| File::options().write(true).open(&path)?.write_all_at(&content, 0))?;
        fs::read(mount.join(format!("document?rev={first}")))?;
        Ok(mount.conduit()?.log(&path, true, None).map(drop)?)
    })?;
    Ok((format!("save a file {saves} times, read its first version"), peak))
}

fn clone(plan: &Plan, site: &Site) -> Result<(String, u64)> {
    let (files, volume) = (plan.size(500_000, 2000), Unmounted::at(site)?);
    volume.tree("tree", files, &noise(1, 800))?;
    volume.shut()?;
    let peak = peak_during(site, |mount| {
        Ok(mount.conduit()?.clone_path(mount.join("tree"), mount.join("copy"), None).map(drop)?)
    })?;
    Ok((format!("clone a tree of {files} files"), peak))
}
