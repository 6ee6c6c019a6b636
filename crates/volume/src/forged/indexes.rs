//! A wipe's indexes only spare it a scan, so damage to them stops nothing.

use cameleon_pool::fake::FakeDevice;

use super::forge::Forge;
use super::sample::{self, go_on};
use crate::catalog::keys::{Aspect, Note, RecordKey, Table};
use crate::space::runs_of;
use crate::state::TreeName;
use crate::{Algorithm, InodeId, Kind, Point, Volume};

const COPIES: u64 = 300;

fn name(number: u64) -> Vec<u8> {
    format!("copy {number}").into_bytes()
}

/// With pages that hold nothing but the index of copies, and others with nothing but digests.
fn device() -> FakeDevice {
    let forge = Forge::new(&sample::device());
    for number in 0..COPIES {
        forge.volume.clone_path(b"tiny", &name(number), None, &mut |_| {}, &mut go_on).unwrap();
        let copy = forge.volume.present().resolve(&name(number)).unwrap().id;
        forge.volume.present().digest(copy, Algorithm::Sha1, &mut go_on).unwrap();
    }
    forge.finish()
}

/// Rots every copy of the leaf that holds `key`. Doing it again heals them.
fn rot_leaf(sound: &FakeDevice, device: &FakeDevice, key: RecordKey) {
    let (forge, mut leaves) = (Forge::new(sound), Vec::new());
    let note = |page: crate::state::scan::Page| {
        leaves.extend((page.tree == TreeName::Catalog && *page.entry.first_key <= *key).then_some(page.entry));
        Ok(())
    };
    crate::state::scan::pages(forge.state(), note).unwrap();
    let leaf = leaves.into_iter().max_by(|one, other| one.first_key.cmp(&other.first_key)).unwrap();
    runs_of(&leaf.blob.places).for_each(|run| device.rot(run.start.offset()));
}

fn middle(sound: &FakeDevice) -> (InodeId, InodeId) {
    let forge = Forge::new(sound);
    (forge.id("tiny"), forge.volume.present().resolve(&name(COPIES / 2)).unwrap().id)
}

fn wipe_tiny(volume: &Volume) -> usize {
    let report = volume.wipe(&[b"tiny", b"d/e/link"], false, &mut |_| {}, &mut go_on).unwrap();
    report.stays.len()
}

#[test]
fn a_lost_page_of_an_index_stops_neither_changes_nor_wipes() {
    let sound = device();
    let ((tiny, copy), named) = (middle(&sound), wipe_tiny(&sample::open(&sound.fork(), true).unwrap()));
    let device = sound.fork();
    rot_leaf(&sound, &device, Note::Copy.of(InodeId::ROOT).number(tiny.0).number(copy.0));
    assert!(named > 1 && wipe_tiny(&sample::open(&device.fork(), true).unwrap()) == named);
    let volume = sample::open(&device, true).unwrap();
    volume.write(copy, 0, b"changed").unwrap();
    assert!(!volume.state().summary().is_indexed);
    volume.unlink(InodeId::ROOT, &name(COPIES / 2 + 1)).unwrap();
    volume.delete_snapshot("s").unwrap();
    volume.upkeep().unwrap();
}

#[test]
fn a_digest_that_was_unreadable_when_its_file_changed_does_not_outlast_a_wipe() {
    let sound = device();
    let ((_, copy), device) = (middle(&sound), sound.fork());
    rot_leaf(&sound, &device, Note::Digest.of(copy).number(9));
    let volume = sample::open(&device, true).unwrap();
    volume.write(copy, 0, b"changed").unwrap();
    rot_leaf(&sound, &device, Note::Digest.of(copy).number(9));
    let digests = || {
        let prefix = Note::Digest.of(copy);
        let read = |reader: crate::catalog::Reader| reader.records(&prefix, &prefix, 9, |_, _| Ok(()));
        volume.state().read(crate::ids::At::Now, read).unwrap().len()
    };
    assert_eq!(digests(), 1);
    wipe_tiny(&volume);
    assert_eq!(digests(), 0);
    volume.close().unwrap();
    assert!(sample::open(&device.fork(), true).unwrap().state().summary().is_indexed);
}

#[test]
fn what_a_snapshot_may_not_show_outlasts_no_wipe_for_having_been_unreadable() {
    let forge = Forge::new(&sample::device());
    let create = |name: &[u8]| forge.volume.create(InodeId::ROOT, name, &sample::new(Kind::File)).unwrap().id;
    (0..20).for_each(|number| _ = create(&name(number)));
    forge.volume.write(create(b"source"), 0, &sample::noise(5000)).unwrap();
    // It pins the clone, and does not show it.
    forge.volume.snapshot("before").unwrap();
    forge.volume.clone_path(b"source", b"secret", None, &mut |_| {}, &mut |_, _| true).unwrap();
    let file = forge.volume.present().resolve(b"secret").unwrap().id;
    (20..40).for_each(|number| _ = create(&name(number)));
    forge.volume.write(file, 0, &[0; 5000]).unwrap();
    forge.volume.upkeep().unwrap();
    let (sound, links) = (forge.finish(), Table::Live.key().raw(&Aspect::Link.of(file)));
    let device = sound.fork();
    rot_leaf(&sound, &device, links);
    let volume = sample::open(&device, true).unwrap();
    // It gets as far as dropping history.
    let _ = volume.gc(Some(&Point::Revision(volume.revision())), &mut |done, _| done < 2);
    rot_leaf(&sound, &device, links);
    let ranges = || {
        let read = |reader: crate::catalog::Reader| reader.stored_facts(Table::Past, &Aspect::Range.of(file), None, 9);
        volume.state().read(crate::ids::At::Now, read).unwrap().len()
    };
    assert_eq!((ranges(), volume.state().summary().review), (1, None));
    wipe_tiny(&volume);
    assert_eq!(ranges(), 0);
}
