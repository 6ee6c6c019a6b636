//! Each planted fault gets its own diagnosis from the check, and no other.

use cameleon_pool::fake::FakeDevice;
use cameleon_pool::{Address, Run};

use super::forge::Forge;
use super::sample::{self, go_on};
use crate::catalog::keys::{Aspect, RecordKey, Table, entry_key, link_key};
use crate::catalog::links;
use crate::catalog::{ContentRange, Edit, Inode, RevisionRecord, Share, Source, entry_body};
use crate::files::ranges;
use crate::space::runs::subtract;
use crate::space::runs_of;
use crate::state::TreeName;
use crate::store::Extent;
use crate::{CheckReport, ExtentId, InodeId, Kind, Result, Revision};

const DIRECTORY: InodeId = InodeId(2);
const INNER: InodeId = InodeId(3);
const NOISE: InodeId = InodeId(4);
const TINY: InodeId = InodeId(6);
const NOISE_EXTENT: ExtentId = ExtentId(1);

fn forge() -> Forge {
    let forge = Forge::new(&sample::device());
    assert_eq!(["d", "d/e", "d/noise", "tiny"].map(|path| forge.id(path)), [DIRECTORY, INNER, NOISE, TINY]);
    forge
}

fn check(device: &FakeDevice) -> CheckReport {
    sample::open(device, false).unwrap().check(&mut go_on).unwrap()
}

#[track_caller]
fn assert_diagnosis(device: FakeDevice, problems: &[&str]) {
    let report = check(&device);
    assert_eq!(report.problems, problems);
    assert_eq!((report.bad_copies, report.damaged.len()), (0, 0));
}

/// An edit keeps the totals and the derived tables in step, so only what it plants is wrong.
fn edited<T>(plant: impl FnOnce(&mut Edit) -> Result<T>) -> FakeDevice {
    let forge = forge();
    forge.volume.0.cleaner.step(plant).unwrap();
    forge.finish()
}

fn with_inode(id: InodeId, amend: impl FnOnce(&mut Inode)) -> FakeDevice {
    edited(|edit| {
        let mut inode = edit.inode(id)?;
        amend(&mut inode);
        edit.save(inode);
        Ok(())
    })
}

fn without_first(table: Table) -> FakeDevice {
    edited(|edit| {
        let key = edit.reader().first(&table.key(), &table.key(), |key, _| Ok(key.to_vec()))?;
        edit.put(&key.unwrap(), None)
    })
}

fn noise_extent(forge: &Forge) -> Extent {
    forge.state().extents.get(NOISE_EXTENT).unwrap().unwrap()
}

#[test]
fn forging_alone_leaves_the_volume_sound() {
    assert_diagnosis(forge().with_manifest(|_| {}), &[]);
    assert_diagnosis(with_inode(NOISE, |_| {}), &[]);
}

#[test]
fn leaked_space() {
    let leaky = forge().with_manifest(|manifest| {
        let start = Address(manifest.used.last().unwrap().end().0 + (1 << 20));
        manifest.used.push(Run { start, len: 4096 });
    });
    assert_diagnosis(leaky, &["4096 bytes are not free, but nothing reaches them"]);
}

#[test]
fn used_space_that_is_free() {
    let forge = forge();
    let start = runs_of(&noise_extent(&forge).places).next().unwrap().start;
    let device = forge.with_manifest(|manifest| manifest.used = subtract(&manifest.used, &[Run { start, len: 48 }]));
    assert_diagnosis(device, &["48 bytes are in use, but counted as free"]);
}

#[test]
fn space_that_is_used_twice() {
    let forge = forge();
    let (mut extent, other) = (noise_extent(&forge), forge.state().extents.get(ExtentId(2)).unwrap());
    extent.places[0].runs.push(Run { len: 32, ..other.unwrap().places[0].runs[0] });
    forge.put(TreeName::Extents, &RecordKey::default().number(extent.id.0), Some(&extent.entry()));
    assert_diagnosis(forge.finish(), &["32 bytes are used twice"]);
}

#[test]
fn an_extent_that_nothing_uses() {
    let forge = forge();
    let empty = Extent { spans: Default::default(), places: Vec::new(), ..noise_extent(&forge) };
    forge.put(TreeName::Extents, &RecordKey::default().number(77), Some(&empty.entry()));
    assert_diagnosis(forge.finish(), &["extent 77 is stored, but nothing uses it"]);
}

#[test]
fn a_lost_key() {
    let forge = forge();
    forge.state().space.release(runs_of(&noise_extent(&forge).places));
    forge.put(TreeName::Extents, &RecordKey::default().number(NOISE_EXTENT.0), None);
    let report = check(&forge.finish());
    assert_eq!(report.problems, ["extent 1 is in use, but its key is lost"]);
    assert_eq!(report.damaged, [&b"clone"[..], b"d/noise"]);
}

#[test]
fn wrong_share_counts() {
    let amendments: [fn(&mut Share); 4] = [
        |share| share.facts += 1,
        |share| share.facts -= 1,
        |share| share.live_bytes += 1,
        |share| share.pinned_bytes += 1,
    ];
    for amend in amendments {
        let device = edited(|edit| edit.share(NOISE_EXTENT).map(amend));
        assert_diagnosis(device, &["the content ranges and the share counts disagree"]);
    }
}

#[test]
fn a_shared_extent_that_a_wipe_would_take_for_private() {
    let device = edited(|edit| edit.share(NOISE_EXTENT).map(|share| share.was_shared = false));
    assert_diagnosis(device, &["extent 1 is shared, but not marked as such"]);
}

