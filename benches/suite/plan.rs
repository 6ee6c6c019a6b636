//! What the command line asks of every benchmark.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use crate::output::Report;

/// A piece of a benchmark that makes its own table.
pub type Part = fn(&Plan, &mut Report) -> Result<()>;

pub const KIB: u64 = 1 << 10;
pub const MIB: u64 = 1 << 20;
pub const GIB: u64 = 1 << 30;

#[derive(clap::Args)]
pub struct Plan {
    /// Runs small, to try things out. The figures then say nothing of the targets.
    #[arg(long)]
    pub quick: bool,
    /// How often to repeat what is timed.
    #[arg(long, value_name = "N")]
    rounds: Option<NonZeroUsize>,
    /// Runs only these workloads. An unknown name lists the benchmark's own.
    #[arg(long, value_name = "WORKLOAD", value_delimiter = ',')]
    only: Vec<String>,
    /// What `gocryptfs` and `mixed` measure besides the two: `aes` is Cameleonica with that cipher; `btrfs` needs root.
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = ["aes", "btrfs", "none"], default_value = "aes,btrfs")]
    pub with: Vec<String>,
    /// Where images and mounts go. Its filesystem is part of what is measured.
    #[arg(long, value_name = "DIR", default_value = env!("CARGO_TARGET_TMPDIR"))]
    pub scratch: PathBuf,
    /// The `cameleon` command that makes and mounts the volumes, to compare with another build.
    #[arg(long, value_name = "FILE", default_value = env!("CARGO_BIN_EXE_cameleon"))]
    pub command: PathBuf,
    /// Where the Markdown, JSON and SVG files go.
    #[arg(long, value_name = "DIR", default_value = "target/bench")]
    pub out: PathBuf,
}

impl Plan {
    pub fn size<T>(&self, full: T, quick: T) -> T {
        if self.quick { quick } else { full }
    }

    pub fn rounds(&self, usual: usize) -> usize {
        self.rounds.map_or(self.size(usual, 1), NonZeroUsize::get)
    }

    /// Runs the parts that `--only` leaves.
    pub fn run_parts(&self, report: &mut Report, parts: &[(&'static str, Part)]) -> Result<()> {
        self.choose(parts)?.into_iter().try_for_each(|part| part(self, report))
    }

    /// The workloads that `--only` leaves, in their own order.
    pub fn choose<T: Copy>(&self, workloads: &[(&'static str, T)]) -> Result<Vec<T>> {
        let names = Vec::from_iter(workloads.iter().map(|(name, _)| *name));
        for name in &self.only {
            ensure!(names.contains(&&**name), "no workload {name:?}; it has {}", names.join(", "));
        }
        let is_wanted = |name| self.only.is_empty() || self.only.iter().any(|own| own == name);
        Ok(workloads.iter().filter(|(name, _)| is_wanted(name)).map(|(_, work)| *work).collect())
    }
}
