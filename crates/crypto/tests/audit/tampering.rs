//! A changed, moved or replayed sector gives the newest data or an error, never anything else.

use std::collections::{BTreeMap, BTreeSet};

use cameleon_crypto::{Error, Protection};
use cameleon_pool::HEADER_BYTES;
use cameleon_pool::fake::{FakeDevice, Faults};
use cameleon_volume::{Kind, Point, Revision, Settings, XattrMode};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::history::secret;
use crate::reader::{Place, SECTOR, State, Tree};
use crate::rig::{Bench, ENCRYPTED, MIB, Rig, Sealing, from_outside, go_on, seeds, shown, tree_of};

/// With its tag it fills a sector, so a swap of sectors moves whole frames.
const ONE_SECTOR: usize = 4080;

/// A device's index, and a sector's.
type Spot = (usize, u64);

/// Its first sector, on a device of 8 MiB.
const FAR_HEADER: u64 = 1968;
const FIRST_ROOT_RING: [Spot; 3] = [(0, 192), (0, 448), (0, FAR_HEADER + 1)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Ending {
    Closed,
    /// With commits in the journal. The last has no data, and vouches for the others.
    Killed,
}

#[derive(Clone, Copy, Debug)]
enum Tamper {
    Flip(Spot, u64),
    Unreadable(Spot),
    Swap(Spot, Spot),
    /// Puts back the sector's nth version, of which the first is zeros.
    Replay(Spot, usize),
}

/// How a promise was broken.
#[derive(Debug, PartialEq, Eq)]
enum Breach {
    WrongData,
    VolumeLost,
    DataLostDespiteACopy,
    DamageNotNamed,
}

struct Sample {
    devices: Vec<FakeDevice>,
    bench: Bench,
    copies: u8,
    /// At a snapshot and now.
    trees: [(Revision, Tree); 2],
    versions: BTreeMap<Spot, Vec<[u8; SECTOR as usize]>>,
    /// The sectors that hold the checkpoint's metadata or any data.
    in_use: BTreeSet<Spot>,
    state: State,
}

fn spots(places: &[Place]) -> impl Iterator<Item = Spot> {
    places.iter().flat_map(|place| {
        let runs = place.runs.iter();
        let sectors = runs.flat_map(|(len, offset)| offset / SECTOR..(offset + len).div_ceil(SECTOR));
        sectors.map(|sector| (place.device as usize, sector))
    })
}

fn fill(rig: &Rig, round: u64) {
    let mut random = StdRng::seed_from_u64(round);
    let files = [("a", ONE_SECTOR), ("b", ONE_SECTOR), ("d/frames", 9000), ("d/tiny", 40)];
    for (path, len) in files {
        rig.save(path, &Vec::from_iter((0..len).map(|_| random.random::<u8>())));
        rig.commit().unwrap();
    }
    let file = rig.save("d/text", &secret(&mut random, 9000, false));
    rig.set_xattr(file, b"user.round", &round.to_le_bytes(), XattrMode::Any).unwrap();
    rig.commit().unwrap();
}

impl Sample {
    fn new(copies: u8, protection: Protection, sealing: Sealing, ending: Ending) -> Self {
        let bench = Bench { sealing, ..Bench::default() };
        let mut rig = bench.create(&vec![8 * MIB; copies.into()], protection, Settings::default());
        rig.make("d", Kind::Directory);
        // Space is freed and used again, so that old versions of sectors are worth putting back.
        for round in 0..2 {
            fill(&rig, round);
            rig.drop_history();
            rig = rig.remount();
        }
        (0..50).for_each(|index| _ = rig.make(&format!("d/{index:x<90}"), Kind::Fifo));
        rig.copy("d/frames", "clone");
        let snapshot = rig.snapshot("before").unwrap().revision;
        rig.checkpoint().unwrap();
        fill(&rig, 2);
        rig.make("last", Kind::Fifo);
        let newest = rig.commit().unwrap();
        let trees = [snapshot, newest].map(|at| (at, tree_of(&rig.view(&Point::Revision(at)).unwrap())));
        if ending == Ending::Closed {
            rig.close().unwrap();
        }
        let (devices, mut versions) = (rig.forked_devices(), BTreeMap::<_, Vec<_>>::new());
        for (index, device) in devices.iter().enumerate() {
            let identities = [0, HEADER_BYTES / 2 / SECTOR, FAR_HEADER].map(|at| (at, device.sector(at).into()));
            for (sector, content) in identities.into_iter().chain(device.history()) {
                versions.entry((index, sector)).or_insert(vec![[0; _]]).push(*content);
            }
        }
        let state = State::newest(&from_outside(&devices));
        let blobs = state.pages.iter().chain(&state.manifest).map(|blob| &blob.places);
        let places = blobs.chain(state.extents.values().map(|extent| &extent.places));
        let in_use = places.flat_map(|places| spots(places)).collect();
        Self { devices, bench: rig.bench.fork(), copies, trees, versions, in_use, state }
    }

    fn sound(copies: u8, ending: Ending) -> Self {
        Self::new(copies, ENCRYPTED, Sealing::Sound, ending)
    }

    fn tampered(&self, tampers: &[Tamper]) -> Vec<FakeDevice> {
        let devices: Vec<_> = self.devices.iter().map(FakeDevice::fork).collect();
        let set = |(device, sector): Spot, content| devices[device].set_sector(sector, &content);
        let get = |(device, sector): Spot| self.devices[device].sector(sector);
        for tamper in tampers {
            match *tamper {
                Tamper::Flip((device, sector), byte) => devices[device].rot(sector * SECTOR + byte),
                Tamper::Unreadable((device, sector)) => {
                    devices[device].set_faults(Faults { unreadable_sectors: vec![sector], ..Faults::default() })
                }
                Tamper::Swap(first, second) => _ = (set(first, get(second)), set(second, get(first))),
                Tamper::Replay(spot, version) => set(spot, self.versions[&spot][version]),
            }
        }
        devices
    }

    /// The paths that cannot be read, if all else is right.
    fn read(&self, rig: &Rig) -> Result<BTreeSet<String>, Breach> {
        let mut all_refused = BTreeSet::new();
        if rig.revision() != self.trees[1].0 {
            return Err(Breach::WrongData);
        }
        for (revision, expected) in &self.trees {
            let found = rig.view(&Point::Revision(*revision)).and_then(|view| shown(&view));
            let (mut tree, refused) = found.map_err(|_| Breach::VolumeLost)?;
            for path in &refused {
                tree.get_mut(path).unwrap().content.clone_from(&expected[path].content);
            }
            if tree != *expected {
                return Err(Breach::WrongData);
            }
            all_refused.extend(refused);
        }
        Ok(all_refused)
    }

    /// Reads, checks, deletes what is damaged and repairs the rest. Returns the bad copies and files.
    fn judge(&self, tampers: &[Tamper]) -> Result<(u64, usize), Breach> {
        let open = |writable| {
            let bench = Bench { sealed: Default::default(), ..self.bench.clone() };
            bench.open(self.tampered(tampers), writable).map_err(|_| Breach::VolumeLost)
        };
        let rig = open(false)?;
        let (refused, report) = (self.read(&rig)?, rig.check(&mut go_on).unwrap());
        if self.copies > 1 && !refused.is_empty() {
            return Err(Breach::DataLostDespiteACopy);
        } else if !report.damaged.iter().eq(refused.iter().map(String::as_bytes)) {
            return Err(Breach::DamageNotNamed);
        }
        assert!(report.problems.is_empty(), "{tampers:?}: {report:?}");
        let rig = open(true)?;
        assert_eq!(self.read(&rig)?, refused);
        if !report.is_clean() {
            refused.iter().for_each(|path| rig.rm(path));
            rig.delete_snapshot("before").unwrap();
            rig.drop_history();
            assert!(rig.scrub(&mut go_on).unwrap().lost.is_empty());
            rig.assert_clean();
        }
        Ok((report.bad_copies, refused.len()))
    }

    /// For every sector that was written: flips, a read error, a swap, and its older versions.
    fn tampers(&self, seed: u64) -> Vec<Tamper> {
        let (mut random, mut tampers) = (StdRng::seed_from_u64(seed), Vec::new());
        let partners = Vec::from_iter(self.in_use.iter().copied());
        for (&spot, versions) in &self.versions {
            tampers.extend([Tamper::Flip(spot, 0), Tamper::Flip(spot, random.random_range(0..SECTOR))]);
            tampers.extend([Tamper::Unreadable(spot), Tamper::Replay(spot, 0)]);
            tampers.push(Tamper::Swap(spot, *partners.choose(&mut random).unwrap()));
            tampers.extend((1..versions.len() - 1).map(|version| Tamper::Replay(spot, version)));
        }
        tampers
    }

    fn assert_every_sector(&self) {
        let (mut trials, mut noticed, mut cost_a_file) = (0, 0, 0);
        for tamper in seeds(1).flat_map(|seed| self.tampers(seed)) {
            trials += 1;
            match (tamper, self.judge(&[tamper])) {
                (Tamper::Unreadable(spot), Ok((0, 0))) if self.in_use.contains(&spot) => {
                    panic!("check does not notice {tamper:?}")
                }
                (_, Ok((bad_copies, files))) => {
                    noticed += u32::from(bad_copies > 0);
                    cost_a_file += u32::from(files > 0);
                }
                // Two sectors may be both copies of one thing.
                (Tamper::Swap(..), Err(Breach::VolumeLost | Breach::DataLostDespiteACopy)) => {}
                (_, Err(breach)) => panic!("{tamper:?}: {breach:?}"),
            }
        }
        println!("{} sectors, {trials} trials, {noticed} bad copies", self.versions.len());
        assert!(noticed > 0 && (cost_a_file > 0) == (self.copies == 1));
    }

    fn flips(spots: impl IntoIterator<Item = Spot>) -> Vec<Tamper> {
        let every_grain = |spot| (0..SECTOR).step_by(16).map(move |byte| Tamper::Flip(spot, byte));
        BTreeSet::from_iter(spots).into_iter().flat_map(every_grain).collect()
    }

    /// The sectors of the extents that fill exactly one.
    fn whole_frames(&self) -> Vec<Spot> {
        let places = self.state.extents.values().map(|extent| &extent.places[..1]);
        places.filter(|places| places[0].runs[0].0 == SECTOR).flat_map(spots).collect()
    }
}

#[test]
fn every_sector_of_one_device() {
    Sample::sound(1, Ending::Closed).assert_every_sector();
}

#[test]
fn every_sector_of_one_device_with_a_journal() {
    Sample::sound(1, Ending::Killed).assert_every_sector();
}

#[test]
fn every_sector_of_a_mirror() {
    Sample::sound(2, Ending::Killed).assert_every_sector();
}

#[test]
fn every_sector_of_an_unencrypted_volume() {
    Sample::new(1, Protection::Checksums, Sealing::Sound, Ending::Closed).assert_every_sector();
}

#[test]
fn a_flip_would_show_if_tags_were_not_verified() {
    for (sealing, verdict) in [(Sealing::Sound, Ok((0, 1))), (Sealing::Unverified, Err(Breach::WrongData))] {
        let sample = Sample::new(1, ENCRYPTED, sealing, Ending::Closed);
        assert_eq!(sample.judge(&[Tamper::Flip(sample.whole_frames()[0], 9)]), verdict);
    }
}

#[test]
fn a_swap_would_show_if_frames_were_not_bound() {
    for (sealing, is_harmless) in [(Sealing::Sound, true), (Sealing::Unbound, false)] {
        let sample = Sample::new(1, ENCRYPTED, sealing, Ending::Closed);
        let frames = sample.whole_frames();
        let verdict = sample.judge(&[Tamper::Swap(frames[0], frames[1])]).map(drop);
        assert_eq!(verdict, if is_harmless { Ok(()) } else { Err(Breach::WrongData) });
    }
}

/// The stated limit: nothing outside the devices remembers which root is the newest.
#[test]
fn a_replay_of_every_root_slot_rolls_the_volume_back() {
    let sample = Sample::sound(1, Ending::Killed);
    let replays = FIRST_ROOT_RING.map(|spot| Tamper::Replay(spot, sample.versions[&spot].len() - 2));
    assert!(replays.iter().all(|replay| sample.judge(&[*replay]) == Ok((0, 0))));
    assert_eq!(sample.judge(&replays), Err(Breach::WrongData));
}

#[test]
fn losing_every_copy_is_noticed() {
    let sample = Sample::sound(2, Ending::Closed);
    let manifest = Sample::flips(spots(&sample.state.manifest[0].places));
    assert_eq!(sample.judge(&manifest), Err(Breach::VolumeLost));
    let data = Sample::flips(spots(&sample.state.extents.values().last().unwrap().places));
    assert_eq!(sample.judge(&data), Err(Breach::DataLostDespiteACopy));
}

#[test]
fn a_lost_page_is_named_and_gives_errors_only() {
    let sample = Sample::sound(1, Ending::Closed);
    let mut opened = 0;
    for page in &sample.state.pages {
        let starts = page.places.iter().map(|place| place.runs[0].1);
        let flips = Vec::from_iter(starts.map(|at| Tamper::Flip((0, at / SECTOR), at % SECTOR)));
        let Ok(rig) = sample.bench.fork().open(sample.tampered(&flips), true) else { continue };
        opened += 1;
        assert_ne!(sample.read(&rig).err(), Some(Breach::WrongData));
        let problems = rig.check(&mut go_on).unwrap().problems;
        assert!(problems[0].starts_with("metadata page") && problems[0].ends_with("in every copy"));
        // A wipe cannot vouch for what it cannot read, but it must not cost the volume.
        let outcome = rig.wipe(&[b"a"], false, &mut |_| {}, &mut go_on);
        assert_eq!(rig.halted(), None, "{outcome:?}");
        rig.close().unwrap();
        rig.remount();
    }
    // The top page and the one with the snapshots are needed to open it.
    assert!(opened >= sample.state.pages.len() - 2 && opened > 3, "{opened} of {}", sample.state.pages.len());
}

#[test]
fn journal_damage_is_reported_if_a_later_commit_vouches_for_it() {
    let sample = Sample::sound(1, Ending::Killed);
    let (newest, commits) = (sample.trees[1].0, sample.state.commits);
    let copies = Vec::from_iter(sample.state.journal.chunks(1).map(|copy| Vec::from_iter(spots(copy))));
    for commit in 0..commits {
        let damaged = || sample.tampered(&Sample::flips(copies.iter().map(|copy| copy[commit])));
        let devices = damaged();
        let outcome = sample.bench.fork().open(devices.clone(), true).map(|rig| rig.revision());
        if commit == commits - 1 {
            // Nothing tells this from a power cut during the last commit.
            assert_eq!(outcome.unwrap().0, newest.0 - 1);
            continue;
        }
        let Err(Error::Volume(cameleon_volume::Error::JournalDamaged(last_good))) = outcome else {
            panic!("damage to commit {commit} gave {outcome:?}")
        };
        assert_eq!(devices[0].counters().writes, 0);
        let bench = Bench { accept_journal_loss: true, ..sample.bench.fork() };
        let rig = bench.open(damaged(), true).unwrap();
        let whole = sample.bench.fork().open(sample.tampered(&[]), false).unwrap();
        assert!(tree_of(rig.present()) == tree_of(&whole.view(&Point::Revision(last_good)).unwrap()));
        assert!(rig.has_lost_commits() && rig.check(&mut go_on).unwrap().problems.len() == 1);
        rig.remount().assert_clean();
    }
    assert!(commits > 4);
}
