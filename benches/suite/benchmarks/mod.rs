//! One module for each benchmark.

mod aged;
mod desktop;
mod devices;
mod gocryptfs;
mod growth;
mod hash;
mod history;
mod latency;
mod memory;
mod micro;
mod overwrite;
mod preload;
mod s3;
mod scale;
mod space;
mod waste;
mod wipe;

use anyhow::Result;

use crate::output::Report;
use crate::plan::Plan;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Benchmark {
    /// Nine workloads against gocryptfs and btrfs, on real mounts
    Gocryptfs,
    /// The same for SQLite in WAL mode, a disk image, parallel jobs and reads from the disk
    Mixed,
    /// The nine workloads on a volume that is old and 80% full
    Aged,
    /// Commit, checkpoint, mount, wipe and cleaning at ten times the size, and ten million files
    Growth,
    /// A load set on a device with slow seeks
    Preload,
    /// Cost per file, mount and snapshot, up to a million files in a directory
    Scale,
    /// The server's peak memory
    Memory,
    /// Read times alone, and under a writer, checkpoints and the cleaner
    Latency,
    /// Snapshots, long histories, `log` and tree clones
    History,
    /// How many versions of documents outlast a synthetic month of a desktop
    Desktop,
    /// Overhead per file, and how much of a device can be filled
    Space,
    /// Waste and fragments on a synthetic web cache and mail spool
    Waste,
    /// Write amplification and throughput on a volume that is 50, 80 and 90% full
    Overwrite,
    /// Wiping a large file, against shred
    Wipe,
    /// Stripes, mirrors, scrub and replace, on devices of limited bandwidth
    Devices,
    /// A bundle against JuiceFS and rclone, on an S3 server 30 ms away; needs root
    S3,
    /// Stored digests, and the cost of hashing during a write
    Hash,
    /// Sealing, the allocator and the extent map
    Micro,
}

impl Benchmark {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    pub fn run(self, plan: &Plan, report: &mut Report) -> Result<()> {
        match self {
            Self::Gocryptfs => gocryptfs::run(plan, report),
            Self::Mixed => gocryptfs::run_mixed(plan, report),
            Self::Aged => aged::run(plan, report),
            Self::Growth => growth::run(plan, report),
            Self::Preload => preload::run(plan, report),
            Self::Scale => scale::run(plan, report),
            Self::Memory => memory::run(plan, report),
            Self::Latency => latency::run(plan, report),
            Self::History => history::run(plan, report),
            Self::Desktop => desktop::run(plan, report),
            Self::Space => space::run(plan, report),
            Self::Waste => waste::run(plan, report),
            Self::Overwrite => overwrite::run(plan, report),
            Self::Wipe => wipe::run(plan, report),
            Self::Devices => devices::run(plan, report),
            Self::S3 => s3::run(plan, report),
            Self::Hash => hash::run(plan, report),
            Self::Micro => micro::run(plan, report),
        }
    }
}
