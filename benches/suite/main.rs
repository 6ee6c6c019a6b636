//! The benchmarks. `cargo bench -- --help` lists them, and `docs/performance.md` gives their methods.

mod benchmarks;
mod measure;
mod mounted;
mod output;
mod plan;
mod process;
mod site;
mod synthetic;
mod unmounted;
mod workloads;

use std::process::ExitCode;

use clap::{Parser, ValueEnum};

use crate::benchmarks::Benchmark;
use crate::output::Report;
use crate::plan::Plan;

/// Measures Cameleonica. Prints Markdown tables, and writes JSON and SVG plots.
#[derive(Parser)]
#[command(name = "cargo bench --", bin_name = "cargo bench --")]
struct Arguments {
    /// What to run. All of them, if none is named.
    benchmarks: Vec<Benchmark>,
    #[command(flatten)]
    plan: Plan,
}

fn main() -> ExitCode {
    // Cargo passes `--bench` only under `cargo bench`. Test runners must find nothing to do.
    let (flags, words): (Vec<_>, Vec<_>) = std::env::args_os().partition(|word| word == "--bench");
    if flags.is_empty() {
        return ExitCode::SUCCESS;
    }
    let Arguments { benchmarks, plan } = Arguments::parse_from(words);
    let chosen = if benchmarks.is_empty() { Benchmark::value_variants() } else { &benchmarks };
    let mut code = ExitCode::SUCCESS;
    for benchmark in chosen {
        let mut report = Report::new(benchmark.name(), &plan);
        let outcome = measure::seconds(|| benchmark.run(&plan, &mut report));
        match outcome.and_then(|seconds| report.save(seconds)) {
            Ok(()) => {}
            Err(error) => {
                eprintln!("{} failed: {error:#}", benchmark.name());
                code = ExitCode::FAILURE;
            }
        }
    }
    code
}
