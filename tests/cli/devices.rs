//! A pool that loses a disk, grows and shrinks.

use crate::harness::Site;
use crate::rot::Watched;

const FILES: &str = "
    mkdir mnt/d; head -c 6M /dev/urandom > mnt/noise; for n in $(seq 50); do seq $n 9999 > mnt/d/$n; done
    cameleon snapshot mnt first
    rm mnt/d/1*; echo more >> mnt/noise
    mkdir expected; cp -a mnt expected/now; cp -a mnt/.cameleon/snapshots/first expected";
const COMPARE: &str = "diff -r expected/now mnt; diff -r expected/first mnt/.cameleon/snapshots/first";

/// Rot one disk, scrub, destroy the other, mount degraded, replace it, and compare everything.
fn survive_losing_a_disk(mut site: Site) {
    site.use_pool(&["disk1", "disk2"]);
    site.sh("cameleon pool create; cameleon volume create vol $CHEAP < pass");
    let first = Watched::start(&site.join("disk1"));
    let mount = site.mount();
    site.sh(FILES);
    mount.unmount();

    first.rot_largest_write(7);
    site.run("cameleon check vol < pass").exits(13).says("scrub");
    let mount = site.mount();
    let scrub = site.json("cameleon scrub mnt --json");
    assert!(scrub["repaired"].as_u64() > Some(0) && scrub["lost"] == serde_json::json!([]), "{scrub}");
    assert_eq!(site.json("cameleon scrub mnt --json")["repaired"], 0);
    mount.unmount();
    assert!(site.json("cameleon pool status --json")["devices"][0]["errors"].as_u64() > Some(0));

    site.sh("dd if=/dev/zero of=disk2 bs=1M count=96 conv=notrunc,fsync");
    site.run("cameleon mount vol mnt < pass").exits(1).says("--degraded");
    site.run("cameleon pool status").exits(0).prints("missing").prints("pool replace");
    let mount = site.mount_with("--degraded");
    site.sh(COMPARE);
    site.sh("echo degraded | tee mnt/later > expected/now/later");
    site.run("cameleon wipe mnt/later --yes").exits(1).says("replace");
    mount.unmount();

    site.sh("cameleon pool replace --pool disk1 disk3 < pass; cameleon pool replace --pool disk1 disk3 < pass");
    site.sh("cameleon check --pool disk3,disk1 vol < pass");
    site.use_pool(&["disk3"]);
    site.sh("dd if=/dev/zero of=disk1 bs=1M count=96 conv=notrunc,fsync");
    let mount = site.mount_with("--degraded --read-only");
    site.sh(COMPARE);
    mount.unmount();
}

#[test]
fn images_survive_losing_a_disk() {
    let site = Site::empty();
    site.sh("truncate -s 96M disk1 disk2 disk3");
    survive_losing_a_disk(site);
}

#[test]
fn loop_devices_survive_losing_a_disk() {
    let site = Site::empty();
    for name in ["disk1", "disk2", "disk3"] {
        site.loop_device(name, "96M");
    }
    survive_losing_a_disk(site);
}

#[test]
fn a_device_that_was_away_is_stale_until_it_has_caught_up() {
    let site = Site::with_volume(2, "96M", "");
    let mount = site.mount_with("--pool disk1 --degraded");
    site.sh(FILES);
    mount.unmount();
    site.run("cameleon pool status").exits(0).prints("stale");
    let mount = site.mount();
    site.sh("cameleon scrub mnt");
    mount.unmount();
    assert_eq!(site.json("cameleon pool status --json")["devices"][1]["state"], "online");
    let _mount = site.mount_with("--pool disk2 --degraded --read-only");
    site.sh(COMPARE);
}

#[test]
fn halves_that_were_each_written_alone_are_refused() {
    let site = Site::with_volume(2, "96M", "");
    site.sh("for half in disk1 disk2; do cameleon mount --pool $half --degraded vol mnt < pass; touch mnt/$half; cameleon unmount mnt; done");
    site.run("cameleon mount vol mnt < pass").exits(1).says("--degraded").says("replace");
    site.sh("
        cameleon pool replace --pool disk1 disk2 --force < pass
        cameleon check vol < pass
        cameleon dump vol out < pass; test $(ls out) = disk1");
}

#[test]
fn a_mounted_volume_takes_up_added_and_grown_space() {
    let site = Site::with_volume(1, "64M", "--copies 1");
    let mount = site.mount();
    site.sh("
        head -c 70M /dev/urandom > noise
        cameleon pool grow disk1 --size 128M; cp noise mnt/a
        cameleon pool add disk2 --size 128M --tier slow; cameleon pool add disk2 --size 128M --tier slow
        cp noise mnt/b");
    site.run("cameleon pool grow --pool disk1,disk2 disk1 --size 64M").exits(1).says("shrink");
    for (tier, pinned) in [("slow", Some("slow")), ("auto", None)] {
        site.sh(&format!("echo x > mnt/c; cameleon set mnt/c tier={tier}"));
        assert_eq!(site.json("cameleon info mnt/c --json")["tier"].as_str(), pinned);
    }
    mount.unmount();
    let status = site.json("cameleon pool status --pool disk1,disk2 --json");
    assert_eq!(status["devices"][1]["tier"], "slow");
    site.sh("cameleon dump --pool disk2,disk1 vol out < pass; cmp noise out/a; cmp noise out/b");
}

#[test]
fn remove_goes_volume_by_volume_and_erases_the_device() {
    let mut site = Site::with_volume(3, "96M", "");
    site.sh(
        "echo second > pass2; cameleon volume create two $CHEAP < pass2; cameleon volume create three $CHEAP < pass",
    );
    let mount = site.mount();
    site.sh(FILES);
    mount.unmount();
    site.run("echo wrong | cameleon pool remove disk2").exits(12);
    site.run("cameleon pool remove disk2 < pass").exits(1).says("volume two").says("same command");
    site.run("cameleon pool status").exits(0).prints("leaving");
    site.sh("cameleon pool remove disk2 < pass2");
    site.run("cameleon pool status --pool disk2").exits(1);

    site.use_pool(&["disk1", "disk3"]);
    site.sh("cameleon check vol < pass; cameleon check two < pass2; cameleon check three < pass");
    let _mount = site.mount();
    site.sh(COMPARE);
}

#[test]
fn remove_refuses_before_it_starts_when_the_data_would_not_fit() {
    for (options, cause) in [("--copies 2", "copies"), ("--copies 1", "space")] {
        let site = Site::with_volume(2, "64M", options);
        let mount = site.mount();
        site.run("cat /dev/urandom > mnt/flood").exits(1);
        mount.unmount();
        site.run("cameleon pool remove disk2 < pass").exits(1).says(cause);
        assert_eq!(site.json("cameleon pool status --json")["devices"][1]["state"], "online");
        let replace = "cameleon pool replace new --size 128M --old disk2 < pass";
        site.run(replace).exits(0).prints("destroyed the keys");
        site.run(replace).exits(0).prints("nothing is left");
        site.sh("cameleon check --pool disk1,new vol < pass");
    }
}
