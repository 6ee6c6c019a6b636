//! Several devices at once. They lie in memory and are slow, so that they and not the CPU set the pace.

use std::sync::Arc;

use anyhow::{Result, ensure};
use cameleon_pool::fake::{self, FakeDevice};
use cameleon_pool::{AddOptions, Pool};
use cameleon_volume::Settings;

use crate::measure::{Samples, seconds};
use crate::output::{Figure, Report, Table};
use crate::plan::{GIB, MIB, Plan};
use crate::synthetic::large_noise;
use crate::unmounted::{Unmounted, go_on};

const BYTES_PER_SECOND: u64 = 50 * MIB;

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    plan.run_parts(report, &[("bandwidth", bandwidth), ("maintenance", maintenance)])
}

/// A pool with an empty volume.
fn pool_of(sizes: &[u64], copies: u8) -> Result<(Arc<Pool>, Vec<FakeDevice>)> {
    let (pool, devices) = fake::pool(sizes, 1);
    Unmounted::create(&pool, Settings::default().with_copies(copies))?.shut()?;
    Ok((pool, devices))
}

fn slow_down(devices: &[FakeDevice]) {
    devices.iter().for_each(|device| device.set_bandwidth(BYTES_PER_SECOND));
}

fn bandwidth(plan: &Plan, report: &mut Report) -> Result<()> {
    let bytes = plan.size(128, 16) * MIB;
    let title = format!("A file of {} MiB on devices of {} MiB/s", bytes / MIB, BYTES_PER_SECOND / MIB);
    let columns = ["pool", "write", "÷ one device", "read", "÷ one device", "least share of reads"];
    let (mut table, mut base) = (Table::new(title, &columns), None);
    for (label, count, copies, least_speed) in
        [("one device", 1, 1, None), ("two, striped", 2, 1, Some(1.8)), ("two, mirrored", 2, 2, Some(0.9))]
    {
        let [mut writes, mut reads, mut shares] = [(); 3].map(|()| Samples::default());
        for _ in 0..plan.rounds(3) {
            let (pool, devices) = pool_of(&vec![GIB; count], copies)?;
            slow_down(&devices);
            let volume = Unmounted::open(&pool)?;
            writes.time(|| volume.large_file("file", bytes))?;
            volume.shut()?;
            let volume = Unmounted::open(&pool)?;
            reads.time(|| read_in_order(&volume, bytes))?;
            let read_bytes = devices.iter().map(|device| device.counters().bytes_read as f64);
            shares.0.push(100.0 * read_bytes.clone().fold(f64::MAX, f64::min) / read_bytes.sum::<f64>());
        }
        let (write, read) = (writes.median(), reads.median());
        let (base_write, base_read) = *base.get_or_insert((write, read));
        let share = Figure::new(shares.median(), "%", 1);
        let figures = [
            Figure::throughput(bytes, write),
            least_speed.into_iter().fold(Figure::ratio(base_write / write), Figure::at_least),
            Figure::throughput(bytes, read),
            Figure::ratio(base_read / read),
            if copies > 1 { share.at_least(40.0) } else { share },
        ];
        table.row(label, figures);
    }
    report.add(table);
    Ok(())
}

/// With the hints that the FUSE adapter gives.
fn read_in_order(volume: &Unmounted, bytes: u64) -> Result<()> {
    let (file, mut offset) = (volume.present().resolve(b"file")?.id, 0);
    for expected in large_noise(bytes) {
        volume.read_ahead(file, offset);
        ensure!(volume.present().read(file, offset, expected.len())? == expected, "wrong data");
        offset += expected.len() as u64;
    }
    Ok(())
}

fn maintenance(plan: &Plan, report: &mut Report) -> Result<()> {
    let bytes = plan.size(64, 8) * MIB;
    let columns = ["mirror", "scrub", "÷ first", "replace", "÷ first"];
    let (mut table, mut base) = (Table::new("Scrub, and replacing one device", &columns), None);
    for (device_bytes, used_bytes) in [(GIB, bytes), (64 * GIB, bytes), (GIB, 2 * bytes)] {
        let (pool, devices) = pool_of(&[device_bytes; 2], 2)?;
        let volume = Unmounted::open(&pool)?;
        volume.large_file("file", used_bytes)?;
        volume.shut()?;
        let (volume, new) = (Unmounted::open(&pool)?, FakeDevice::new(device_bytes));
        slow_down(&devices);
        new.set_bandwidth(BYTES_PER_SECOND);
        let times = [seconds(|| Ok(volume.scrub(&mut go_on)?))?, seconds(|| replace(&volume, new))?];
        let is_larger_only = device_bytes > GIB;
        let figures = times.into_iter().zip(*base.get_or_insert(times)).flat_map(|(time, base)| {
            let ratio = Figure::ratio(time / base);
            [Figure::time(time), if is_larger_only { ratio.at_most(1.3) } else { ratio }]
        });
        table.row(format!("{} MiB on {} GiB", used_bytes / MIB, device_bytes / GIB), figures);
        read_in_order(&volume, used_bytes)?;
    }
    report.add(table);
    Ok(())
}

fn replace(volume: &Unmounted, new: FakeDevice) -> Result<()> {
    let (old, maintenance) = (volume.lease().devices()[0].number, volume.lease().pool().maintenance()?);
    maintenance.add_device(Arc::new(new), AddOptions::default(), &mut |_, _| true)?;
    maintenance.mark_leaving(old)?;
    volume.rebalance(&mut go_on)?;
    Ok(maintenance.finish_removal(old).map(drop)?)
}
