//! `kill -9` of a server under load: what remains is a prefix of the operations, no shorter than the last `fsync`.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};
use rustix::process::Signal;

use crate::harness::{Site, long_run};

const PAGE_BYTES: usize = 4096;

type Files = BTreeMap<String, Vec<u8>>;

/// Each is one request to the server, and so atomic.
enum Operation {
    Create(String),
    Write { name: String, offset: usize, bytes: Vec<u8> },
    Truncate(String, usize),
    Rename(String, String),
    Remove(String),
    Fsync,
}

impl Operation {
    fn choose(random: &mut StdRng, files: &Files) -> Operation {
        let [name, other] = [(); 2].map(|()| format!("file{}", random.random_range(0..12)));
        match random.random_range(0..40) {
            _ if !files.contains_key(&name) => Operation::Create(name),
            0 => Operation::Fsync,
            1..3 => Operation::Remove(name),
            3..6 => Operation::Rename(name, other),
            6..9 => Operation::Truncate(name, random.random_range(0..100_000)),
            _ => {
                // The kernel may split a write that starts inside a page, or that ends inside a later one.
                let pages = random.random_range(0..8);
                let mut bytes =
                    vec![0; if pages == 0 { random.random_range(1..PAGE_BYTES) } else { pages * PAGE_BYTES }];
                random.fill_bytes(&mut bytes);
                Operation::Write { name, offset: random.random_range(0..24) * PAGE_BYTES, bytes }
            }
        }
    }

    fn perform(&self, root: &Path) -> io::Result<()> {
        let open = |name| File::options().write(true).open(root.join(name));
        match self {
            Operation::Create(name) => File::create_new(root.join(name)).map(drop),
            Operation::Write { name, offset, bytes } => open(name)?.write_all_at(bytes, *offset as u64),
            Operation::Truncate(name, len) => open(name)?.set_len(*len as u64),
            Operation::Rename(from, to) => fs::rename(root.join(from), root.join(to)),
            Operation::Remove(name) => fs::remove_file(root.join(name)),
            Operation::Fsync => File::open(root)?.sync_all(),
        }
    }

    fn model(&self, files: &mut Files) {
        match self {
            Operation::Create(name) => _ = files.insert(name.clone(), Vec::new()),
            Operation::Write { name, offset, bytes } => {
                let (content, end) = (files.get_mut(name).unwrap(), offset + bytes.len());
                content.resize(end.max(content.len()), 0);
                content[*offset..end].copy_from_slice(bytes);
            }
            Operation::Truncate(name, len) => files.get_mut(name).unwrap().resize(*len, 0),
            Operation::Rename(from, to) => {
                let content = files.remove(from).unwrap();
                files.insert(to.clone(), content);
            }
            Operation::Remove(name) => _ = files.remove(name),
            Operation::Fsync => {}
        }
    }
}

/// Works until the server dies. Returns the state at the last `fsync`, and all that was tried since.
fn work_until_killed(root: &Path, mut files: Files, random: &mut StdRng) -> (Files, Vec<Operation>) {
    let (mut synced, mut since) = (files.clone(), Vec::new());
    loop {
        let operation = Operation::choose(random, &files);
        operation.model(&mut files);
        match (operation.perform(root), operation) {
            (Ok(()), Operation::Fsync) => (synced, since) = (files.clone(), Vec::new()),
            (Ok(()), operation) => since.push(operation),
            (Err(error), operation) => {
                use io::ErrorKind::{ConnectionAborted, NotConnected};
                assert!(matches!(error.kind(), ConnectionAborted | NotConnected), "failed before the kill: {error}");
                since.push(operation);
                return (synced, since);
            }
        }
    }
}

fn read_files(root: &Path) -> Files {
    let entries = fs::read_dir(root).unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.file_name().into_string().unwrap(), fs::read(entry.path()).unwrap())).collect()
}

fn survive_kills(devices: usize) {
    let seed = std::env::var("CAMELEON_SEED").map_or(devices as u64, |seed| seed.parse().unwrap());
    let mut random = StdRng::seed_from_u64(seed);
    let site = Site::with_volume(devices, "256M", "");
    let (mut mount, mut files) = (site.mount(), Files::new());
    for round in 0..if long_run() { 200 } else { 8 } {
        let (delay, root) = (Duration::from_millis(random.random_range(20..600)), mount.path().to_owned());
        let (mut state, since) = std::thread::scope(|scope| {
            let worker = scope.spawn(|| work_until_killed(&root, files, &mut random));
            std::thread::sleep(delay);
            if round % 2 == 1 {
                // Races the kill against a checkpoint.
                scope.spawn(|| site.run("cameleon sync mnt"));
                std::thread::sleep(delay / 20);
            }
            mount.signal(Signal::KILL);
            worker.join().unwrap()
        });
        drop(mount);
        site.sh("cameleon check --passfile pass vol");
        mount = site.mount();
        files = read_files(mount.path());
        let is_a_prefix = state == files
            || since.iter().any(|operation| {
                operation.model(&mut state);
                state == files
            });
        assert!(is_a_prefix, "round {round} of CAMELEON_SEED={seed}: no state since the last fsync equals the volume");
    }
    assert!(!files.is_empty());
    mount.unmount();
}

#[test]
fn one_device_survives() {
    survive_kills(1);
}

#[test]
fn two_devices_survive() {
    survive_kills(2);
}
