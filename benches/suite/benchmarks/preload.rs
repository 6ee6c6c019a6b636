//! A program's start on a disk with slow seeks: it reads many small files that were written over time.

use std::time::Duration;

use anyhow::{Result, ensure};
use cameleon_pool::fake;
use cameleon_volume::{InodeId, Settings};
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::measure::seconds;
use crate::output::{Figure, Report, Table};
use crate::plan::{GIB, KIB, MIB, Plan};
use crate::synthetic::{noise, seeded};
use crate::unmounted::{Unmounted, go_on};

const SEEK_TIME: Duration = Duration::from_millis(8);
const BYTES_PER_SECOND: u64 = 150 * MIB;

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let files = plan.size(500, 30);
    let (off, on) = (start(files, false)?, start(files, true)?);
    let mut table = Table::new("Reading a directory in no order", &["", "preload=off", "preload=on", "speed"]);
    table.row(format!("{files} files"), [Figure::time(off), Figure::time(on), Figure::ratio(off / on)]);
    report.add(table);
    Ok(())
}

fn start(files: u64, is_load_set: bool) -> Result<f64> {
    let ((pool, devices), content, mut random) = (fake::pool(&[GIB], 1), noise(1, 512 * KIB), seeded(1));
    let volume = Unmounted::create(&pool, Settings::default())?;
    let (directory, mut made) = (volume.directory(InodeId::ROOT, "program")?, Vec::new());
    for number in 0..files {
        made.push((number.to_string(), &content[..random.random_range(KIB..64 * KIB) as usize]));
        made.last().map(|(name, content)| volume.file(directory, name, content)).transpose()?;
        volume.file(InodeId::ROOT, &number.to_string(), &content)?;
    }
    volume.set_preload(b"program", is_load_set, &mut go_on)?;
    volume.shut()?;
    let volume = Unmounted::open(&pool)?;
    devices[0].set_bandwidth(BYTES_PER_SECOND);
    devices[0].set_seek_time(SEEK_TIME);
    made.shuffle(&mut random);
    // The calls that a mount makes when a small file is opened.
    seconds(|| {
        made.iter().try_for_each(|(name, content)| {
            let file = volume.present().lookup(directory, name.as_bytes())?.id;
            volume.preload(file);
            ensure!(volume.present().read(file, 0, usize::MAX)? == *content, "a file came back changed");
            volume.read_ahead(file, 0);
            Ok(())
        })
    })
}
