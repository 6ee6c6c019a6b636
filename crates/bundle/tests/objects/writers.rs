//! One writer, any number of readers, and a network that comes and goes.

use std::sync::Arc;
use std::sync::mpsc;
use std::time::Duration;

use cameleon_bundle::Purpose;
use cameleon_bundle::fake::{FakeStore, Faults, Kind};
use cameleon_pool::fake::FakeDevice;
use cameleon_pool::{Device, Error};
use cameleon_volume::InodeId;

use crate::rig::{MIB, Machine, assert_says, assert_sound, create_on, files_of, names_of, noise, open_on, read, write};

const OFFLINE: Faults = Faults {
    is_offline: true,
    is_flaky: false,
    ignores_conditions: false,
    locks_versions: false,
    refuses_deletions: false,
};

#[test]
fn a_second_writer_is_refused_and_readers_keep_their_state() {
    for kind in [Kind::Folder, Kind::Bucket] {
        let (store, one, two) = (FakeStore::new(kind, 0, &[]), Machine::new(), Machine::new());
        let volume = one.create(&store, 32 * MIB);
        write(&volume, b"old", 0, &noise(1, 9000));
        volume.commit().and_then(|_| Ok(volume.lease().upload()?)).unwrap();
        assert!(matches!(two.bundle(&store, Purpose::Write), Err(Error::OtherWriter(_))));
        let reader = two.open(&store, Purpose::Read).unwrap();
        volume.unlink(InodeId::ROOT, b"old").unwrap();
        write(&volume, b"new", 0, &noise(2, 9000));
        volume.close().unwrap();
        drop(volume);
        assert!(files_of(reader.present())[&b"old"[..]] == noise(1, 9000));
        assert_eq!(names_of(&two.open(&store, Purpose::Write).unwrap()), ["new"]);
    }
}

#[test]
fn a_fenced_writer_stops_and_what_it_had_not_uploaded_can_be_read() {
    let (store, one) = (FakeStore::new(Kind::Bucket, 0, &[]), Machine::new());
    let fenced = one.create(&store, 32 * MIB);
    fenced.lease().upload().unwrap();
    let two = Machine::new().with(|it| it.take_over = true);
    let taker = two.open(&store, Purpose::Write).unwrap();
    write(&taker, b"taker", 0, b"2");
    write(&fenced, b"stranded", 0, &noise(1, 9000));
    fenced.commit().unwrap();
    assert_says(fenced.lease().upload(), "taken the bundle over");
    write(&fenced, b"late", 0, b"3");
    assert!(fenced.commit().is_err() && fenced.halted().is_some_and(|cause| cause.contains("cameleon dump")));
    drop(fenced);
    taker.close().unwrap();
    drop(taker);

    assert!(matches!(one.bundle(&store, Purpose::Write), Err(Error::WrittenApart(_))));
    assert!(files_of(one.open(&store, Purpose::Read).unwrap().present())[&b"stranded"[..]] == noise(1, 9000));
    let one = one.with(|it| (it.side, it.take_over) = (Some("store".into()), true));
    one.open(&store, Purpose::Write).unwrap().close().unwrap();
    let volume = one.with(|it| it.side = None).open(&store, Purpose::Read).unwrap();
    assert_eq!(names_of(&volume), ["taker"]);
}

#[test]
fn a_writer_that_only_opens_takes_nothing_over() {
    let (store, one) = (FakeStore::new(Kind::Bucket, 0, &[]), Machine::new());
    let volume = one.create(&store, 32 * MIB);
    drop(Machine::new().with(|it| it.take_over = true).bundle(&store, Purpose::Write).unwrap());
    volume.close().unwrap();
}

#[test]
fn without_the_network_writers_wait_once_the_cache_is_full() {
    let (store, machine) = (FakeStore::new(Kind::Bucket, 0, &[]), Machine::new().with(|it| it.cache_bytes = 4 * MIB));
    let (bundle, content) = (machine.new_bundle(&store, 64 * MIB), noise(1, 12 * MIB as usize));
    bundle.write(0, &[&content[..4096]]).unwrap();
    store.set_faults(OFFLINE);
    bundle.write_durably(0, &content[..2 * MIB as usize]).unwrap();
    let (done, is_done) = mpsc::channel();
    std::thread::scope(|scope| {
        scope.spawn(|| done.send(bundle.write_durably(0, &content)));
        assert!(is_done.recv_timeout(Duration::from_millis(300)).is_err());
        store.set_faults(Faults::default());
        is_done.recv().unwrap().unwrap();
    });
    assert!(read(&*bundle, 0, content.len()) == content);
    let usage = std::process::Command::new("du").arg("-sk").arg(&machine.settings.cache_directory).output().unwrap();
    let kibibytes: u64 = String::from_utf8(usage.stdout).unwrap().split('\t').next().unwrap().parse().unwrap();
    assert!(kibibytes <= 4096 + 64, "{kibibytes} KiB");
}

#[test]
fn what_could_not_be_uploaded_at_the_end_goes_up_with_the_next_writer() {
    let (store, machine) = (FakeStore::new(Kind::Bucket, 0, &[]), Machine::impatient());
    let volume = machine.create(&store, 32 * MIB);
    store.set_faults(OFFLINE);
    write(&volume, b"offline", 0, &noise(1, 9000));
    assert_says(volume.close(), "safe in the local cache");
    drop(volume);
    store.set_faults(Faults::default());
    machine.open(&store, Purpose::Write).unwrap().close().unwrap();
    assert_eq!(names_of(&Machine::new().open(&store, Purpose::Write).unwrap()), ["offline"]);
}

