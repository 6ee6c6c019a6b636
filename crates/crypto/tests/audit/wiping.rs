//! After a wipe, the devices and the passphrase yield nothing that only the wiped path held.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use cameleon_pool::HEADER_BYTES;
use cameleon_pool::fake::{self, FakeDevice, Faults, Power};
use cameleon_volume::{Algorithm, Error, HistoryLimit, Keep, Kind, Point, Settings, View, WipeReport};
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use crate::history::{History, SECRET_PATHS, secret};
use crate::reader::{Facts, File, Key, SECTOR, State};
use crate::rig::{MIB, Rig, from_outside, go_on, seeds, tree_of};
use crate::search::{NAME_MARK, Token, by_any_key, by_pointers, tokens_in};

const SECRET: &str = "hush-name-of-a-secret";
const NO_DIGESTS: &BTreeSet<Key> = &BTreeSet::new();

fn wipe(rig: &Rig, paths: &[&[u8]]) -> WipeReport {
    rig.wipe(paths, false, &mut |_| {}, &mut go_on).unwrap()
}

/// Every content that a file has had under a path, at any kept revision.
struct Versions(BTreeMap<(String, u64, u64), Version>);

#[derive(PartialEq)]
struct Version {
    digest: Key,
    tokens: BTreeSet<Token>,
}

impl Versions {
    fn of(rig: &Rig) -> Self {
        let pool = from_outside(&rig.devices);
        let (state, mut versions) = (State::newest(&pool), BTreeMap::new());
        let facts = Facts::new(&pool, &state);
        for (path, file) in rig.kept().flat_map(|view| facts.tree(view.revision().0)) {
            let File { inode, kind, content_revision, content, xattrs, .. } = file;
            if kind != Kind::Directory as u64 {
                let version = versions.entry((path, inode, content_revision)).or_insert_with(|| Version {
                    digest: blake3::hash(&content).into(),
                    tokens: tokens_in(&content).collect(),
                });
                version.tokens.extend(xattrs.values().flat_map(|value| tokens_in(value)));
            }
        }
        Self(versions)
    }

    /// Those under secret names, and the others.
    fn split(self) -> (Self, Self) {
        let (secret, plain) = self.0.into_iter().partition(|((path, ..), _)| path.contains(NAME_MARK));
        (Self(secret), Self(plain))
    }

    fn tokens(&self) -> BTreeSet<Token> {
        self.0.values().flat_map(|version| &version.tokens).copied().collect()
    }
}

/// An open view keeps the bystanders of its revision, though no one else can ask for that.
fn tokens_kept_by_view(history: &History) -> BTreeSet<Token> {
    let files = history.open_view.iter().flat_map(|view| tree_of(view).into_values());
    let values = files.flat_map(|file| file.xattrs.into_values().chain([file.content]));
    values.flat_map(|value| Vec::from_iter(tokens_in(&value))).collect()
}

/// What a history held just before its wipe.
struct Before {
    secrets: Versions,
    bystanders: Versions,
}

impl Before {
    /// Also shows that both searches find the secrets while they are there.
    fn of(history: &History) -> Self {
        let (secrets, bystanders) = Versions::of(&history.rig).split();
        let (rig, tokens) = (&history.rig, secrets.tokens());
        for loot in [by_pointers(&rig.devices, NO_DIGESTS), by_any_key(rig, NO_DIGESTS)] {
            assert!(loot.has_name && loot.tokens.is_superset(&tokens) && !tokens.is_empty());
        }
        Self { secrets, bystanders }
    }

