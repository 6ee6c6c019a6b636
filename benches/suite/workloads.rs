//! What programs do to a filesystem. These know only a directory, not what serves it.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, anyhow};
use rand::RngExt;

use crate::measure::seconds;
use crate::plan::{MIB, Plan};
use crate::process::run;
use crate::site::Site;
use crate::synthetic::source_tree::{TOP, write_archive};
use crate::synthetic::{noise, seeded};

pub const LARGE_FILE: &str = "large";
pub const DATABASE: &str = "notes.db";
const BLOCK_BYTES: usize = 4096;
const PARALLEL_JOBS: usize = 4;

/// All that is made before the clock starts.
pub struct Input {
    noise: Vec<u8>,
    random_calls: usize,
    entries: usize,
    commits: usize,
    /// Holds the archive, a tree and the SQL scripts.
    site: Site,
}

impl Input {
    pub fn new(plan: &Plan) -> Result<Self> {
        let (entries, commits) = (plan.size(10_000, 300), plan.size(300, 10));
        let site = Site::empty(plan)?;
        write_archive(&site.join("tree.tar"), entries, entries as u64 * 14_000)?;
        let inserts = "INSERT INTO notes (body) VALUES (hex(randomblob(100)));\n".repeat(commits);
        let script = format!("CREATE TABLE notes (id INTEGER PRIMARY KEY, body TEXT);\n{inserts}");
        fs::write(site.join("wal.sql"), format!("PRAGMA journal_mode=WAL;\n{script}{}", inserts.repeat(9)))?;
        fs::write(site.join("commits.sql"), script)?;
        let each = entries / PARALLEL_JOBS;
        write_archive(&site.join("part.tar"), each, each as u64 * 14_000)?;
        run(Command::new("tar").arg("-xf").arg(site.join("part.tar")).arg("-C").arg(site.join("")))?;
        let (noise, random_calls) = (noise(1, plan.size(512, 16) * MIB), plan.size(20_000, 500));
        Ok(Self { noise, random_calls, entries, commits, site })
    }

    fn random_offsets(&self, seed: u64) -> impl Iterator<Item = u64> {
        let (mut random, blocks) = (seeded(seed), self.noise.len() / BLOCK_BYTES);
        (0..self.random_calls).map(move |_| (random.random_range(0..blocks) * BLOCK_BYTES) as u64)
    }
}

#[derive(Clone, Copy)]
pub enum Workload {
    Write,
    Read,
    RandomRead,
    RandomWrite,
    Untar,
    List,
    Tar,
    Remove,
    Sqlite,
    SqliteWal,
    DiskImage,
    Parallel,
    ColdRead,
    ColdRandomRead,
    ColdTar,
}

/// One run of a workload on a fresh mount.
#[derive(Default)]
pub struct Turn {
    pub seconds: f64,
    pub cpu_seconds: f64,
    /// Of the calls that it makes itself.
    pub longest_write_seconds: f64,
    /// A digest of what it read, cheap to make and the same on any correct filesystem.
    pub seen: u64,
}

impl Turn {
    fn write(&mut self, file: &File, bytes: &[u8], offset: u64) -> Result<()> {
        self.longest_write_seconds = self.longest_write_seconds.max(seconds(|| Ok(file.write_all_at(bytes, offset)?))?);
        Ok(())
    }
}

impl Workload {
    pub const NINE: [(&str, Self); 9] = [
        ("write", Self::Write),
        ("read", Self::Read),
        ("random-read", Self::RandomRead),
        ("random-write", Self::RandomWrite),
        ("untar", Self::Untar),
        ("ls", Self::List),
        ("tar", Self::Tar),
        ("rm", Self::Remove),
        ("sqlite", Self::Sqlite),
    ];

    pub const MIXED: [(&str, Self); 6] = [
        ("sqlite-wal", Self::SqliteWal),
        ("disk-image", Self::DiskImage),
        ("parallel", Self::Parallel),
        ("cold-read", Self::ColdRead),
        ("cold-random-read", Self::ColdRandomRead),
        ("cold-tar", Self::ColdTar),
    ];

    pub fn title(self, input: &Input) -> String {
        let mebibytes = input.noise.len() as u64 / MIB;
        match self {
            Self::Write => format!("write {mebibytes} MiB of noise, fsync"),
            Self::Read => format!("read {mebibytes} MiB"),
            Self::RandomRead => format!("{} random 4 KiB reads", input.random_calls),
            Self::RandomWrite => format!("{} random 4 KiB writes, fsync", input.random_calls),
            Self::Untar => format!("untar {} entries", input.entries),
            Self::List => "ls -lR of them".into(),
            Self::Tar => "read them all with tar".into(),
            Self::Remove => "rm -rf of them".into(),
            Self::Sqlite => format!("{} SQLite commits", input.commits),
            Self::SqliteWal => format!("{} SQLite commits in WAL mode", 10 * input.commits),
            Self::DiskImage => format!("{} requests to a disk image", input.random_calls / 2),
            Self::Parallel => format!("{PARALLEL_JOBS} `cp -r` at once"),
            Self::ColdRead => format!("{}, from the disk", Self::Read.title(input)),
            Self::ColdRandomRead => format!("{}, from the disk", Self::RandomRead.title(input)),
            Self::ColdTar => format!("read {} entries with tar, from the disk", input.entries),
        }
    }

    fn is_cold(self) -> bool {
        matches!(self, Self::ColdRead | Self::ColdRandomRead | Self::ColdTar)
    }

    fn writes(self) -> bool {
        !self.is_cold() && !matches!(self, Self::Read | Self::RandomRead | Self::List | Self::Tar)
    }

