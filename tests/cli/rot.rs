//! Damages images without knowing their layout, by looking at which sectors some work wrote.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

const SECTOR_BYTES: usize = 4096;

/// An image, and what it held earlier.
pub struct Watched {
    image: File,
    earlier: Vec<blake3::Hash>,
}

impl Watched {
    pub fn start(image: &Path) -> Watched {
        let image = File::options().read(true).write(true).open(image).unwrap();
        Watched { earlier: sector_digests(&image), image }
    }

    /// Spoils every `step`th sector of the longest run that was written since: the largest file's data.
    pub fn rot_largest_write(&self, step: usize) {
        self.rot_largest_writes(1, step);
    }

    /// The same for that many runs, which reaches each copy of what is stored twice.
    pub fn rot_largest_writes(&self, count: usize, step: usize) {
        let now = sector_digests(&self.image);
        let written: Vec<usize> = (0..now.len()).filter(|&sector| now[sector] != self.earlier[sector]).collect();
        let mut runs: Vec<_> = written.chunk_by(|one, next| one + 1 == *next).collect();
        runs.sort_by_key(|run| run.len());
        for run in &runs[runs.len() - count..] {
            for sector in run[run.len() / 4..run.len() * 3 / 4].iter().step_by(step) {
                self.image.write_all_at(&[0x55; SECTOR_BYTES], (sector * SECTOR_BYTES) as u64).unwrap();
            }
        }
        self.image.sync_all().unwrap();
    }
}

fn sector_digests(image: &File) -> Vec<blake3::Hash> {
    let (mut digests, mut sector) = (Vec::new(), [0; SECTOR_BYTES]);
    let blank = blake3::hash(&sector);
    while image.read_exact_at(&mut sector, (digests.len() * SECTOR_BYTES) as u64).is_ok() {
        digests.push(if sector == [0; SECTOR_BYTES] { blank } else { blake3::hash(&sector) });
    }
    digests
}
