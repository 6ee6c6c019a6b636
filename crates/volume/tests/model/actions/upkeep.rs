//! Work that moves and drops stored bytes, and must change nothing that is still kept.

use cameleon_pool::Tier;
use cameleon_volume::{
    Error, HistoryLimit, InodeId, Kind, NewInode, Owner, Point, Policy, Progress, Result, Revision, ScrubReport,
};

use super::{choose, faults, names};
use crate::compare;
use crate::plain::split;
use crate::setup::{any_compression, any_keep};
use crate::world::{Need, Session, Site, World};

/// Upkeep that still finds work after so many rounds would never let an idle volume rest.
const MAX_ROUNDS: usize = 8;

/// For work that can be cancelled, and needs some room to move things.
pub fn survive<T>(world: &mut World, found: Result<T>) -> Option<T> {
    if matches!(found, Err(Error::Cancelled)) { None } else { world.expect(Need::Bytes(0), found) }
}

/// Fails unless all could be repaired.
pub fn scrub(world: &World, progress: Progress) -> Result<ScrubReport> {
    world.volume.scrub(progress).and_then(|report| if report.unrepaired > 0 { Err(Error::NoSpace) } else { Ok(report) })
}

/// What has outlived its time is gone, or else in gaps, since a directory keeps its history longer.
fn assert_expired(world: &World) {
    let (horizon, expired) = (compare::horizon(&world.volume), world.expired());
    // The index may lack the last revision of that time.
    let is_due = |revision: Revision| !world.has_gaps(revision);
    assert!(horizon >= expired || world.has_own_retention || !is_due(expired), "history outlives its time");
}

pub fn upkeep(world: &mut World) {
    world.note("upkeep");
    for _ in 0..MAX_ROUNDS {
        if survive(world, world.volume.upkeep()) != Some(true) {
            return assert_expired(world);
        }
    }
    panic!("upkeep never comes to rest");
}

pub fn gc(world: &mut World) {
    let (point, revision) = choose::point(world);
    let before = revision.ok().filter(|_| world.dice.one_in(2));
    world.note(format_args!("gc before {before:?}"));
    world.expendable = world.expendable.max(before.unwrap_or_default());
    let mut patience = choose::patience(world);
    match world.volume.gc(before.map(|_| &point), &mut patience) {
        Err(Error::Cancelled) => return,
        found => world.expect(Need::Nothing, found),
    };
    world.history.mark_synced();
    assert!(compare::horizon(&world.volume) >= before.unwrap_or_default());
    assert_expired(world);
}

pub fn rearrange(world: &mut World) {
    let (path, mut patience) = (choose::present_path(world), choose::patience(world));
    let job = world.dice.pick(["dedup", "dedup all", "defrag", "scrub", "idle", "preload"]);
    world.note(format_args!("{job} {path:.40?}"));
    let found = match job {
        "dedup" => world.volume.dedup(path.as_bytes(), &mut patience).map(drop),
        "dedup all" => world.volume.dedup(b"", &mut patience).map(drop),
        "defrag" => world.volume.defrag(path.as_bytes(), &mut patience).map(drop),
        "idle" => world.volume.idle(),
        "preload" => match world.volume.set_preload(path.as_bytes(), world.dice.one_in(2), &mut patience) {
            Err(Error::NotADirectory) => Ok(()),
            outcome => outcome,
        },
        _ => scrub(world, &mut patience).map(|report| {
            assert!(report.lost.is_empty() && report.lost_metadata == 0, "{report:?}");
            assert!(report.repaired == 0 || world.ailment.is_some(), "{report:?}");
        }),
    };
    survive(world, found);
}

pub fn set_policy(world: &mut World) {
    let devices = world.volume.lease().devices().iter().filter(|device| !device.leaving).count() as u64;
    let (path, least) = (choose::present_path(world), 1 + u64::from(world.setup.has_faults));
    let dice = &mut world.dice;
    let policy = Policy::default()
        .with_copies(dice.one_in(2).then(|| dice.within(least..devices.clamp(least, 3) + 1) as u8))
        .with_compression(dice.one_in(2).then(|| any_compression(dice)))
        .with_tier(dice.pick([None, None, Some(Tier::Fast), Some(Tier::Slow)]));
    world.note(format_args!("set {policy:?} on {path:.40?}"));
    let mut patience = choose::patience(world);
    let found = world.volume.set_policy(path.as_bytes(), policy, &mut patience);
    // The policy is set first, and stays if the stored data cannot follow it.
    if found.is_ok() || world.volume.revision() > world.history.newest() {
        let mut tree = world.history.present().clone();
        tree.subtree(tree.resolve(&split(&path)).unwrap()).into_iter().for_each(|id| _ = tree.touch(id));
        world.publish(Site::Present, tree);
        world.history.mark_synced();
    }
    survive(world, found);
}

pub fn set_keep(world: &mut World) {
    let keep = any_keep(&mut world.dice);
    world.note(format_args!("keep {keep:?}"));
    world.expendable = world.expendable.max(world.expired());
    world.volume.set_keep(keep).unwrap();
    world.history.mark_synced();
}

pub fn set_retention(world: &mut World) {
    let (path, keep) = (choose::present_path(world), any_keep(&mut world.dice));
    let mut housekeeping = world.volume.housekeeping().unwrap();
    housekeeping.history = world.dice.pick([HistoryLimit::All, HistoryLimit::Bytes(20_000), HistoryLimit::Percent(5)]);
    world.note(format_args!("keep {keep:?} in {path:.40?}, and {:?} in all", housekeeping.history));
    world.has_own_retention = true;
    world.volume.set_housekeeping(housekeeping).unwrap();
    let found = world.volume.set_keep_of(path.as_bytes(), Some(keep));
    assert!(matches!(found, Ok(()) | Err(Error::NotADirectory | Error::NeedsUpgrade(_))), "{found:?}");
    world.history.mark_synced();
}

pub fn verify(world: &mut World) {
    world.note("verify");
    world.assert_present();
    world.assert_past(3);
    world.assert_clean();
}

/// Ends a workload: once all is deleted, no data is left and the space can be written again.
pub fn clear_out(world: &mut World) {
    world.assert_past(12);
    verify(world);
    world.note("clear out");
    std::mem::take(&mut world.session.held).into_iter().for_each(|id| world.volume.release(id));
    world.session = Session::default();
    names::empty(world, Site::Present, InodeId::ROOT);
    for name in std::mem::take(&mut world.history.snapshots).keys() {
        world.volume.delete_snapshot(name).unwrap();
    }
    world.volume.gc(Some(&Point::Revision(world.history.newest())), &mut |_, _| true).unwrap();
    let stats = world.volume.stats().unwrap();
    assert_eq!((stats.extents, stats.files, stats.directories), (0, 0, 1), "{stats:?}");
    faults::heal(world);
    world.assert_clean();
    let available_bytes = world.volume.space().available_bytes.min(8 << 20);
    assert!(available_bytes > (world.usable_bytes() / 2).min(4 << 20), "{stats:?}");
    let new = NewInode::new(Kind::File, 0, Owner::default());
    let (file, data) = (world.volume.create(InodeId::ROOT, b"last", &new).unwrap().id, world.dice.noise(32 << 10));
    for _ in 0..available_bytes * 3 / 4 / data.len() as u64 {
        world.volume.append(file, &data).unwrap();
    }
}
