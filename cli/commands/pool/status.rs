//! `pool status`: the devices at a glance, and what to do about any that is unwell.

use std::path::PathBuf;

use cameleon_conduit::Name;
use cameleon_pool::{DeviceState, DeviceStatus, FillState, Pool, Status, Tier};
use console::style;
use serde::Serialize;

use crate::access::inspect_pool;
use crate::commands::volume::Listed;
use crate::failure::Result;
use crate::terminal::output::Output;
use crate::terminal::readable::{self, size};
use crate::terminal::table::Table;

#[derive(Serialize)]
pub struct Report {
    id: String,
    format: u32,
    segment_bytes: u64,
    filled: bool,
    devices: Vec<Device>,
    volumes: Vec<Listed>,
    departed_unerased: Vec<String>,
    advice: Vec<String>,
}

#[derive(Serialize)]
struct Device {
    number: u16,
    path: Name,
    capacity_bytes: u64,
    used_bytes: u64,
    tier: &'static str,
    state: &'static str,
    errors: u64,
    read_errors: u64,
    write_errors: u64,
    bad_copies: u64,
}

impl Report {
    pub fn of(pool: &Pool) -> Result<Report> {
        let status = pool.status()?;
        Ok(Report {
            id: status.id.iter().map(|byte| format!("{byte:02x}")).collect(),
            format: status.format_version,
            segment_bytes: status.segment_bytes,
            filled: status.fill == FillState::Filled,
            devices: status.devices.iter().map(Device::of).collect(),
            volumes: status.volumes.iter().map(Listed::of).collect(),
            advice: advice(&status),
            departed_unerased: status.departed_unerased,
        })
    }

    pub fn capacity_bytes(&self) -> u64 {
        self.devices.iter().map(|device| device.capacity_bytes).sum()
    }
}

impl Device {
    fn of(device: &DeviceStatus) -> Device {
        let errors = device.errors;
        Device {
            number: device.number.0,
            path: device.path.as_path().into(),
            capacity_bytes: device.capacity_bytes,
            used_bytes: device.used_bytes,
            tier: if device.tier == Tier::Fast { "fast" } else { "slow" },
            state: match device.state {
                DeviceState::Missing => "missing",
                DeviceState::Failed => "failed",
                DeviceState::Online if device.leaving => "leaving",
                DeviceState::Online if !device.stale_for.is_empty() => "stale",
                DeviceState::Online => "online",
            },
            errors: errors.reads.saturating_add(errors.writes).saturating_add(errors.bad_copies),
            read_errors: errors.reads,
            write_errors: errors.writes,
            bad_copies: errors.bad_copies,
        }
    }
}

pub fn status(devices: &[PathBuf], output: Output) -> Result {
    let pool = inspect_pool(devices)?;
    let report = Report::of(&pool)?;
    let mut table =
        Table::new(["DEVICE", ">SIZE", ">USED", "TIER", "STATE", ">READ ERRORS", ">WRITE ERRORS", ">BAD COPIES"]);
    for device in &report.devices {
        let errors = |count: u64| if count == 0 { style(count) } else { style(count).red() }.to_string();
        table.push([
            device.path.to_string(),
            size(device.capacity_bytes),
            size(device.used_bytes),
            device.tier.into(),
            if device.state == "online" { style(device.state).green() } else { style(device.state).red() }.to_string(),
            errors(device.read_errors),
            errors(device.write_errors),
            errors(device.bad_copies),
        ]);
    }
    let volumes = readable::list(report.volumes.iter().map(|volume| readable::name(&volume.name)));
    let mut text = format!("{table}\n\nVolumes: {}.", if volumes.is_empty() { "none listed" } else { &volumes });
    text += &format!(" Format {}", report.format);
    text += if pool.status()?.can_upgrade { "; `cameleon pool upgrade` brings it to the newest." } else { "." };
    if report.filled {
        text += " The pool is filled with noise.";
    }
    for line in &report.advice {
        text += &format!("\n{}", style(readable::without_controls(line)).yellow());
    }
    output.report(&report, text)
}

fn advice(status: &Status) -> Vec<String> {
    let mut advice: Vec<_> = status.devices.iter().filter_map(advice_on).collect();
    if status.fill == FillState::Filling {
        advice.push("A fill was stopped; `cameleon pool fill` finishes it.".into());
    }
    let departed = status.departed_unerased.iter();
    advice.extend(departed.map(|device| {
        format!("{device} left with keys still on it; if it turns up, `cameleon pool remove` erases them.")
    }));
    advice
}

fn advice_on(device: &DeviceStatus) -> Option<String> {
    let next_step = if device.state != DeviceState::Online {
        "is missing: name it in --pool, or mount with --degraded and then `cameleon pool replace` it".into()
    } else if device.has_damaged_header {
        "has a damaged header: mounting a volume for writing repairs it".into()
    } else if device.leaving {
        "is leaving: run `cameleon pool remove` again to finish".into()
    } else if !device.stale_for.is_empty() {
        let volumes = readable::list(&device.stale_for);
        format!(
            "missed some writes: it catches up while {volumes} is mounted with it, and `cameleon scrub` waits for that"
        )
    } else if Device::of(device).errors > 0 {
        "has had errors: run `cameleon scrub`, and `cameleon pool replace` it if they grow".into()
    } else {
        return None;
    };
    Some(format!("{} {next_step}.", readable::path(&device.path)))
}
