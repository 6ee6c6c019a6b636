//! Running other programs, and reading what the kernel counts of a process.

use std::io;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

/// Runs a command that must succeed, and returns how many bytes it printed.
pub fn run(command: &mut Command) -> Result<u64> {
    let program = command.get_program().display().to_string();
    let mut child = (command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn())
        .with_context(|| format!("cannot start {program}; is it installed?"))?;
    let printed = io::copy(child.stdout.as_mut().context("no pipe")?, &mut io::sink());
    let status = child.wait()?;
    ensure!(status.success(), "{command:?} ended with {status}");
    Ok(printed?)
}

/// The first number after `label` in a file of `/proc`.
fn counter(path: &str, label: &str) -> Result<u64> {
    let text = std::fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?;
    let number = text.lines().find_map(|line| line.strip_prefix(label)?.split_whitespace().next());
    Ok(number.with_context(|| format!("{path} has no {label}"))?.parse()?)
}

pub fn peak_memory_bytes(pid: u32) -> Result<u64> {
    Ok(counter(&format!("/proc/{pid}/status"), "VmHWM:")? << 10)
}

/// Of all its threads, also once it has ended and is yet to be waited for.
pub fn cpu_seconds(pid: u32) -> Result<f64> {
    const TICKS_PER_SECOND: f64 = 100.0;
    let line = std::fs::read_to_string(format!("/proc/{pid}/stat"))?;
    let fields = line.rsplit_once(')').context("no name in a process's line")?.1.split_whitespace();
    Ok(fields.skip(11).take(2).map(str::parse::<f64>).sum::<Result<f64, _>>()? / TICKS_PER_SECOND)
}

/// The bytes that have passed through this process's read and write calls.
pub struct Traffic {
    pub read_bytes: u64,
    pub written_bytes: u64,
}

impl Traffic {
    /// Runs `work`, and returns its traffic, on whichever thread, and its seconds.
    pub fn of<T>(work: impl FnOnce() -> Result<T>) -> Result<(Self, f64)> {
        let count = |label| counter("/proc/self/io", label);
        let (read, written) = (count("rchar:")?, count("wchar:")?);
        let seconds = crate::measure::seconds(work)?;
        let (read_bytes, written_bytes) = (count("rchar:")? - read, count("wchar:")? - written);
        Ok((Self { read_bytes, written_bytes }, seconds))
    }
}