    fn assert_wiped(&self, history: &History, rig: &Rig) {
        let (left, bystanders) = Versions::of(rig).split();
        assert!(left.0.is_empty(), "a secret path can still be read");
        assert!(bystanders.0 == self.bystanders.0, "a bystander has changed");
        let shown = bystanders.tokens();
        assert!(shown.is_subset(&history.lent));
        let viewed = tokens_kept_by_view(history);
        assert!(viewed.is_subset(&history.lent));
        let is_accounted_for = |token: &&Token| {
            shown.contains(*token)
                || viewed.contains(*token)
                || history.lent.contains(*token) && history.unshared.contains(*token)
        };
        let digests = &history.digests;
        for loot in [by_pointers(&rig.devices, digests), by_any_key(rig, digests)] {
            assert!(!loot.has_name, "a secret name is left");
            assert!(loot.tokens.is_superset(&shown), "the search misses what bystanders show");
            let leaked = loot.tokens.intersection(&history.written).filter(|token| !is_accounted_for(token)).count();
            assert_eq!(leaked, 0, "secret content is left");
            let is_shown = |digest| bystanders.0.values().any(|version| version.digest == digest);
            assert!(loot.digests.into_iter().all(is_shown), "a digest of secret content is left");
        }
        rig.assert_clean();
    }

    fn assert_sharers_are_named(&self, history: &History, report: &WipeReport) {
        let shared = &self.secrets.tokens() - &history.unshared;
        for ((path, ..), version) in &self.bystanders.0 {
            let is_named = report.stays.iter().any(|stays| stays == path.as_bytes());
            assert!(is_named || version.tokens.is_disjoint(&shared), "{path} stays unannounced");
        }
    }
}

#[test]
fn a_wipe_ends_any_history_and_rm_does_not() {
    for seed in seeds(30) {
        let mut history = History::new(seed, 70);
        if seed % 2 == 1 {
            history.remove_secrets();
        }
        let before = Before::of(&history);
        history.rig.set_keep(Keep::Forever).unwrap();
        let report = wipe(&history.rig, &SECRET_PATHS);
        before.assert_wiped(&history, &history.rig);
        before.assert_sharers_are_named(&history, &report);
    }
}

/// What a power cut at each write and flush of `work` would leave, and one after the last.
fn cuts_during(rig: &Rig, seed: u64, work: impl FnOnce()) -> Vec<Vec<FakeDevice>> {
    let (power, devices) = (Power::over(&rig.devices), rig.devices.clone());
    let cuts = Arc::new(Mutex::new(Vec::new()));
    let noted = cuts.clone();
    power.on_step(move |step| noted.lock().push(fake::after_power_cut(&devices, seed << 16 | step)));
    work();
    power.clear_hook();
    let mut cuts = std::mem::take(&mut *cuts.lock());
    cuts.push(fake::after_power_cut(&rig.devices, seed));
    cuts
}

#[test]
fn a_wipe_that_loses_power_is_whole_or_has_not_begun() {
    let (mut untouched, mut resumed) = (0, 0);
    for seed in seeds(3) {
        let history = History::new(seed, 40);
        let (rig, _) = (&history.rig, history.rig.set_keep(Keep::Forever).unwrap());
        let before = Before::of(&history);
        let cuts = cuts_during(rig, seed, || _ = wipe(rig, &SECRET_PATHS));
        let last = cuts.len() - 1;
        for (step, devices) in cuts.into_iter().enumerate() {
            println!("cut at step {step}");
            let was_wiping = State::newest(&from_outside(&devices)).summary.is_wiping;
            resumed += u32::from(was_wiping);
            // Once the wipe has returned, no later mount may be needed.
            let rig = rig.bench.fork().open(devices, step < last).unwrap();
            if rig.last_wipe().0 == 0 {
                assert!(step < last && Versions::of(&rig).split().0.0 == before.secrets.0);
                untouched += 1;
                wipe(&rig, &SECRET_PATHS);
            }
            before.assert_wiped(&history, &rig);
        }
    }
    assert!(untouched > 0 && resumed > 0, "{untouched} untouched, {resumed} resumed");
}

fn with_secret(sizes: &[u64], copies: u8, len: usize) -> (Rig, Vec<u8>) {
    let rig = Rig::new(sizes, Settings::default().with_copies(copies));
    let content = secret(&mut StdRng::seed_from_u64(1), len, false);
    rig.save(SECRET, &content);
    rig.checkpoint().unwrap();
    (rig, content)
}

