//! The nine workloads. They know only a directory, not what serves it.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;

use anyhow::Result;
use rand::RngExt;

use crate::plan::{MIB, Plan};
use crate::process::run;
use crate::site::Site;
use crate::synthetic::source_tree::{TOP, write_archive};
use crate::synthetic::{noise, seeded};

const LARGE_FILE: &str = "large";
const BLOCK_BYTES: usize = 4096;

/// All that is made before the clock starts.
pub struct Input {
    noise: Vec<u8>,
    random_calls: usize,
    entries: usize,
    commits: usize,
    /// Holds the archive and the SQL script.
    site: Site,
}

impl Input {
    pub fn new(plan: &Plan) -> Result<Self> {
        let (entries, commits) = (plan.size(10_000, 300), plan.size(300, 10));
        let site = Site::empty(plan)?;
        write_archive(&site.join("tree.tar"), entries, entries as u64 * 14_000)?;
        let inserts = "INSERT INTO notes (body) VALUES (hex(randomblob(100)));\n".repeat(commits);
        let script = format!("CREATE TABLE notes (id INTEGER PRIMARY KEY, body TEXT);\n{inserts}");
        fs::write(site.join("commits.sql"), script)?;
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
}

impl Workload {
    pub const NAMED: [(&str, Self); 9] = [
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
        }
    }

    pub fn writes(self) -> bool {
        !matches!(self, Self::Read | Self::RandomRead | Self::List | Self::Tar)
    }

    /// The workload that must have run before, and the name that it leaves.
    pub fn needs(self) -> Option<(Self, &'static str)> {
        match self {
            Self::Read | Self::RandomRead | Self::RandomWrite => Some((Self::Write, LARGE_FILE)),
            Self::List | Self::Tar | Self::Remove => Some((Self::Untar, TOP)),
            Self::Write | Self::Untar | Self::Sqlite => None,
        }
    }

    /// Returns a digest of what it read, cheap to make and the same on any correct filesystem.
    pub fn run(self, root: &Path, input: &Input) -> Result<u64> {
        let (large, mut seen) = (root.join(LARGE_FILE), 0);
        match self {
            Self::Write => {
                let mut file = File::create_new(large)?;
                input.noise.chunks(MIB as usize).try_for_each(|chunk| file.write_all(chunk))?;
                file.sync_all()?;
            }
            Self::Read => {
                let (mut file, mut chunk) = (File::open(large)?, vec![0; MIB as usize]);
                for _ in 0..input.noise.len() / chunk.len() {
                    file.read_exact(&mut chunk)?;
                    seen += u64::from(chunk[0]);
                }
            }
            Self::RandomRead => {
                let (file, mut block) = (File::open(large)?, [0; BLOCK_BYTES]);
                for offset in input.random_offsets(2) {
                    file.read_exact_at(&mut block, offset)?;
                    seen += u64::from(block[0]);
                }
            }
            Self::RandomWrite => {
                let file = File::options().write(true).open(large)?;
                for (offset, block) in input.random_offsets(3).zip(input.noise.chunks(BLOCK_BYTES)) {
                    file.write_all_at(block, offset)?;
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
            Self::Tar => seen = run(Command::new("tar").arg("-cf-").arg("-C").arg(root).arg(TOP))?,
            Self::Remove => drop(run(Command::new("rm").arg("-rf").arg(root.join(TOP)))?),
            Self::Sqlite => {
                let mut sqlite = Command::new("sqlite3");
                sqlite.current_dir(input.site.join("")).arg("-bail");
                run(sqlite.arg(root.join("notes.db")).arg(".read commits.sql"))?;
            }
        }
        Ok(seen)
    }
}