#[test]
fn a_record_missing_from_a_derived_table() {
    for (table, problem) in [
        (Table::Ended, "the ended facts and their index disagree"),
        (Table::References, "the content ranges and the extents' references disagree"),
        (Table::Orphans, "the list of inodes without a name is wrong"),
    ] {
        assert_diagnosis(without_first(table), &[problem]);
    }
    let newest = |edit: &Edit| RevisionRecord::key(edit.catalog.summary.revision);
    assert_diagnosis(edited(|edit| edit.put(&newest(edit), None)), &["the revision index has gaps"]);
}

#[test]
fn a_missing_link_or_entry() {
    let disagree = "the directory entries and the inodes' links disagree";
    assert_diagnosis(
        edited(|edit| edit.set_fact(&link_key(NOISE, DIRECTORY, b"noise"), None)),
        &[disagree, "inode 4 has another number of names than it counts"],
    );
    assert_diagnosis(
        edited(|edit| edit.set_fact(&entry_key(DIRECTORY, b"noise"), None)),
        &[disagree, "inode 2 has another number of entries than it counts"],
    );
}

#[test]
fn wrong_totals() {
    let device = forge().with_manifest(|manifest| manifest.summary.totals.content_bytes += 1);
    assert_diagnosis(device, &["the total of content bytes is 49011, but should be 49010"]);
}

#[test]
fn an_inode_that_miscounts() {
    type Amend = fn(&mut Inode);
    let cases: [(InodeId, Amend, &str); 6] = [
        (TINY, |inode| inode.names = 1, "inode 6 has another number of names than it counts"),
        (DIRECTORY, |inode| inode.subdirectories = 0, "inode 2 has another number of entries than it counts"),
        (NOISE, |inode| inode.data_bytes -= 1, "inode 4 has another amount of data than it counts"),
        (NOISE, |inode| inode.size -= 1, "inode 4 has content beyond its end"),
        (NOISE, |inode| inode.has_xattrs = true, "inode 4 is wrong about having extended attributes"),
        (NOISE, |inode| inode.reserved_bytes = 1, "the reservations and the inodes' counts of them disagree"),
    ];
    for (inode, amend, problem) in cases {
        assert_diagnosis(with_inode(inode, amend), &[problem]);
    }
}

#[test]
fn an_entry_of_the_wrong_kind() {
    let device = edited(|edit| {
        let mut entry = edit.stored_fact(&entry_key(DIRECTORY, b"noise"), None)?.unwrap();
        edit.erase_fact(&entry)?;
        entry.body = entry_body(NOISE, Kind::Fifo);
        edit.insert_fact(&entry)
    });
    assert_diagnosis(device, &["inode 2 has an entry for an inode that is missing or of another kind"]);
}

#[test]
fn ranges_that_overlap() {
    let device = edited(|edit| {
        let mut inode = edit.inode(TINY)?;
        ranges::add(edit, &mut inode, &ContentRange { offset: 2, source: Source::Inline(vec![1]) })?;
        edit.save(inode);
        Ok(())
    });
    assert_diagnosis(device, &["inode 6 has content ranges that overlap"]);
}

#[test]
fn directories_that_only_hold_each_other() {
    let device = edited(|edit| {
        links::detach(edit, InodeId::ROOT, b"d", DIRECTORY)?;
        links::attach(edit, INNER, b"d", DIRECTORY)
    });
    assert_diagnosis(device, &["inode 2 is a directory within a loop", "inode 3 is a directory within a loop"]);
}

#[test]
fn facts_without_an_inode_or_from_the_future() {
    let stray = |inode| edited(|edit| edit.set_fact(&Aspect::Xattr.of(inode).name(b"user.x"), Some(b"")));
    assert_diagnosis(stray(InodeId(7)), &["inode 7 has facts but no attributes"]);
    let device = with_inode(NOISE, |inode| inode.born = Revision(999));
    assert_diagnosis(device, &["inode 4 has a fact from a revision that has not been made"]);
}

#[test]
fn history_that_nothing_needs() {
    let device = edited(|edit| {
        edit.summary().horizon = Revision(2);
        edit.put(&RevisionRecord::key(Revision(1)), None)
    });
    assert_diagnosis(device, &["inode 1 keeps history from revision 2 that nothing needs"]);
}

#[test]
fn a_branch_that_misnames_its_child() {
    let forge = forge();
    let pages = forge.pages();
    let bytes = forge.content(&pages[3]);
    let problems = check(&forge.with_blob(&pages[4], &bytes)).problems;
    assert_eq!(problems[0], "the catalog has a page that is malformed or out of order");
}

#[test]
fn space_that_is_released_without_being_in_use() {
    let forge = forge();
    let start = forge.state().space.used_runs_outside(&[]).last().unwrap().end();
    let outside = Run { start: Address(start.0 + (4 << 20)), len: 4096 };
    forge.state().space.release([outside]);
    forge.volume.checkpoint().unwrap();
    let problems = forge.volume.check(&mut go_on).unwrap().problems;
    assert_eq!(problems, ["4096 bytes were released, but not in use"]);
}

#[test]
fn the_check_that_a_malformed_record_calls_for_finds_it() {
    let mut met = 0;
    for (key, _) in forge().records(TreeName::Catalog) {
        let forge = forge();
        forge.put(TreeName::Catalog, &key, Some(&[0xff]));
        let Ok(volume) = sample::open(&forge.finish(), false) else { continue };
        let read = volume.present().resolve(b"d/noise").and_then(|file| volume.present().read(file.id, 0, 1 << 16));
        if matches!(read, Err(crate::Error::Malformed(_))) {
            met += 1;
            assert!(!volume.check(&mut go_on).unwrap().problems.is_empty());
        }
    }
    assert!(met > 0);
}
