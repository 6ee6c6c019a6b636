//! A bundle on a real S3 server with 30 ms added to each round trip, and a large one in a simulated store.
//!
//! The server runs in a network namespace that has only loopback, so it needs root.

mod contenders;
mod light_use;
mod line;
mod peers;
mod server;
mod simulation;

use anyhow::Result;

use self::peers::Content;
use crate::output::Report;
use crate::plan::{Part, Plan};

#[derive(Clone, Copy)]
enum Choice {
    /// These share their tables.
    Compared(Content),
    Alone(Part),
}

const CHOICES: [(&str, Choice); 4] = [
    ("tree", Choice::Compared(Content::Tree)),
    ("large", Choice::Compared(Content::LargeFile)),
    ("light", Choice::Alone(light_use::run)),
    ("simulated", Choice::Alone(simulation::run)),
];

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let (mut contents, mut parts) = (Vec::new(), Vec::new());
    for choice in plan.choose(&CHOICES)? {
        match choice {
            Choice::Compared(content) => contents.push(content),
            Choice::Alone(part) => parts.push(part),
        }
    }
    if !contents.is_empty() {
        peers::run(plan, report, &contents)?;
    }
    parts.into_iter().try_for_each(|part| part(plan, report))
}
