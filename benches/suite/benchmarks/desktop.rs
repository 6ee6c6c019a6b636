//! A synthetic month of a desktop, and how many versions of its documents outlast the churn beside them.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;

use anyhow::{Result, ensure};
use rand::RngExt;
use rand::rngs::StdRng;
use rustix::io::Errno;

use crate::mounted::Mounted;
use crate::output::{Figure, Report, Table};
use crate::plan::{KIB, MIB, Plan};
use crate::site::{CHEAP_KDF, Site};
use crate::synthetic::{noise, seeded};

const IMAGE_BYTES: u64 = 128 * MIB;
const DOCUMENTS: u64 = 30;
const SAVES_PER_DAY: u64 = 10;
const DATABASE_PAGES: u64 = 1536;

struct Desktop<'a> {
    mount: &'a Mounted<'a>,
    random: StdRng,
    written_bytes: u64,
    /// Each under the history name that should lead to it.
    versions: Vec<(String, Vec<u8>)>,
}

pub fn run(plan: &Plan, report: &mut Report) -> Result<()> {
    let site = Site::cameleon(plan, IMAGE_BYTES, CHEAP_KDF)?;
    let mount = site.mount()?;
    let mut desktop = Desktop { mount: &mount, random: seeded(1), written_bytes: 0, versions: Vec::new() };
    desktop.install()?;
    (0..plan.size(30, 2)).try_for_each(|day| desktop.live_through(day))?;
    let (Desktop { written_bytes, versions, .. }, stats) = (desktop, mount.conduit()?.stats()?);
    mount.unmount()?;

    let (mount, mut readable) = (site.mount()?, 0);
    for (name, content) in &versions {
        match fs::read(mount.join(name)) {
            Err(error)
                if error.kind() == ErrorKind::NotFound || Errno::from_io_error(&error) == Some(Errno::NODATA) => {}
            found => {
                ensure!(found? == *content, "{name} has other bytes");
                readable += 1;
            }
        }
    }
    let title = format!("A month of a desktop, on an image of {} MiB", IMAGE_BYTES / MIB);
    let mut table = Table::new(title, &["", "written ÷ image", "live", "document versions", "still readable"]);
    let saved = versions.len() as u64;
    let (turns, live) = (written_bytes as f64 / IMAGE_BYTES as f64, Figure::percent(stats.live_bytes, IMAGE_BYTES));
    table.row(
        "desktop",
        [Figure::ratio(turns), live, Figure::count(saved), Figure::percent(readable, saved).at_least(100.0)],
    );
    report.add(table);
    mount.unmount()
}

impl Desktop<'_> {
    fn noise(&mut self, bytes: u64) -> Vec<u8> {
        self.written_bytes += bytes;
        noise(self.random.random(), bytes)
    }

    fn write(&mut self, name: &str, bytes: u64) -> Result<()> {
        Ok(fs::write(self.mount.join(name), self.noise(bytes))?)
    }

    fn install(&mut self) -> Result<()> {
        for directory in ["documents", "photos", "browser", "browser/cache", "project", "project/build", "downloads"] {
            fs::create_dir(self.mount.join(directory))?;
        }
        (0..27).try_for_each(|number| self.write(&format!("photos/{number}.jpg"), MIB))?;
        self.write("project/data.db", DATABASE_PAGES * 4 * KIB)
    }

    fn live_through(&mut self, day: u64) -> Result<()> {
        for hour in day * SAVES_PER_DAY..(day + 1) * SAVES_PER_DAY {
            self.save_document()?;
            self.browse(hour)?;
            self.update_database()?;
            if hour % 2 == 0 { self.build()? } else { self.download(hour / 2)? }
        }
        Ok(())
    }

    /// Half of them are saved in place, and half by a rename.
    fn save_document(&mut self) -> Result<()> {
        let (number, kibibytes) = (self.random.random_range(0..DOCUMENTS), self.random.random_range(2..20));
        let (name, content) = (format!("documents/{number}.odt"), self.noise(kibibytes * KIB));
        let first = self.mount.join(if number % 2 == 0 { &name } else { "documents/.saving" });
        fs::write(&first, &content)?;
        fs::rename(first, self.mount.join(&name))?;
        self.versions.push((format!("{name}?rev={}", self.mount.conduit()?.revision()?), content));
        Ok(())
    }

    /// Each cache entry lasts four hours.
    fn browse(&mut self, hour: u64) -> Result<()> {
        for entry in 0..32 {
            self.write(&format!("browser/cache/{hour}-{entry}"), 48 * KIB)?;
            if let Some(old) = hour.checked_sub(4) {
                fs::remove_file(self.mount.join(format!("browser/cache/{old}-{entry}")))?;
            }
        }
        self.write("browser/session.tmp", MIB)?;
        Ok(fs::rename(self.mount.join("browser/session.tmp"), self.mount.join("browser/session"))?)
    }

    fn update_database(&mut self) -> Result<()> {
        let database = File::options().write(true).open(self.mount.join("project/data.db"))?;
        for _ in 0..64 {
            let page = self.random.random_range(0..DATABASE_PAGES);
            database.write_all_at(&self.noise(4 * KIB), page * 4 * KIB)?;
        }
        Ok(database.sync_all()?)
    }

    fn build(&mut self) -> Result<()> {
        fs::remove_dir_all(self.mount.join("project/build"))?;
        fs::create_dir(self.mount.join("project/build"))?;
        (0..64).try_for_each(|number| self.write(&format!("project/build/{number}.o"), 48 * KIB))?;
        self.write("project/build/program", 2 * MIB)
    }

    fn download(&mut self, number: u64) -> Result<()> {
        if let Some(last) = number.checked_sub(1) {
            fs::remove_file(self.mount.join(format!("downloads/{last}.zip")))?;
        }
        self.write(&format!("downloads/{number}.zip"), 13 * MIB / 2)
    }
}
