//! A bundle against JuiceFS and `rclone mount`, on a real S3 server with 30 ms added to each round trip.
//!
//! It all runs in a network namespace that has only loopback, so it needs root.

mod contenders;
mod line;

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use rustix::thread::UnshareFlags;

use self::contenders::{BUCKET, Contender, KEY_ID, SECRET_KEY, command};
use self::line::{Line, SERVER};
use crate::measure::Samples;
use crate::mounted::Mounted;
use crate::output::{Figure, Report, Table};
use crate::plan::{MIB, Plan};
use crate::process;
use crate::site::Site;
use crate::synthetic::source_tree::{TOP, write_archive};

const WORKLOADS: [&str; 4] = ["write a tree", "read the tree", "write a large file", "read the large file"];

#[derive(Clone, Default)]
struct Turns {
    times: Samples,
    /// The requests and bytes of the last round.
    traffic: [u64; 2],
}

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let apart = || leave_the_network().and_then(|()| compare(plan));
    let turns = std::thread::scope(|scope| scope.spawn(apart).join()).map_err(|_| anyhow!("it panicked"))??;
    let names = ["workload", "Cameleonica", "JuiceFS", "rclone", "speed"];
    let mut times = Table::new(format!("On S3, 30 ms away; medians, rounds: {}", plan.rounds(3)), &names);
    let mut requests = Table::new("Requests", &names[..4]);
    let mut bytes = Table::new("Bytes moved, both ways", &names[..4]);
    let mut product = 1.0;
    for (workload, turns) in WORKLOADS.into_iter().zip(&turns) {
        let [ours, juicefs, rclone] = turns.each_ref().map(|turns| turns.times.median());
        let speed = juicefs.min(rclone) / ours;
        let medians = turns.iter().map(|turns| Figure::median_time(&turns.times));
        times.row(workload, medians.chain([Figure::ratio(speed).at_least(1.0)]));
        requests.row(workload, turns.iter().map(|turns| Figure::count(turns.traffic[0])));
        bytes.row(workload, turns.iter().map(|turns| Figure::mebibytes(turns.traffic[1])));
        product *= speed;
    }
    let mean = Figure::ratio(product.powf(1.0 / WORKLOADS.len() as f64)).at_least(2.0);
    times.row("geometric mean", [Figure::none(), Figure::none(), Figure::none(), mean]);
    [times, requests, bytes].into_iter().for_each(|table| report.add(table));
    Ok(())
}

/// For this thread, and for the threads and programs that it starts.
#[allow(unsafe_code, reason = "rustix has no safe call for a new namespace")]
fn leave_the_network() -> Result<()> {
    // SAFETY: only unsharing the table of descriptors is unsafe, and this leaves it shared.
    unsafe { rustix::thread::unshare_unsafe(UnshareFlags::NEWNET) }
        .context("cannot make a network namespace; run as root")?;
    process::run(Command::new("ip").args(["link", "set", "lo", "up"])).map(drop)
}

fn compare(plan: &Plan) -> Result<[[Turns; 3]; 4]> {
    let server_site = Site::empty(plan)?;
    let (archive, large_bytes) = (server_site.join("tree.tar"), plan.size(128 * MIB, 16 * MIB));
    write_archive(&archive, plan.size(860, 60), plan.size(12 * MIB, MIB))?;
    let (_server, line, mut turns) = (Server::start(&server_site)?, Line::start()?, <[[Turns; 3]; 4]>::default());
    for round in 0..plan.rounds(3) {
        let mut seen = Vec::new();
        for (side, contender) in Contender::ALL.into_iter().enumerate() {
            let (site, prefix) = (Site::empty(plan)?, format!("vault-{round}-{side}"));
            eprintln!("round {}: {contender:?}", round + 1);
            contender.format(&site, &prefix)?;
            for (workload, turns) in turns.iter_mut().enumerate() {
                let (is_write, turns) = (workload % 2 == 0, &mut turns[side]);
                let _ = fs::remove_dir_all(site.join("cache"));
                site.sync()?;
                // A read counts from before the mount, which may fetch ahead. A write counts until it is uploaded.
                let mount = is_write.then(|| contender.mount(&site, &prefix)).transpose()?;
                line.take_traffic();
                let start = Instant::now();
                let mount = mount.map_or_else(|| contender.mount(&site, &prefix), Ok)?;
                seen.push(work(workload, &mount, &archive, large_bytes)?);
                let mount = if is_write { mount.unmount().map(|()| None)? } else { Some(mount) };
                turns.times.0.push(start.elapsed().as_secs_f64());
                turns.traffic = line.take_traffic();
                mount.map_or(Ok(()), Mounted::unmount)?;
            }
        }
        ensure!(seen.chunks(WORKLOADS.len()).all(|side| seen.starts_with(side)), "the three differ: {seen:?}");
    }
    Ok(turns)
}

/// Returns the bytes that it read.
fn work(workload: usize, mount: &Mounted, archive: &Path, large_bytes: u64) -> Result<u64> {
    let mut tar = Command::new("tar");
    tar.arg("-C").arg(mount.path());
    match workload {
        0 => process::run(tar.args(["--no-same-owner", "--touch", "-xf"]).arg(archive)),
        1 => process::run(tar.args(["-cf", "-", TOP])),
        2 => mount.write_large("large", large_bytes).map(|()| 0),
        _ => process::run(Command::new("cat").arg(mount.join("large"))),
    }
}

struct Server(Child);

impl Server {
    /// Returns once its bucket takes objects.
    fn start(site: &Site) -> Result<Self> {
        process::run(command(site, "sh").args(["-c", "command -v weed"])).context("weed is not installed")?;
        fs::create_dir(site.join("data"))?;
        let (mut weed, log) = (command(site, "unshare"), File::create(site.join("log"))?);
        // Its sockets have fixed names in /tmp, so it gets one of its own.
        let apart = r#"exec 3<"$(command -v weed)" && mount --bind data /tmp && exec /proc/self/fd/3 "$@""#;
        weed.args(["--mount", "sh", "-c", apart, "-"]);
        weed.args(["server", "-dir=/tmp", "-ip=127.0.0.1", "-master.telemetry=false", "-s3"]);
        weed.args(["-master.volumeSizeLimitMB=1024", "-volume.max=32"])
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(log);
        let (server, start) = (Self(weed.spawn().context("cannot start unshare")?), Instant::now());
        for target in [BUCKET.to_owned(), format!("{BUCKET}/ready")] {
            let mut put = command(site, "curl");
            put.args(["-fs", "--aws-sigv4", "aws:amz:us-east-1:s3", "--user", &format!("{KEY_ID}:{SECRET_KEY}")]);
            put.args([
                "-H",
                "x-amz-content-sha256: UNSIGNED-PAYLOAD",
                "-X",
                "PUT",
                &format!("http://{SERVER}/{target}"),
            ]);
            while let Err(error) = process::run(&mut put) {
                ensure!(start.elapsed() < Duration::from_secs(120), error);
                std::thread::sleep(Duration::from_millis(200));
            }
        }
        Ok(server)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