#[test]
fn the_bytes_stay_in_freed_space_and_an_old_root_slot_would_open_them() {
    let (rig, content) = with_secret(&[16 * MIB], 1, 50_000);
    let before = rig.devices[0].fork();
    wipe(&rig, &[SECRET.as_bytes()]);
    assert!(by_pointers(&rig.devices, NO_DIGESTS).is_empty());
    assert!(by_any_key(&rig, NO_DIGESTS).is_empty());
    let mut header = (0..HEADER_BYTES / SECTOR).rev();
    let slot = header.find(|index| before.sector(*index) != rig.devices[0].sector(*index)).unwrap();
    rig.devices[0].set_sector(slot, &before.sector(slot));
    for loot in [by_pointers(&rig.devices, NO_DIGESTS), by_any_key(&rig, NO_DIGESTS)] {
        assert!(loot.has_name && loot.tokens == tokens_in(&content).collect());
    }
}

#[test]
fn the_search_notices_a_mirror_that_ignored_the_wipe() {
    let (rig, _) = with_secret(&[16 * MIB; 2], 2, 50_000);
    rig.devices[1].set_faults(Faults { lose_writes: true, ..Faults::default() });
    wipe(&rig, &[SECRET.as_bytes()]);
    let loot = by_any_key(&rig, NO_DIGESTS);
    assert!(loot.has_name && !loot.tokens.is_empty());
}

#[test]
fn bytes_that_no_clone_shows_outlast_a_checkpoint_but_not_a_wipe() {
    let (rig, content) = with_secret(&[16 * MIB], 1, 50_000);
    rig.set_keep(Keep::Off).unwrap();
    let part = rig.make("part", Kind::File);
    rig.copy_range(rig.present(), rig.id(SECRET), 1001, part, 0, 333).unwrap();
    rig.save(SECRET, b"");
    rig.checkpoint().unwrap();
    assert!(by_any_key(&rig, NO_DIGESTS).tokens == tokens_in(&content).collect());
    wipe(&rig, &[SECRET.as_bytes()]);
    assert!(by_any_key(&rig, NO_DIGESTS).tokens == tokens_in(&content[1001..1334]).collect());
    assert_eq!(rig.cat("part"), content[1001..1334]);
}

#[test]
fn no_digest_of_the_content_stays_with_the_file_or_a_former_clone() {
    let (rig, content) = with_secret(&[16 * MIB], 1, 5000);
    let digests = BTreeSet::from([blake3::hash(&content).into()]);
    rig.copy(SECRET, "clone");
    for path in [SECRET, "clone"] {
        rig.present().digest(rig.id(path), Algorithm::Blake3, &mut go_on).unwrap();
    }
    rig.save("clone", b"something else");
    rig.drop_history();
    assert_eq!(by_any_key(&rig, &digests).digests, digests);
    wipe(&rig, &[SECRET.as_bytes()]);
    assert!(by_any_key(&rig, &digests).is_empty());
}

#[test]
fn a_replaced_version_that_is_still_open_goes_too() {
    for keep in [Keep::Forever, Keep::Off] {
        let (rig, _) = with_secret(&[16 * MIB], 1, 5000);
        rig.set_keep(keep).unwrap();
        rig.hold(rig.id(SECRET));
        rig.save("draft", b"harmless");
        rig.mv("draft", SECRET);
        let unrelated = rig.save("unrelated", b"still in use");
        rig.hold(unrelated);
        rig.rm("unrelated");
        rig.drop_history();
        wipe(&rig, &[SECRET.as_bytes()]);
        assert!(by_any_key(&rig, NO_DIGESTS).is_empty());
        assert_eq!(rig.present().read(unrelated, 0, 99).unwrap(), b"still in use");
    }
}

#[test]
fn a_deleted_file_that_is_still_open_goes_with_any_path_above_it() {
    for (removed, wiped) in [("a/b/file", "a/b/file"), ("a/b/file", "a"), ("a/b", "a"), ("a", "a")] {
        let (rig, _) = with_secret(&[16 * MIB], 1, 5000);
        rig.set_keep(Keep::Off).unwrap();
        ["a", "a/b"].into_iter().for_each(|path| _ = rig.make(path, Kind::Directory));
        rig.mv(SECRET, "a/b/file");
        rig.hold(rig.id("a/b/file"));
        rig.rm(removed);
        rig.drop_history();
        assert!(!by_any_key(&rig, NO_DIGESTS).is_empty());
        assert_eq!(wipe(&rig, &[wiped.as_bytes()]).paths[0], wiped.as_bytes());
        assert!(by_any_key(&rig, NO_DIGESTS).is_empty());
        rig.assert_clean();
    }
}