    /// The workload that must have run before, and the name that it leaves.
    fn needs(self) -> Option<(Self, &'static str)> {
        match self {
            Self::Read | Self::RandomRead | Self::RandomWrite | Self::ColdRead | Self::ColdRandomRead => {
                Some((Self::Write, LARGE_FILE))
            }
            Self::List | Self::Tar | Self::Remove | Self::ColdTar => Some((Self::Untar, TOP)),
            Self::Write | Self::Untar | Self::Sqlite | Self::SqliteWal | Self::DiskImage | Self::Parallel => None,
        }
    }

    /// One that writes is timed until the server has ended and the host has written everything out.
    pub fn take_turn(self, site: &Site, input: &Input) -> Result<Turn> {
        if let Some((maker, name)) = self.needs() {
            let mount = site.mount()?;
            if !mount.join(name).exists() {
                maker.run(mount.path(), input, &mut Turn::default())?;
            }
            mount.unmount()?;
        }
        if self.is_cold() {
            site.drop_host_cache()?;
        }
        let (mount, mut turn) = (site.mount()?, Turn::default());
        site.sync()?;
        let (cpu_before, start) = (mount.cpu_seconds()?, Instant::now());
        self.run(mount.path(), input, &mut turn)?;
        let (running, cpu_after) = (start.elapsed(), mount.unmount_for_cpu_seconds()?);
        let seconds = if self.writes() { start.elapsed() } else { running }.as_secs_f64();
        Ok(Turn { seconds, cpu_seconds: cpu_after - cpu_before, ..turn })
    }

    fn run(self, root: &Path, input: &Input, turn: &mut Turn) -> Result<()> {
        let large = root.join(LARGE_FILE);
        let sqlite = |database: &str, script: &str| {
            let mut sqlite = Command::new("sqlite3");
            sqlite.current_dir(input.site.join("")).arg("-bail");
            run(sqlite.arg(root.join(database)).arg(format!(".read {script}"))).map(drop)
        };
        match self {
            Self::Write => {
                let (file, mut chunks) = (File::create_new(large)?, (0..).zip(input.noise.chunks(MIB as usize)));
                chunks.try_for_each(|(index, chunk)| turn.write(&file, chunk, index * MIB))?;
                file.sync_all()?;
            }
            Self::Read | Self::ColdRead => {
                let (mut file, mut chunk) = (File::open(large)?, vec![0; MIB as usize]);
                for _ in 0..input.noise.len() / chunk.len() {
                    file.read_exact(&mut chunk)?;
                    turn.seen += u64::from(chunk[0]);
                }
            }
            Self::RandomRead | Self::ColdRandomRead => {
                let (file, mut block) = (File::open(large)?, [0; BLOCK_BYTES]);
                for offset in input.random_offsets(2) {
                    file.read_exact_at(&mut block, offset)?;
                    turn.seen += u64::from(block[0]);
                }
            }
            Self::RandomWrite => {
                let file = File::options().write(true).open(large)?;
                for (offset, block) in input.random_offsets(3).zip(input.noise.chunks(BLOCK_BYTES)) {
                    turn.write(&file, block, offset)?;
                }
                file.sync_all()?;
            }
            Self::Untar => {
                let archive = input.site.join("tree.tar");
                run(Command::new("tar").arg("-xf").arg(archive).arg("-C").arg(root))?;
            }
            // The listing differs in what the two say of directories' sizes.
            Self::List => drop(run(Command::new("ls").arg("-lR").arg(root.join(TOP)))?),
            // Into a pipe: tar reads no content for /dev/null.
            Self::Tar | Self::ColdTar => turn.seen = run(Command::new("tar").arg("-cf-").arg("-C").arg(root).arg(TOP))?,
            Self::Remove => drop(run(Command::new("rm").arg("-rf").arg(root.join(TOP)))?),
            Self::Sqlite => sqlite(DATABASE, "commits.sql")?,
            Self::SqliteWal => sqlite("wal.db", "wal.sql")?,
            Self::DiskImage => use_disk_image(&root.join("disk.img"), input, turn)?,
            // From the host, since a copy within one volume would share the data.
            Self::Parallel => std::thread::scope(|scope| {
                let copy = |job| {
                    run(Command::new("cp").arg("-r").arg(input.site.join(TOP)).arg(root.join(format!("copy-{job}"))))
                };
                let jobs = Vec::from_iter((0..PARALLEL_JOBS).map(|job| scope.spawn(move || copy(job))));
                jobs.into_iter().try_for_each(|job| job.join().map_err(|_| anyhow!("a job panicked"))?.map(drop))
            })?,
        }
        Ok(())
    }
}

/// As a guest does: small and large writes all over a sparse file, a journal that is flushed, and reads.
fn use_disk_image(path: &Path, input: &Input, turn: &mut Turn) -> Result<()> {
    let (file, mut random, mut buffer) =
        (File::options().read(true).write(true).create_new(true).open(path)?, seeded(4), vec![0; 256 << 10]);
    file.set_len(input.noise.len() as u64 + MIB)?;
    for (request, offset) in (0..).zip(input.random_offsets(5).take(input.random_calls / 2)) {
        let len = BLOCK_BYTES << [0, 0, 0, 0, 1, 2, 4, 6][random.random_range(0..8)];
        let bytes = &input.noise[random.random_range(0..input.noise.len() - len)..][..len];
        if request % 32 == 31 {
            turn.write(
                &file,
                &input.noise[request..][..4 * BLOCK_BYTES],
                (request / 32 % 512 * 4 * BLOCK_BYTES) as u64,
            )?;
            file.sync_data()?;
        } else if request % 3 == 0 {
            file.read_exact_at(&mut buffer[..len], offset)?;
            turn.seen += u64::from(buffer[0]);
        } else {
            turn.write(&file, bytes, offset)?;
        }
    }
    Ok(file.sync_all()?)
}