#[test]
fn a_mirror_is_read_and_written_without_the_network_and_stands_in_for_the_disk() {
    let (store, machine, disk) = (FakeStore::new(Kind::Bucket, 0, &[]), Machine::new(), FakeDevice::new(32 * MIB));
    let volume = create_on(vec![machine.new_bundle(&store, 32 * MIB), Arc::new(disk.clone())]);
    (0..20).for_each(|index| write(&volume, &[b'a' + index], 0, &noise(index.into(), 200_000)));
    volume.close().unwrap();
    drop(volume);

    let machine = Machine::new();
    let volume = open_on(vec![machine.bundle(&store, Purpose::Write).unwrap(), Arc::new(disk)], true).unwrap();
    store.set_faults(OFFLINE);
    write(&volume, b"offline", 0, &noise(1, 200_000));
    volume.checkpoint().unwrap();
    let files = files_of(volume.present());
    assert!(
        volume.lease().uploads().iter().all(|(_, uploads)| uploads.read_failure.is_none() && uploads.pending_bytes > 0)
    );
    store.set_faults(Faults::default());
    volume.close().unwrap();
    assert_sound(&volume);
    drop(volume);
    assert!(files_of(Machine::new().open(&store, Purpose::Read).unwrap().present()) == files);
}

/// A machine that has synced a sector at 8 MiB, and could not upload it.
fn left_behind() -> (Arc<FakeStore>, Machine) {
    let (store, machine) = (FakeStore::new(Kind::Bucket, 0, &[]), Machine::impatient());
    let bundle = machine.new_bundle(&store, 32 * MIB);
    bundle.write(0, &[&noise(0, 4096)]).and_then(|()| cameleon_pool::ObjectDevice::upload(&*bundle)).unwrap();
    store.set_faults(OFFLINE);
    bundle.write_durably(8 * MIB, &noise(1, 4096)).unwrap();
    assert_says(bundle.close(), "old keys remain");
    (FakeStore::new(Kind::Bucket, 0, &store.events()), machine.restarted())
}

#[test]
fn a_cache_that_was_away_for_one_mount_keeps_its_changes() {
    let (store, machine) = left_behind();
    let (cache, elsewhere) = (machine.settings.cache_directory.clone(), machine.home.path().join("elsewhere"));
    let machine = machine.with(|it| it.cache_directory = elsewhere);
    assert_says(machine.bundle(&store, Purpose::Write), "local cache is missing");
    let machine = machine.with(|it| it.take_over = true);
    machine.bundle(&store, Purpose::Write).unwrap().write_durably(0, &noise(2, 4096)).unwrap();
    let machine = machine.with(|it| it.cache_directory = cache);
    assert!(matches!(machine.bundle(&store, Purpose::Write), Err(Error::WrittenApart(_))));
    assert!(read(&*machine.bundle(&store, Purpose::Read).unwrap(), 8 * MIB, 4096) == noise(1, 4096));
}

#[test]
fn a_machine_that_has_lost_its_id_resumes_its_cache() {
    let (store, machine) = left_behind();
    std::fs::remove_dir_all(&machine.settings.state_directory).unwrap();
    let machine = machine.with(|it| it.take_over = true);
    machine.bundle(&store, Purpose::Write).unwrap().write_durably(0, &noise(2, 4096)).unwrap();
    assert!(read(&*Machine::new().bundle(&store, Purpose::Read).unwrap(), 8 * MIB, 4096) == noise(1, 4096));
}

#[test]
fn changes_outlast_a_base_that_could_not_be_stored() {
    let (store, machine) = (FakeStore::new(Kind::Bucket, 0, &[]), Machine::impatient());
    let bundle = machine.new_bundle(&store, 32 * MIB);
    bundle.write(0, &[&noise(0, 4096)]).unwrap();
    let only = |path: std::path::PathBuf| path.read_dir().unwrap().next().unwrap().unwrap().path();
    let base = only(only(machine.settings.cache_directory.clone()).join("spool")).join("base.1");
    std::fs::remove_file(&base).and_then(|()| std::fs::create_dir(&base)).unwrap();
    cameleon_pool::ObjectDevice::upload(&*bundle).unwrap();
    let taker = Machine::new().with(|it| it.take_over = true);
    taker.bundle(&store, Purpose::Write).unwrap().write_durably(0, &noise(2, 4096)).unwrap();
    bundle.write_durably(8 * MIB, &noise(1, 4096)).unwrap();
    drop(bundle);
    assert!(matches!(machine.bundle(&store, Purpose::Write), Err(Error::WrittenApart(_))));
    assert!(read(&*machine.bundle(&store, Purpose::Read).unwrap(), 8 * MIB, 4096) == noise(1, 4096));
}

#[test]
fn an_object_named_probe_is_other_data() {
    let store = FakeStore::new(Kind::Bucket, 0, &[("probe".into(), Some(Arc::new(b"mine".to_vec())))]);
    let create = |force| Machine::new().bundle(&store, Purpose::Create { size: Some(32 * MIB), force }).map(drop);
    assert_says(create(false), "holds other data");
    create(true).unwrap();
    assert_eq!(store.remains(), [("probe".into(), Arc::new(b"mine".to_vec()))]);
}

#[test]
fn credentials_in_a_url_are_not_repeated() {
    use cameleon_pool::DeviceKind;
    let bundles = cameleon_bundle::Bundles::new(Machine::new().settings, |_| {});
    let message = bundles.open("s3://KEY:SECRET@bucket/x".as_ref(), false).err().unwrap().to_string();
    assert!(message.contains("s3://...") && !message.contains("SECRET"), "{message}");
}
