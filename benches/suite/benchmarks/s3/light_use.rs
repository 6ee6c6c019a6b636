//! What a mount costs when little or nothing happens in it.

use std::fs;
use std::time::Duration;

use anyhow::Result;

use super::contenders::Contender;
use super::line::Line;
use super::server::with_server;
use crate::output::{Figure, Report, Table};
use crate::plan::{KIB, MIB, Plan};
use crate::site::Site;
use crate::synthetic::large_noise;

const PREFIX: &str = "vault";
/// Long enough for the last change to be committed and uploaded.
const SETTLING: Duration = Duration::from_secs(10);

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    report.add(with_server(plan, |line| measure(plan, line))?);
    Ok(())
}

fn measure(plan: &Plan, line: &Line) -> Result<Table> {
    let (site, idle) = (Site::empty(plan)?, Duration::from_secs(plan.size(180, 5)));
    let mount = || Contender::Cameleonica.mount(&site, PREFIX);
    Contender::Cameleonica.format(&site, PREFIX)?;
    let first = mount()?;
    first.write_large("large", 32 * MIB)?;
    first.unmount()?;

    fs::remove_dir_all(site.join("cache"))?;
    line.take_traffic();
    let second = mount()?;
    fs::write(second.join("small"), Vec::from_iter(large_noise(MIB).flatten().copied().take(1000)))?;
    second.unmount()?;
    let change = line.take_traffic();

    let third = mount()?;
    fs::write(third.join("small"), "changed")?;
    std::thread::sleep(SETTLING);
    line.take_traffic();
    std::thread::sleep(idle);
    let rest = line.take_traffic();
    third.unmount()?;

    let mut table = Table::new("Light use", &["what", "requests", "sent", "received"]);
    let (most_sent, most_requests) = ((MIB / KIB) as f64, idle.as_secs_f64() / 60.0);
    let [sent, received] = [change.sent_bytes, change.received_bytes].map(Figure::kibibytes);
    table.row("mount, write 1 kB, unmount", [Figure::count(change.requests), sent.at_most(most_sent), received]);
    let [sent, received] = [rest.sent_bytes, rest.received_bytes].map(Figure::kibibytes);
    table.row(format!("idle for {idle:?}"), [Figure::count(rest.requests).at_most(most_requests), sent, received]);
    Ok(table)
}
