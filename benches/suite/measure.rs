//! Timing, and what is made of several timings.

use std::time::Instant;

use anyhow::Result;

pub fn seconds<T>(work: impl FnOnce() -> Result<T>) -> Result<f64> {
    let start = Instant::now();
    std::hint::black_box(work()?);
    Ok(start.elapsed().as_secs_f64())
}

#[derive(Clone, Default)]
pub struct Samples(pub Vec<f64>);

impl Samples {
    pub fn time<T>(&mut self, work: impl FnOnce() -> Result<T>) -> Result<()> {
        self.0.push(seconds(work)?);
        Ok(())
    }

    /// Interpolates between the two nearest samples. Not a number if there are none.
    pub fn percentile(&self, percent: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        let rank = sorted.len().saturating_sub(1) as f64 * percent / 100.0;
        let at = |rank: f64| sorted.get(rank as usize).copied().unwrap_or(f64::NAN);
        at(rank.floor()) + (at(rank.ceil()) - at(rank.floor())) * rank.fract()
    }

    pub fn median(&self) -> f64 {
        self.percentile(50.0)
    }
}

pub fn geometric_mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(f64::ln).sum::<f64>() / count).exp()
}
