//! Reads every copy of everything, and compares the space that it takes with the free map.

use cameleon_pool::Run;

use super::findings::Findings;
use crate::catalog::paths::add_paths_of;
use crate::catalog::traces::overhang_key;
use crate::catalog::{ExtentMap, Reader};
use crate::commit::Writer;
use crate::observe::report;
use crate::space::runs::{join, subtract};
use crate::space::{FreeSpace, Place, runs_of};
use crate::store::{BlobRef, Extent, Soundness};
use crate::tree::Tree;
use crate::{ExtentId, Progress, Result};

struct Audit<'a> {
    reader: Reader<'a>,
    findings: &'a mut Findings,
    reached: Vec<Run>,
    progress: Progress<'a>,
    total_bytes: u64,
}

pub(super) fn check(
    reader: Reader,
    extents: &ExtentMap,
    space: &FreeSpace,
    (writer, anchors): (&Writer, &[BlobRef]),
    findings: &mut Findings,
    progress: Progress,
) -> Result<()> {
    let (reached, total_bytes) = (runs_of(&writer.journal.places).collect(), space.budget().usage(0).used_bytes);
    let mut audit = Audit { reader, findings, reached, progress, total_bytes };
    anchors.iter().try_for_each(|blob| audit.blob(blob))?;
    audit.tree(&reader.catalog.tree, "catalog")?;
    extents.read_tree(|tree| audit.tree(tree, "extent map"))?;
    let mut from = Some(ExtentId(0));
    while let Some(start) = from {
        let batch;
        (batch, from) = extents.list(start, 256);
        batch.iter().try_for_each(|extent| audit.extent(extent, writer.torn.contains(&extent.id)))?;
    }
    let mut from = ExtentId(0);
    while let Some((id, _)) = reader.shares(from, 1)?.pop() {
        if reader.catalog.pending.get(id).is_none() && !matches!(extents.get(id), Ok(Some(_))) {
            audit.findings.require(false, || format!("extent {} is in use, but its key is lost", id.0));
            add_paths_of(reader, id, &mut audit.findings.damaged);
        }
        let Some(next) = id.0.checked_add(1) else { break };
        from = ExtentId(next);
    }
    audit.compare_space(space);
    Ok(())
}

impl Audit<'_> {
    fn count(&mut self, places: &[Place], soundness: &Soundness, is_excused: bool) -> Result<()> {
        self.reached.extend(runs_of(places));
        let totals = &mut self.findings.report;
        totals.checked_bytes += places.iter().map(Place::len).sum::<u64>();
        if soundness.is_readable && !is_excused {
            totals.bad_copies += soundness.bad.iter().filter(|place| self.reader.store.is_online(place)).count() as u64;
        }
        report(self.progress, totals.checked_bytes.min(self.total_bytes), self.total_bytes)
    }

    fn tree(&mut self, tree: &Tree, name: &str) -> Result<()> {
        // The journal is replayed on these after a crash.
        tree.released().iter().try_for_each(|blob| self.blob(blob))?;
        let mut from = Some(Vec::new());
        while let Some(start) = from {
            let pages;
            (pages, from) = tree.survey(self.reader.store, &start);
            pages.iter().try_for_each(|page| self.blob(&page.blob))?;
        }
        let is_ordered = tree.is_ordered(self.reader.store);
        self.findings.require(is_ordered, || format!("the {name} has a page that is malformed or out of order"));
        Ok(())
    }

    fn blob(&mut self, blob: &BlobRef) -> Result<()> {
        let soundness = self.reader.store.verify_blob(blob);
        self.findings.require(soundness.is_readable, || format!("metadata page {} is damaged in every copy", blob.id));
        self.count(&blob.places, &soundness, false)
    }

    /// A copy that a crash cut short is no damage: the next writable mount writes it again.
    fn extent(&mut self, extent: &Extent, is_torn: bool) -> Result<()> {
        let (reader, soundness) = (self.reader, self.reader.store.frames(extent).verify());
        self.count(&extent.places, &soundness, is_torn)?;
        let Ok(shown) = reader.shown(extent.id) else { return Ok(()) };
        if reader.catalog.summary.is_indexed
            && (1..extent.spans.held_bytes()).contains(&shown.within(&extent.spans).held_bytes())
        {
            let is_shared = reader.share(extent.id).is_ok_and(|share| share.is_some_and(|share| share.was_shared));
            let is_noted = !matches!(reader.record(&overhang_key(extent.id), |_| Ok(())), Ok(None));
            self.findings.require(!is_shared || is_noted, || format!("a wipe would miss extent {}", extent.id.0));
        }
        if shown.held_bytes() == 0 {
            let is_going = reader.catalog.pending.dropped().contains(&extent.id);
            self.findings.require(is_going, || format!("extent {} is stored, but nothing uses it", extent.id.0));
        } else if !soundness.is_readable || shown.within(&extent.spans) != shown {
            let before = self.findings.damaged.len();
            add_paths_of(reader, extent.id, &mut self.findings.damaged);
            let is_named = !self.findings.damaged.is_empty() || before > 0;
            self.findings.require(is_named, || format!("extent {} is damaged in every copy", extent.id.0));
        }
        Ok(())
    }

    fn compare_space(&mut self, space: &FreeSpace) {
        let devices = self.reader.store.lease.devices();
        self.reached.retain(|run| run.len > 0 && devices.iter().any(|device| device.number == run.start.device()));
        let ((reached, doubled), used) = (join(std::mem::take(&mut self.reached)), space.used_runs_outside(&[]));
        let bytes = |runs: Vec<Run>| runs.iter().map(|run| run.len).sum::<u64>();
        let (leaked, unlisted) = (bytes(subtract(&used, &reached)), bytes(subtract(&reached, &used)));
        let stray = space.stray_bytes();
        self.findings.require(stray == 0, || format!("{stray} bytes were released, but not in use"));
        self.findings.require(doubled == 0, || format!("{doubled} bytes are used twice"));
        self.findings.require(leaked == 0, || format!("{leaked} bytes are not free, but nothing reaches them"));
        self.findings.require(unlisted == 0, || format!("{unlisted} bytes are in use, but counted as free"));
    }
}
