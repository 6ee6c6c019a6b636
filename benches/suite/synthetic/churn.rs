//! Steady creation and deletion, as on a web cache or a mail spool.

use rand::RngExt;
use rand::rngs::StdRng;

use super::{log_normal, seeded};
use crate::plan::{KIB, MIB};

/// A web cache's objects: this share is below `SMALL_BYTES`, and the rest has a Pareto tail.
const SMALL_SHARE: f64 = 0.55;
const SMALL_BYTES: u64 = 576;
/// With the tail cut at `LARGEST_BYTES`, this makes the mean of all objects 3.8 kB.
const PARETO_SHAPE: f64 = 0.798;
pub const LARGEST_BYTES: u64 = MIB;

#[derive(Clone, Copy)]
pub enum Pattern {
    /// Each object is a new file, written once.
    WebCache,
    /// Each message is appended to a mailbox, or starts one while there are fewer than this.
    MailSpool { mailboxes: usize },
}

/// Files are known by number.
pub enum Step {
    Create { file: u64, bytes: u64 },
    Append { file: u64, bytes: u64 },
    Delete { file: u64 },
}

pub struct Churn {
    pattern: Pattern,
    random: StdRng,
    files: Vec<u64>,
    created: u64,
}

impl Churn {
    pub fn new(pattern: Pattern) -> Self {
        Self { pattern, random: seeded(1), files: Vec::new(), created: 0 }
    }

    /// Deletes a random file while the volume is full enough, and otherwise writes.
    pub fn step(&mut self, is_full: bool) -> Step {
        let chosen = self.random.random_range(0..self.files.len().max(1));
        if is_full && !self.files.is_empty() {
            return Step::Delete { file: self.files.swap_remove(chosen) };
        }
        let bytes = self.size();
        if matches!(self.pattern, Pattern::MailSpool { mailboxes } if self.files.len() >= mailboxes) {
            return Step::Append { file: self.files[chosen], bytes };
        }
        self.created += 1;
        self.files.push(self.created);
        Step::Create { file: self.created, bytes }
    }

    fn size(&mut self) -> u64 {
        let random = &mut self.random;
        match self.pattern {
            Pattern::MailSpool { .. } => (log_normal(random, 3.0 * KIB as f64, 1.0) as u64).clamp(300, LARGEST_BYTES),
            Pattern::WebCache if random.random_bool(SMALL_SHARE) => random.random_range(64..SMALL_BYTES),
            Pattern::WebCache => {
                let cut = (SMALL_BYTES as f64 / LARGEST_BYTES as f64).powf(PARETO_SHAPE);
                (SMALL_BYTES as f64 / random.random_range(cut..1.0).powf(1.0 / PARETO_SHAPE)) as u64
            }
        }
    }
}
