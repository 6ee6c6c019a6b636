//! `status` and `list`

use cameleon_conduit::mount_table::MountId;
use cameleon_conduit::{DeviceHealth, Health, Mount, ScrubInterval, ScrubStatus};
use console::style;
use jiff::Timestamp;

use super::probe::{self, Finding, Probe};
use crate::arguments::in_mount::{List, Status};
use crate::failure::{Failure, Result};
use crate::terminal::output::{self, Output};
use crate::terminal::readable;
use crate::terminal::table::Table;

pub fn status(Status { path, probe }: Status, output: Output) -> Result {
    if probe {
        return probe::answer_for_path(&path);
    }
    let hung = || Ok(Finding { directory: path.as_path().into(), health: Health::of_hung(&path, None) });
    let finding = Probe::of_path(&path)?.finding().unwrap_or_else(hung)?;
    let Health { healthy, history_since, devices, scrub, .. } = &finding.health;
    let since = |time| format!("since {} ({})", readable::time(time), readable::age(time, Timestamp::now()));
    let facts = [
        ("directory", Some(finding.directory.to_string())),
        ("volume", finding.health.volume.as_deref().map(|name| readable::name(name).to_string())),
        ("health", Some(verdict(&finding.health))),
        ("history", history_since.map(since)),
        ("scrub", scrub.as_ref().map(describe_scrub)),
    ];
    let facts = facts.into_iter().filter_map(|(label, value)| Some((label, value?)));
    let table = Table::of_facts(facts.chain(devices.iter().map(|device| ("device", describe(device)))));
    output.report(&finding, format!("{table}\n{}", warnings(&finding.health, "")))?;
    if *healthy { Ok(()) } else { Err(Failure::reported()) }
}

pub fn list(List { probe }: List, output: Output) -> Result {
    if let Some(id) = probe {
        return probe::answer_for_mount(MountId(id));
    }
    let mounts = Mount::all()?;
    // All at once, so that ten hung servers take no longer than one.
    let probes = mounts.iter().map(|mount| Probe::of_mount(mount.entry().id)).collect::<Result<Vec<_>>>()?;
    let finding = |(mount, probe): (&Mount, Probe)| match probe.finding() {
        Some(Ok(finding)) => finding,
        Some(Err(failure)) => Finding::new(mount, Health::unknown(Some(mount.entry()), failure.to_string())),
        None => Finding::new(mount, Health::of_hung(mount.mount_point(), Some(mount.entry()))),
    };
    let findings: Vec<_> = mounts.iter().zip(probes).map(finding).collect();
    if findings.is_empty() && !output.json {
        output::note("no volume is mounted");
        return Ok(());
    }
    let (mut table, mut remarks) = (Table::new(["DIRECTORY", "VOLUME", "DEVICES", "HEALTH"]), String::new());
    for Finding { directory, health } in &findings {
        table.push([
            directory.to_string(),
            health.volume.as_deref().map_or_else(|| "-".into(), |name| readable::name(name).to_string()),
            readable::list(health.devices.iter().map(|device| &device.path)),
            verdict(health),
        ]);
        remarks += &warnings(health, &format!("{directory}: "));
    }
    output.report(&findings, format!("{table}\n{remarks}"))
}

/// For commands whose own report would look fine beside a lost device.
pub fn warn_of_trouble(mount: &Mount) -> Option<Health> {
    // A server that cannot tell its health is left for `status` to report.
    let health = mount.health(probe::PATIENCE).ok().filter(Health::is_from_server);
    health.inspect(|health| health.warnings.iter().for_each(output::warn))
}

fn verdict(health: &Health) -> String {
    match health.healthy {
        true => style("healthy").green(),
        false if health.is_from_server() => style("needs attention").red(),
        false => style("no answer").red(),
    }
    .to_string()
}

fn describe(device: &DeviceHealth) -> String {
    let state = if device.state == "online" { style(&device.state).green() } else { style(&device.state).red() };
    let errors = device.errors.filter(|&errors| errors > 0).map(|errors| readable::count(errors, "error", "errors"));
    let pending = device.pending_upload_bytes.map(|bytes| format!("{} to upload", readable::size(bytes)));
    let facts = [Some(state.to_string()), device.capacity_bytes.map(readable::size), errors, pending];
    format!("{}: {}", device.path, readable::list(facts.into_iter().flatten()))
}

fn describe_scrub(scrub: &ScrubStatus) -> String {
    let found = format!("read {}, repaired {}", readable::size(scrub.checked_bytes), scrub.repaired);
    let state = match scrub.finished {
        _ if scrub.under_way => format!("under way: {found}"),
        Some(time) => format!("{}: {found}", readable::age(time, Timestamp::now())),
        None => "none yet".into(),
    };
    if scrub.every == ScrubInterval::Off { state } else { format!("{state}; every {}", scrub.every) }
}

fn warnings(health: &Health, prefix: &str) -> String {
    let label = style("warning:").yellow().bold();
    health.warnings.iter().map(|text| format!("\n{label} {prefix}{}", readable::without_controls(text))).collect()
}