#[test]
fn a_snapshot_from_just_before_a_clone_keeps_nothing_of_it() {
    for len in [32, 5000] {
        let (rig, _) = with_secret(&[16 * MIB], 1, len);
        ["tree", "tree/inner"].into_iter().for_each(|path| _ = rig.make(path, Kind::Directory));
        rig.mv(SECRET, &format!("tree/inner/{SECRET}"));
        rig.save("tree/moved", b"as it was");
        rig.snapshot("s").unwrap();
        rig.copy("tree", "clone");
        rig.mv("tree/moved", "moved");
        rig.save("moved", b"as it is");
        rig.rm("clone");
        let then = rig.view(&Point::Snapshot("s".into())).unwrap();
        rig.drop_history();
        rig.rm("tree/inner");
        wipe(&rig, &[b"tree/inner"]);
        assert!(by_any_key(&rig, NO_DIGESTS).is_empty());
        assert_eq!(then.read(then.follow(b"moved").unwrap().id, 0, 99).unwrap(), b"as it was");
        rig.assert_clean();
    }
}

#[test]
fn a_file_that_outlived_a_wipe_of_its_name_can_be_wiped_after_history_has_let_go() {
    for len in [32, 5000] {
        let (rig, _) = with_secret(&[16 * MIB], 1, len);
        rig.snapshot("s").unwrap();
        rig.mv(SECRET, "renamed");
        rig.save("renamed", b"harmless");
        rig.drop_history();
        let cuts = cuts_during(&rig, 1, || _ = wipe(&rig, &[SECRET.as_bytes()]));
        for devices in cuts {
            let rig = rig.bench.fork().open(devices, true).unwrap();
            let again = |path: &str| drop(rig.wipe(&[path.as_bytes()], false, &mut |_| {}, &mut go_on));
            again(SECRET);
            rig.rm("renamed");
            rig.drop_history();
            again("renamed");
            assert!(by_any_key(&rig, NO_DIGESTS).is_empty());
        }
    }
}

#[test]
fn copies_of_small_and_empty_files_are_named_even_if_only_history_has_them() {
    for len in [0, 32] {
        let (rig, _) = with_secret(&[16 * MIB], 1, len);
        rig.copy(SECRET, "deleted");
        rig.copy("deleted", "second-hand");
        rig.rm("deleted");
        rig.save("unrelated", b"x");
        rig.copy("unrelated", "unrelated-too");
        assert_eq!(wipe(&rig, &[SECRET.as_bytes()]).stays, [&b"deleted"[..], b"second-hand"]);
    }
}

#[test]
fn a_wipe_that_resumes_without_a_device_costs_no_survivor_its_data() {
    let (rig, content) = with_secret(&[16 * MIB; 2], 1, 400_000);
    rig.copy(SECRET, "clone");
    let mut kept = content.clone();
    for offset in (0..content.len() - 4096).step_by(1 << 16) {
        rig.write(rig.id("clone"), offset as u64, &[7; 4096]).unwrap();
        kept[offset..][..4096].fill(7);
    }
    rig.drop_history();
    let cuts = cuts_during(&rig, 1, || _ = wipe(&rig, &[SECRET.as_bytes()]));
    let is_wiping = |devices: &Vec<_>| {
        let halves = devices.chunks(1).map(from_outside);
        halves.into_iter().all(|half| State::newest(&half).summary.is_wiping)
    };
    let devices = cuts.into_iter().find(is_wiping).unwrap();
    let bench = rig.bench.fork();
    bench.clone().open(devices[..1].to_vec(), true).unwrap().close().unwrap();
    let rig = bench.open(devices, true).unwrap();
    assert!(rig.cat("clone") == kept);
    let loot = by_any_key(&rig, NO_DIGESTS);
    assert!(!loot.has_name && loot.tokens == tokens_in(&kept).collect());
}

