//! Reverts and puts while other programs read and write.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use cameleon_conduit::Point;

use crate::client;
use crate::harness::{Mount, Site, long_run};

/// The conduit promises a whole state to those who close a file within 500 ms of opening it.
const PROMPT: Duration = Duration::from_millis(450);

fn state(letter: u8) -> Vec<u8> {
    vec![letter; if letter == b'a' { 300_000 } else { 70_001 }]
}

/// Makes the snapshots `a` and `b`, in which `d/f` differs in every byte and `d` in its names.
fn two_states(mount: &Mount) {
    fs::create_dir(mount.join("d")).unwrap();
    fs::write(mount.join("d/f"), state(b'a')).unwrap();
    fs::create_dir(mount.join("d/only a")).unwrap();
    client(mount).snapshot(Some("a")).unwrap();
    fs::write(mount.join("d/f"), state(b'b')).unwrap();
    fs::rename(mount.join("d/only a"), mount.join("d/only b")).unwrap();
    client(mount).snapshot(Some("b")).unwrap();
}

/// Alternates between the two states while each of `others` runs again and again.
fn race(mount: &Mount, others: &[&(dyn Fn() + Sync)], after_each: impl Fn(u8)) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Relaxed);
        }
    }
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        let _stop = Stop(&is_over);
        for other in others {
            scope.spawn(|| {
                while !is_over.load(Ordering::Relaxed) {
                    other();
                }
            });
        }
        for round in 0..if long_run() { 3000 } else { 90 } {
            let letter = [b'a', b'b'][round % 2];
            let point = Point::Snapshot(char::from(letter).into());
            match round % 3 {
                0 => client(mount).revert(mount.join("d"), &point),
                1 => client(mount).revert(mount.join("d/f"), &point),
                _ => client(mount).put(mount.join("d/f"), &state(letter)[..]),
            }
            .unwrap();
            after_each(letter);
        }
    });
}

#[test]
fn readers_see_one_state_or_the_other() {
    let site = Site::new();
    let mount = site.mount();
    two_states(&mount);
    let read = || {
        let start = Instant::now();
        let content = fs::read(mount.join("d/f")).unwrap();
        let is_whole = content == state(b'a') || content == state(b'b');
        assert!(is_whole || start.elapsed() > PROMPT, "a mix of {} bytes", content.len());
    };
    let list = || {
        let names = fs::read_dir(mount.join("d")).unwrap().map(|entry| entry.unwrap().file_name());
        let names: Vec<_> = names.collect();
        assert!(names == ["f", "only a"] || names == ["f", "only b"], "{names:?}");
    };
    race(&mount, &[&read, &read, &list], |letter| {
        assert_eq!(mount.join("d/f").metadata().unwrap().len(), state(letter).len() as u64);
        assert!(fs::read(mount.join("d/f")).unwrap() == state(letter));
    });
}

#[test]
fn writers_neither_deadlock_nor_leave_the_caches_wrong() {
    let site = Site::new();
    let mount = site.mount();
    two_states(&mount);
    let file = File::options().read(true).write(true).open(mount.join("d/f")).unwrap();
    let pause = || thread::sleep(Duration::from_micros(200));
    let overwrite = || {
        file.write_all_at(&[b'w'; 10_000], 4000).unwrap();
        file.read_exact_at(&mut [0; 4000], 0).ok();
        pause();
    };
    let append = || {
        File::options().append(true).open(mount.join("d/f")).unwrap().write_all(b"+").unwrap();
        pause();
    };
    // A revert may take any of these names away at any moment.
    let shuffle = || {
        let _ = fs::write(mount.join("d/new"), "new");
        let _ = fs::rename(mount.join("d/new"), mount.join("d/only a/moved"));
        pause();
    };
    race(&mount, &[&overwrite, &append, &shuffle], |_| ());
    drop(file);
    let survey = "cd mnt; find . -printf '%p %s %T@\\n' | sort; cksum d/f";
    let cached = site.sh(survey);
    mount.unmount();
    site.sh("cameleon check --passfile pass vol");
    let _mount = site.mount();
    assert_eq!(site.sh(survey), cached);
}
