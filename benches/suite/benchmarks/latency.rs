//! How long a reader waits while the server is busy with something else.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use cameleon_conduit::Point;
use rand::RngExt;
use rand::rngs::StdRng;

use crate::measure::Samples;
use crate::mounted::Mounted;
use crate::output::{Figure, Report, Table};
use crate::plan::{GIB, KIB, MIB, Plan};
use crate::site::{CHEAP_KDF, Site};
use crate::synthetic::{noise, seeded};

const BLOCK_BYTES: u64 = 4 * KIB;

type Disturbance = fn(&Plan, &Mounted, &mut Reader) -> Result<()>;

struct Reader {
    file: File,
    blocks: u64,
    random: StdRng,
    times: Samples,
}

impl Reader {
    /// Reads at random for just as long as `work` runs on another thread.
    fn during(&mut self, work: impl FnOnce() -> Result<()> + Send) -> Result<()> {
        std::thread::scope(|scope| {
            let (worker, mut block) = (scope.spawn(work), [0; BLOCK_BYTES as usize]);
            while !worker.is_finished() {
                let offset = self.random.random_range(0..self.blocks) * BLOCK_BYTES;
                self.times.time(|| Ok(self.file.read_exact_at(&mut block, offset)?))?;
            }
            worker.join().map_err(|_| anyhow!("the disturbing thread panicked"))?
        })
    }
}

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let disturbances: [(_, (_, Disturbance)); 3] = [
        ("writer", ("under a writer", writer)),
        ("checkpoints", ("under checkpoints", checkpoints)),
        ("cleaner", ("under the cleaner", cleaner)),
    ];
    let mut conditions = vec![("alone", alone as Disturbance)];
    conditions.extend(plan.choose(&disturbances)?);
    let file_bytes = plan.size(GIB, 32 * MIB);
    let columns = ["reader", "reads", "median", "99th percentile", "longest", "99th ÷ alone"];
    let (mut table, mut base) = (Table::new("Random 4 KiB reads", &columns), None);
    for (label, disturbance) in conditions {
        let site = Site::cameleon(plan, 4 * GIB, CHEAP_KDF)?;
        let mount = site.mount()?;
        mount.write_large("read", file_bytes)?;
        mount.unmount()?;
        let mount = site.mount()?;
        let (file, blocks) = (mount.open_direct("read")?, file_bytes / BLOCK_BYTES);
        let mut reader = Reader { file, blocks, random: seeded(1), times: Samples::default() };
        disturbance(plan, &mount, &mut reader)?;
        drop(reader.file);
        mount.unmount()?;
        let [median, tail, longest] = [50.0, 99.0, 100.0].map(|rank| reader.times.percentile(rank));
        let mut figures = vec![Figure::count(reader.times.0.len() as u64)];
        figures.extend([median, tail, longest].map(Figure::time));
        figures.push(Figure::ratio(tail / *base.get_or_insert(tail)).at_most(5.0));
        table.row(label, figures);
    }
    report.add(table);
    Ok(())
}

fn alone(plan: &Plan, _: &Mounted, reader: &mut Reader) -> Result<()> {
    reader.during(|| {
        std::thread::sleep(Duration::from_millis(plan.size(3000, 300)));
        Ok(())
    })
}

fn writer(plan: &Plan, mount: &Mounted, reader: &mut Reader) -> Result<()> {
    reader.during(|| mount.write_large("written", plan.size(2 * GIB, 32 * MIB)))
}

fn checkpoints(plan: &Plan, mount: &Mounted, reader: &mut Reader) -> Result<()> {
    let content = noise(2, 800);
    for checkpoint in 0..plan.size(20, 2) {
        let path_of = |number| mount.join(format!("{number}-{checkpoint}"));
        (0..plan.size(2000, 200)).try_for_each(|number| fs::write(path_of(number), &content))?;
        reader.during(|| Ok(mount.conduit()?.sync().map(drop)?))?;
    }
    Ok(())
}

/// Leaves segments a third full, so that cleaning them means copying.
fn cleaner(plan: &Plan, mount: &Mounted, reader: &mut Reader) -> Result<()> {
    let (files, content) = (0..plan.size(6000, 300), noise(3, 256 * KIB));
    let path_of = |number: u32| mount.join(number.to_string());
    files.clone().try_for_each(|number| fs::write(path_of(number), &content))?;
    mount.conduit()?.sync()?;
    files.filter(|number| number % 3 > 0).try_for_each(|number| fs::remove_file(path_of(number)))?;
    reader.during(|| {
        ensure!(mount.conduit()?.gc(Some(&Point::Now))?.freed_bytes > 0, "gc freed nothing");
        Ok(())
    })
}