#[test]
fn a_wipe_on_a_full_volume_is_final_too() {
    let (rig, content) = with_secret(&[8 * MIB], 1, 500_000);
    rig.copy(SECRET, "clone");
    (0..500_000).step_by(1 << 16).for_each(|at| rig.write(rig.id("clone"), at, &[7; 160]).unwrap());
    // The clone's own past would stay, and it is too small for any write to push it out.
    rig.drop_history();
    let (filler, mut random) = (rig.make("filler", Kind::File), StdRng::seed_from_u64(2));
    let mut noise = || Vec::from_iter((0..16 << 10).map(|_| random.random::<u8>()));
    while rig.append(filler, &noise()).is_ok() {}
    let kept = rig.cat("clone");
    assert!(kept != content);
    wipe(&rig, &[SECRET.as_bytes()]);
    let loot = by_any_key(&rig, NO_DIGESTS);
    assert!(!loot.has_name && loot.tokens == tokens_in(&kept).collect() && rig.cat("clone") == kept);
}

/// One step in the life of a document at `path`: a save of some kind, a swap file, a rename, or history giving way.
fn edit_or_forget(rig: &Rig, random: &mut StdRng, path: &mut String, step: u32) {
    let len = *[32, 3000, 40_000].choose(random).unwrap();
    let (content, directory) = (secret(random, len, false), *["papers", "letters"].choose(random).unwrap());
    match random.random_range(0..12) {
        0 | 1 => _ = rig.save(path, &content),
        2..5 => {
            rig.save(&format!("{path}.tmp"), &content);
            rig.mv(&format!("{path}.tmp"), path);
        }
        5 | 6 => {
            rig.mv(path, &format!("{path}~"));
            rig.save(path, &content);
            rig.rm(&format!("{path}~"));
        }
        7 => {
            let swap = format!("{}.swp", path.replace('/', "/."));
            rig.save(&swap, &content);
            rig.snapshot(&format!("with-swap-{step}")).unwrap();
            rig.rm(&swap);
        }
        8 => {
            let renamed = format!("{directory}/{SECRET}-{step}");
            rig.mv(&std::mem::replace(path, renamed), path);
        }
        9 => _ = rig.snapshot(&format!("snapshot-{step}")).unwrap(),
        10 => [Some(Keep::Off), None].into_iter().for_each(|keep| rig.set_keep_of(directory.as_bytes(), keep).unwrap()),
        _ => {
            let mut housekeeping = rig.housekeeping().unwrap();
            for limit in [HistoryLimit::Bytes(random.random_range(1..60_000)), HistoryLimit::All] {
                housekeeping.history = limit;
                rig.set_housekeeping(housekeeping).unwrap();
                rig.upkeep().unwrap();
            }
        }
    }
}

#[test]
fn a_wipe_ends_a_document_whose_history_has_gaps() {
    let mut with_gaps = 0;
    for seed in seeds(12) {
        let (rig, mut random) = (Rig::new(&[32 * MIB], Settings::default()), StdRng::seed_from_u64(seed));
        ["papers", "letters"].into_iter().for_each(|path| _ = rig.make(path, Kind::Directory));
        let mut path = format!("papers/{SECRET}");
        rig.save(&path, &secret(&mut random, 5000, false));
        rig.save("papers/plain", b"a bystander");
        (0..60).for_each(|step| edit_or_forget(&rig, &mut random, &mut path, step));
        let is_dropped = |view: View| matches!(view.follow(path.as_bytes()), Err(Error::Dropped { .. }));
        with_gaps += u32::from(rig.kept().any(is_dropped));
        if seed % 3 == 2 {
            rig.rm(&path);
        }
        rig.checkpoint().unwrap();
        assert!(!by_any_key(&rig, NO_DIGESTS).tokens.is_empty());
        assert!(wipe(&rig, &[path.as_bytes()]).stays.is_empty());
        assert!(by_pointers(&rig.devices, NO_DIGESTS).is_empty() && by_any_key(&rig, NO_DIGESTS).is_empty());
        assert_eq!(rig.cat("papers/plain"), b"a bystander");
        rig.assert_clean();
    }
    assert!(with_gaps > 0);
}
