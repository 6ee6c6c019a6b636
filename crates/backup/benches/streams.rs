//! What an incremental send costs among few and many files, beside `rsync -a`, and the memory of a stream.
//!
//! Run with `cargo bench -p cameleon-backup`. It needs `rsync`, and 6 GiB in the temporary directory.

use std::error::Error;
use std::io;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use cameleon_backup::{dump_to_directory, receive, send};
use cameleon_crypto::{Access, KdfCost, Passphrase, Protection};
use cameleon_pool::{CreateOptions, OpenOptions, Pool};
use cameleon_volume::{InodeId, Kind, NewInode, Options, Owner, Settings, Volume};
use rand::Rng;

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

const FILES_PER_DIRECTORY: usize = 100;
const RUNS: usize = 9;
const OWNER: Owner = Owner { uid: 0, gid: 0 };
/// Makes this program the child whose memory is measured.
const CHILD_FLAG: &str = "--copy";

/// Opens the encrypted volume in an image, or makes both.
fn volume(image: &Path) -> Result<Volume> {
    let (passphrase, paths) = (Passphrase::from_text(b"bench")?, [image.to_owned()]);
    let options = Options::default().with_cache_bytes(32 << 20);
    if image.exists() {
        let pool = Pool::open(&paths, OpenOptions::default())?;
        return Ok(Access::listed(&pool, "vol", Some(&passphrase)).open(true, options)?);
    }
    let pool = Pool::create(&paths, CreateOptions::default().with_size(8 << 30))?;
    let protection = Protection::Encrypted(KdfCost::CHEAPEST);
    Ok(Access::listed(&pool, "vol", Some(&passphrase)).create(protection, Settings::default(), OWNER, options)?)
}

fn create(volume: &Volume, directory: InodeId, number: usize, kind: Kind) -> Result<InodeId> {
    Ok(volume.create(directory, number.to_string().as_bytes(), &NewInode::new(kind, 0o755, OWNER))?.id)
}

fn median(mut run: impl FnMut() -> Result<Duration>) -> Result<Duration> {
    let mut times = (0..RUNS).map(|_| run()).collect::<Result<Vec<_>>>()?;
    times.sort();
    Ok(times[RUNS / 2])
}

/// The times that a send and rsync take over one changed file. Rsync has the host's filesystem and warm caches.
fn one_change_among(files: usize) -> Result<(Duration, Duration)> {
    let scratch = tempfile::tempdir()?;
    let image = scratch.path().join("image");
    let source = volume(&image)?;
    for number in 0..files / FILES_PER_DIRECTORY {
        let directory = create(&source, InodeId::ROOT, number, Kind::Directory)?;
        for number in 0..FILES_PER_DIRECTORY {
            source.write(create(&source, directory, number, Kind::File)?, 0, &[b'x'; 200])?;
        }
    }
    source.snapshot("base")?;
    for copy in ["from", "to"] {
        dump_to_directory(source.present(), &scratch.path().join(copy), &mut |_, _| true)?;
    }
    source.append(source.present().resolve(b"7/7")?.id, b"more")?;
    source.snapshot("next")?;
    source.close()?;
    drop(source);

    let sending = median(|| {
        let source = volume(&image)?;
        let start = Instant::now();
        send(&source, b"", "next", Some("base"), &mut io::sink(), &mut |_, _| true)?;
        let time = start.elapsed();
        Ok(source.close().map(|()| time)?)
    })?;
    let mut content = Vec::new();
    let syncing = median(|| {
        content.push(b'x');
        fs::write(scratch.path().join("from/7/7"), &content)?;
        let start = Instant::now();
        let status = Command::new("rsync").args(["-a", "from/", "to/"]).current_dir(scratch.path()).status()?;
        status.success().then(|| start.elapsed()).ok_or("rsync failed".into())
    })?;
    Ok((sending, syncing))
}

/// Pipes the volume in `source` into a new one, and prints the rate and this process's peak memory.
fn copy(scratch: &Path) -> Result {
    let (source, target) = (volume(&scratch.join("source"))?, volume(&scratch.join("target"))?);
    target.start_background();
    let (mut reader, mut writer) = io::pipe()?;
    let start = Instant::now();
    let sender = thread::spawn(move || send(&source, b"", "all", None, &mut writer, &mut |_, _| true));
    receive(&target, b"", &mut reader, &mut |_| {}, &mut |_, _| true)?;
    let mebibytes = sender.join().map_err(|_| "the sender panicked")??.content_bytes >> 20;
    let rate = mebibytes as f64 / start.elapsed().as_secs_f64();
    let status = fs::read_to_string("/proc/self/status")?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("no peak in /proc")?.trim();
    println!("one file of {mebibytes} MiB, sent and received: {rate:.0} MiB/s, peak memory {peak}");
    Ok(target.close()?)
}

fn copy_in_child(mebibytes: usize) -> Result {
    let scratch = tempfile::tempdir()?;
    let source = volume(&scratch.path().join("source"))?;
    let (file, mut noise) = (create(&source, InodeId::ROOT, 0, Kind::File)?, vec![0; 1 << 20]);
    for _ in 0..mebibytes {
        rand::rng().fill_bytes(&mut noise);
        source.append(file, &noise)?;
    }
    source.snapshot("all")?;
    source.close()?;
    drop(source);
    let status = Command::new(env::current_exe()?).arg(CHILD_FLAG).arg(scratch.path()).status()?;
    status.success().then_some(()).ok_or("the copy failed".into())
}

fn main() -> Result {
    if let Some(scratch) = env::args_os().skip_while(|word| word != CHILD_FLAG).nth(1) {
        return copy(scratch.as_ref());
    }
    let ((among_few, _), (among_many, rsync)) = (one_change_among(20_000)?, one_change_among(200_000)?);
    println!("one change among 20,000 files: {among_few:.2?}; among 200,000: {among_many:.2?}; rsync -a: {rsync:.2?}");
    println!("many / few: {:.2} (target: at most 2)", among_many.div_duration_f64(among_few));
    println!("rsync / send: {:.0} (target: at least 10)", rsync.div_duration_f64(among_many));
    [256, 2048].into_iter().try_for_each(copy_in_child)
}
