//! The nine workloads on a volume that is 80% full and whose spare room is history, beside a new one.

use std::fs;

use anyhow::Result;
use cameleon_volume::InodeId;
use rand::RngExt;

use crate::measure::{Samples, geometric_mean};
use crate::output::{Figure, Report, Table};
use crate::plan::{GIB, KIB, MIB, Plan};
use crate::site::{CHEAP_KDF, Site};
use crate::synthetic::{log_normal, noise, seeded};
use crate::unmounted::Unmounted;
use crate::workloads::{DATABASE, Input, LARGE_FILE, Workload};

/// How many times the image's size is written.
const PASSES: u64 = 3;

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let (workloads, input, rounds) = (plan.choose(&Workload::NINE)?, Input::new(plan)?, plan.rounds(3));
    let image_bytes = plan.size(4 * GIB, 128 * MIB);
    let aged = Site::cameleon(plan, image_bytes, CHEAP_KDF)?;
    let state = age(&aged, image_bytes)?;
    let (mut times, mut longest) = (vec![[Samples::default(), Samples::default()]; workloads.len()], [0.0_f64; 2]);
    for round in 0..rounds {
        eprintln!("round {} of {rounds}", round + 1);
        let (new, mount) = (Site::cameleon(plan, image_bytes, CHEAP_KDF)?, aged.mount()?);
        [LARGE_FILE, DATABASE]
            .iter()
            .filter(|name| mount.join(name).exists())
            .try_for_each(|name| fs::remove_file(mount.join(name)))?;
        mount.unmount()?;
        for (workload, times) in workloads.iter().zip(&mut times) {
            for side in [round % 2, 1 - round % 2] {
                let turn = workload.take_turn([&new, &aged][side], &input)?;
                times[side].0.push(turn.seconds);
                longest[side] = longest[side].max(turn.longest_write_seconds);
            }
        }
    }
    report.add(state);
    let mut table =
        Table::new(format!("Aged against new; medians, rounds: {rounds}"), &["workload", "new", "aged", "speed"]);
    let speed = |[new, aged]: &[Samples; 2]| new.median() / aged.median();
    for (workload, times) in workloads.iter().zip(&times) {
        let [new, aged] = times.each_ref().map(Figure::median_time);
        table.row(workload.title(&input), [new, aged, Figure::ratio(speed(times)).at_least(0.8)]);
    }
    table.row(
        "geometric mean",
        [Figure::none(), Figure::none(), Figure::ratio(geometric_mean(times.iter().map(speed)))],
    );
    let [new, aged] = longest.map(|seconds| Figure::new(seconds, "s", 3));
    table.row("longest single write", [new, aged.at_most(0.1), Figure::none()]);
    report.add(table);
    Ok(())
}

/// Large files, small ones and a database are changed at random. The workloads' large file is part of the 80%.
fn age(site: &Site, image_bytes: u64) -> Result<Table> {
    let (volume, mut random, content) = (Unmounted::at(site)?, seeded(1), noise(1, 32 * MIB));
    let (film_bytes, database_bytes, small_files) = (image_bytes / 256, image_bytes / 16, image_bytes / (128 * KIB));
    volume.large_file(LARGE_FILE, image_bytes / 8)?;
    let (database, films) = (volume.large_file("database", database_bytes)?, volume.directory(InodeId::ROOT, "films")?);
    let folders =
        (0..64).map(|number| volume.directory(InodeId::ROOT, &number.to_string())).collect::<Result<Vec<_>>>()?;
    let save = |directory: InodeId, number: u64, bytes: u64| {
        if volume.present().lookup(directory, number.to_string().as_bytes()).is_ok() {
            volume.unlink(directory, number.to_string().as_bytes())?;
        }
        volume.file(directory, &number.to_string(), &content[..bytes as usize]).map(|_| bytes)
    };
    let small_bytes = |random: &mut _| (log_normal(random, 6000.0, 1.3) as u64).min(MIB);
    for number in 0..small_files {
        save(folders[number as usize % 64], number, small_bytes(&mut random))?;
    }
    let mut film_count = 0;
    while volume.space().available_bytes > volume.space().total_bytes / 5 {
        save(films, film_count, film_bytes)?;
        film_count += 1;
    }
    let mut written_bytes = 0;
    while written_bytes < PASSES * image_bytes {
        written_bytes += save(films, random.random_range(0..film_count), film_bytes)?;
        for _ in 0..film_bytes / (128 * KIB) {
            let number = random.random_range(0..small_files);
            written_bytes += save(folders[number as usize % 64], number, small_bytes(&mut random))?;
            let page = random.random_range(0..database_bytes / (8 * KIB)) * 8 * KIB;
            volume.write(database, page, &content[random.random_range(0..16 * MIB) as usize..][..8 * KIB as usize])?;
            written_bytes += 8 * KIB;
        }
        volume.commit()?;
    }
    let (stats, space) = (volume.stats()?, volume.space());
    let mut table = Table::new("The aged volume", &["image", "written", "full", "history", "files", "free runs"]);
    let (written, full) =
        (Figure::ratio(written_bytes as f64 / image_bytes as f64), space.total_bytes - space.available_bytes);
    let (full, history) =
        (Figure::percent(full, space.total_bytes), Figure::percent(stats.history_bytes, space.total_bytes));
    table.row(
        format!("{} MiB", image_bytes / MIB),
        [written, full, history, Figure::count(stats.files), Figure::count(stats.free_runs)],
    );
    volume.shut().map(|()| table)
}
