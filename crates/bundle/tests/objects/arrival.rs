//! A folder that another machine's files reach late, in any order and in parts.

use std::sync::Arc;
use std::time::Duration;

use cameleon_bundle::Purpose;
use cameleon_bundle::fake::{Event, FakeStore, Kind};
use cameleon_pool::Error;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use crate::model::Model;
use crate::rig::{MIB, Machine, assert_says, assert_sound, names_of, noise, seeds, write};

fn folder(events: &[&[Event]]) -> Arc<FakeStore> {
    FakeStore::new(Kind::Folder, 0, &events.concat())
}

fn add_file(machine: &Machine, store: &Arc<FakeStore>, name: &str) {
    let volume = machine.open(store, Purpose::Write).unwrap();
    write(&volume, name.as_bytes(), 0, &noise(1, 20_000));
    volume.close().unwrap();
}

#[test]
fn every_prefix_of_shuffled_uploads_opens_as_one_revision() {
    for seed in seeds(2) {
        let (store, machine, mut model) = (folder(&[]), Machine::new(), Model::new(seed, 30_000));
        machine.create(&store, 32 * MIB).close().unwrap();
        let before = store.events();
        let volume = machine.open(&store, Purpose::Write).unwrap();
        for _ in 0..5 {
            (0..4).for_each(|_| model.change(&volume));
            volume.commit().unwrap();
        }
        volume.close().unwrap();
        drop(volume);
        let mut uploads = store.events().split_off(before.len());
        uploads.shuffle(&mut StdRng::seed_from_u64(seed));
        let (other, mut last) = (Machine::new(), 0);
        for (count, (key, bytes)) in uploads.iter().enumerate() {
            // The next is on its way: short, or with its room taken and only half filled.
            let bytes = bytes.as_ref().unwrap();
            let mut half = bytes[..bytes.len() / 2].to_vec();
            half.resize(if count % 2 == 0 { half.len() } else { bytes.len() }, 0);
            let clutter = [key.clone(), format!("{key} (conflicted copy)"), format!("{key}.!sync")];
            let clutter = clutter.map(|key| (key, Some(Arc::new(half.clone()))));
            let volume = other.open(&folder(&[&before, &uploads[..count], &clutter]), Purpose::Read).unwrap();
            let found = model.identify(&volume);
            assert!(found >= last, "it went back after {count} objects");
            assert_sound(&volume);
            last = found;
        }
        let volume = other.open(&folder(&[&before, &uploads]), Purpose::Write).unwrap();
        assert_eq!(model.identify(&volume), model.newest());
        assert!(other.was_warned("has not fully arrived"));
    }
}

#[test]
fn a_folder_that_is_still_arriving_is_not_written() {
    let (store, machine) = (folder(&[]), Machine::new());
    machine.create(&store, 32 * MIB).close().unwrap();
    add_file(&machine, &store, "file");
    let mut events = store.events();
    events.remove(events.iter().rposition(|(key, _)| key.starts_with("bands")).unwrap());
    let (partial, other) = (folder(&[&events]), Machine::new().with(|it| it.take_over = true));
    assert_says(other.open(&partial, Purpose::Write), "has not fully arrived");
    assert_eq!(partial.events().len(), events.len());
}

#[test]
fn a_fork_is_refused_for_writing_and_loses_neither_side() {
    let (first, one, two) = (folder(&[]), Machine::new(), Machine::new());
    one.create(&first, 32 * MIB).close().unwrap();
    add_file(&one, &first, "both");
    add_file(&one, &first, "secret");
    let shared = first.events();
    let second = folder(&[&shared]);
    add_file(&two, &second, "two");
    // Enough heads to end the short grace period, and a wipe: the other side must outlast what these delete.
    let volume = one.open(&first, Purpose::Write).unwrap();
    for count in 0..2010 {
        write(&volume, b"one", count, b"1");
        volume.commit().unwrap();
    }
    volume.wipe(&[b"secret"], false, &mut |_| {}, &mut |_, _| true).unwrap();
    volume.close().unwrap();
    drop(volume);
    assert!(first.events().iter().any(|(key, bytes)| key.starts_with("heads") && bytes.is_none()));

    let merged = folder(&[&first.events(), &second.events()[shared.len()..]]);
    let Err(Error::WrittenApart(message)) = two.bundle(&merged, Purpose::Write) else { panic!("the fork is not seen") };
    for (machine, names) in [(&one, &["both", "one"][..]), (&two, &["both", "secret", "two"])] {
        let volume = machine.open(&merged, Purpose::Read).unwrap();
        assert_eq!(names_of(&volume), names);
        assert_sound(&volume);
    }

    let side = second.events().iter().rev().find_map(|(key, _)| key.strip_prefix("heads/").map(str::to_owned)).unwrap();
    assert!(message.contains(&side));
    let third = Machine::new().with(|it| it.side = Some(side));
    assert_eq!(names_of(&third.open(&merged, Purpose::Read).unwrap()), ["both", "secret", "two"]);
    assert!(matches!(third.bundle(&merged, Purpose::Write), Err(Error::WrittenApart(_))));
    add_file(&third.with(|it| (it.take_over, it.grace) = (true, Some(Duration::ZERO))), &merged, "on");
    let volume = one.open(&merged, Purpose::Write).unwrap();
    assert_eq!(names_of(&volume), ["both", "on", "secret", "two"]);
    assert_sound(&volume);
}

#[test]
fn a_take_over_stays_whole_while_the_old_writer_goes_on_unaware() {
    use cameleon_pool::Device;
    let (first, one, two) = (folder(&[]), Machine::new(), Machine::new().with(|it| it.take_over = true));
    let unaware = one.new_bundle(&first, 32 * MIB);
    unaware.write_durably(8 * MIB, &noise(0, 4096)).unwrap();
    let shared = first.events();
    let second = folder(&[&shared]);
    two.bundle(&second, Purpose::Write).unwrap().write_durably(16 * MIB, &noise(1, 4096)).unwrap();
    (1..2010).for_each(|count| unaware.write_durably(8 * MIB, &noise(count, 4096)).unwrap());
    drop(unaware);
    assert!(first.events().iter().any(|(_, bytes)| bytes.is_none()));
    let merged = folder(&[&first.events(), &second.events()[shared.len()..]]);
    let taken = two.bundle(&merged, Purpose::Read).unwrap();
    assert!(crate::rig::read(&*taken, 8 * MIB, 4096) == noise(0, 4096));
    assert!(crate::rig::read(&*taken, 16 * MIB, 4096) == noise(1, 4096));
}

#[test]
fn a_side_that_has_gone_on_rolls_nothing_back() {
    let (store, machine) = (folder(&[]), Machine::new());
    machine.create(&store, 32 * MIB).close().unwrap();
    let side = store.events().iter().rev().find_map(|(key, _)| key.strip_prefix("heads/").map(str::to_owned));
    add_file(&machine, &store, "later");
    let machine = machine.with(|it| (it.side, it.take_over) = (side, true));
    assert_eq!(names_of(&machine.open(&store, Purpose::Write).unwrap()), ["later"]);
    assert!(machine.was_warned("CAMELEON_SIDE is ignored"));
}

#[test]
fn heads_of_very_many_sessions_are_no_fork() {
    use cameleon_pool::Device;
    let (store, machine) = (folder(&[]), Machine::new());
    for count in 0..300_u64 {
        machine.new_bundle(&store, 8 * MIB).write_durably(0, &noise(count, 4096)).unwrap();
    }
    assert!(machine.warnings.lock().is_empty());
}
