//! Seeded, synthetic input. No benchmark replays a real trace.

pub mod churn;
pub mod source_tree;

use std::sync::LazyLock;

use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};

use crate::plan::MIB;

pub fn seeded(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

pub fn noise(seed: u64, len: u64) -> Vec<u8> {
    let mut bytes = vec![0; len as usize];
    seeded(seed).fill_bytes(&mut bytes);
    bytes
}

/// Noise in chunks of up to 1 MiB. It repeats after 16 MiB, far beyond what the compressor sees at once.
pub fn large_noise(bytes: u64) -> impl Iterator<Item = &'static [u8]> {
    static PERIOD: LazyLock<Vec<u8>> = LazyLock::new(|| noise(1, 16 * MIB));
    let chunks = PERIOD.chunks(MIB as usize).cycle().zip((0..bytes).step_by(MIB as usize));
    chunks.map(move |(chunk, offset)| &chunk[..MIB.min(bytes - offset) as usize])
}

/// A draw from the log-normal distribution, by the Box-Muller transform.
pub fn log_normal(random: &mut StdRng, median: f64, sigma: f64) -> f64 {
    let (radius, turn): (f64, f64) = (1.0 - random.random::<f64>(), random.random());
    median * (sigma * (-2.0 * radius.ln()).sqrt() * (std::f64::consts::TAU * turn).cos()).exp()
}
