//! One cell of a table: a label, or a figure with its unit and target.

use std::fmt;

use serde::Serialize;

use crate::measure::Samples;
use crate::plan::{KIB, MIB};

#[derive(Serialize)]
#[serde(untagged)]
pub enum Cell {
    Label(String),
    Figure(Figure),
}

#[derive(Serialize)]
pub struct Figure {
    /// Not a number if there is none, which JSON shows as null.
    value: f64,
    unit: &'static str,
    #[serde(skip)]
    decimals: usize,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    samples: Vec<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    target: Option<Target>,
}

#[derive(Serialize)]
struct Target {
    relation: &'static str,
    bound: f64,
    met: bool,
}

impl Figure {
    pub fn new(value: f64, unit: &'static str, decimals: usize) -> Self {
        Self { value, unit, decimals, samples: Vec::new(), target: None }
    }

    pub fn none() -> Self {
        Self::new(f64::NAN, "", 0)
    }

    pub fn count(count: u64) -> Self {
        Self::new(count as f64, "", 0)
    }

    pub fn ratio(ratio: f64) -> Self {
        Self::new(ratio, "×", 2)
    }

    pub fn percent(part: u64, whole: u64) -> Self {
        Self::new(100.0 * part as f64 / whole as f64, "%", 2)
    }

    pub fn kibibytes(bytes: u64) -> Self {
        Self::new(bytes as f64 / KIB as f64, "KiB", 0)
    }

    pub fn mebibytes(bytes: u64) -> Self {
        Self::new(bytes as f64 / MIB as f64, "MiB", 1)
    }

    pub fn throughput(bytes: u64, seconds: f64) -> Self {
        Self::new(bytes as f64 / MIB as f64 / seconds, "MiB/s", 1)
    }

    /// To three digits, in the unit that suits it.
    pub fn time(seconds: f64) -> Self {
        Self::median_time(&Samples(vec![seconds]))
    }

    /// JSON also gets the samples, if they are rounds rather than thousands of calls.
    pub fn median_time(seconds: &Samples) -> Self {
        let median = seconds.median();
        let (factor, unit) = [(1.0, "s"), (1e3, "ms"), (1e6, "µs")]
            .into_iter()
            .find(|(factor, _)| median * factor >= 0.1)
            .unwrap_or((1e9, "ns"));
        let value = median * factor;
        let samples = seconds.0.iter().map(|sample| sample * factor);
        let samples = samples.filter(|_| (2..=32).contains(&seconds.0.len())).collect();
        Self { samples, ..Self::new(value, unit, (2.0 - value.log10().floor()).min(3.0) as usize) }
    }

    pub fn at_least(self, bound: f64) -> Self {
        Self { target: Some(Target { relation: "≥", bound, met: self.value >= bound }), ..self }
    }

    pub fn at_most(self, bound: f64) -> Self {
        Self { target: Some(Target { relation: "≤", bound, met: self.value <= bound }), ..self }
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Figure { value, unit, decimals, target, .. } = match self {
            Self::Label(label) => return out.write_str(label),
            Self::Figure(figure) if figure.value.is_nan() => return Ok(()),
            Self::Figure(figure) => figure,
        };
        let gap = if unit.starts_with(char::is_alphabetic) { " " } else { "" };
        write!(out, "{value:.decimals$}{gap}{unit}")?;
        let Some(Target { relation, bound, met }) = target else { return Ok(()) };
        write!(out, " ({relation} {bound}{gap}{unit}: {})", if *met { "met" } else { "**missed**" })
    }
}
