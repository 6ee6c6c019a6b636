//! What each release stored still opens, whole, and can be written to. `tests/fixtures/make` says what they hold.

use crate::harness::Site;
use crate::script::story_in;

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");

/// A site with the images of one format version, and its other files under `stored`.
fn unpack(version: u32) -> Site {
    let site = Site::empty();
    site.sh(&format!(
        "ln -s '{FIXTURES}/{version}' stored; ln -s '{FIXTURES}/describe' .; echo fixture > pass
        for image in stored/*.img.zst; do zstd -qd $image -o $(basename $image .zst); done"
    ));
    site
}

#[track_caller]
fn assert_shows(site: &Site, tree: &str, recorded: &str) {
    site.sh(&format!("diff -a <(zstd -qdc stored/{recorded}.txt.zst) <(./describe {tree}) >&2"));
}

/// Compares before and after a change, read-only and writable, with a check at each end.
fn open_write_and_reopen(site: &Site, open: &str, compare: impl Fn()) {
    site.sh(&format!("cameleon check {open}"));
    let mount = site.mount_on("mnt", &format!("--read-only {open}"));
    compare();
    mount.unmount();
    let mount = site.mount_on("mnt", open);
    compare();
    site.sh("seq 20000 > mnt/added");
    mount.unmount();
    let mount = site.mount_on("mnt", open);
    site.sh("seq 20000 | cmp - mnt/added; rm mnt/added");
    compare();
    mount.unmount();
    site.sh(&format!("cameleon check {open}"));
}

#[test]
fn a_crashed_version_1_mirror_opens_with_its_history() {
    let site = unpack(1);
    open_write_and_reopen(&site, "--pool a.img,b.img --passfile pass main", || {
        assert_shows(&site, "mnt", "main");
        assert_shows(&site, "mnt/.cameleon/snapshots/first", "first");
        assert_shows(&site, "mnt/.cameleon/snapshots/second", "second");
        assert_shows(&site, "mnt/.cameleon/rev/$(cat stored/middle.rev)", "middle");
        site.sh("cameleon hash mnt/zstd | b3sum -c");
    });
}

#[test]
fn version_1_hidden_and_unencrypted_volumes_open() {
    let site = unpack(1);
    open_write_and_reopen(&site, "--pool filled.img --protect pass clear", || assert_shows(&site, "mnt", "clear"));
    open_write_and_reopen(&site, "--pool filled.img --passfile pass --hidden diary", || {
        assert_shows(&site, "mnt", "diary")
    });
}

#[test]
fn version_1_pools_are_upgraded_and_then_open_without_their_first_2_mib() {
    let site = unpack(1);
    let format = |pool: &str| site.json(&format!("cameleon pool status --pool {pool} --json"))["format"].clone();
    site.mount_on("mnt", "--pool a.img,b.img --passfile pass main").unmount();
    site.run("echo wrong | cameleon pool upgrade --pool a.img,b.img").exits(12);
    site.run("cameleon pool status --pool a.img,b.img").prints("Format 1").prints("pool upgrade");
    site.run("cameleon pool upgrade --pool a.img,b.img < pass").exits(0).prints("Upgraded");
    site.run("cameleon pool upgrade --pool a.img,b.img < pass").exits(0).prints("the newest");
    site.sh("cameleon pool upgrade --pool filled.img --protect pass");
    assert_eq!([format("a.img,b.img"), format("filled.img")], [2, 2]);
    site.sh("for image in *.img; do dd if=/dev/zero of=$image bs=1M count=2 conv=notrunc; done");
    for (open, recorded) in [
        ("--pool a.img,b.img --passfile pass main", "main"),
        ("--pool filled.img --passfile pass --hidden diary", "diary"),
        ("--pool filled.img --protect pass clear", "clear"),
    ] {
        let mount = site.mount_on("mnt", open);
        assert_shows(&site, "mnt", recorded);
        mount.unmount();
        site.sh(&format!("cameleon check {open}"));
    }
}

#[test]
fn version_1_streams_are_received() {
    let site = unpack(1);
    site.sh("cameleon mount --create --pool new.img --size 64M --passfile pass $CHEAP new mnt");
    site.sh("cameleon receive mnt --passfile pass < stored/first.age");
    assert_shows(&site, "mnt", "first");
    site.sh("cameleon receive mnt < stored/second.stream");
    assert_shows(&site, "mnt", "second");
    site.sh("cameleon unmount mnt");
}

#[test]
fn what_needs_a_newer_format_works_after_the_upgrade_that_is_advised() {
    story_in(
        &unpack(1),
        r#"
        volume=$(cameleon volume list --pool a.img,b.img --json | field 'it[0]["name"]')
        open() { cameleon mount --pool a.img,b.img "$volume" mnt < pass; }
        open; mkdir mnt/new; ends 1 'unmount it, and run' cameleon set mnt/new keep=off; cameleon unmount mnt
        ends 0 'brings it to the newest' cameleon pool status --pool a.img,b.img; $(advised) --pool a.img,b.img < pass
        open; cameleon set mnt/new keep=off"#,
    );
}
