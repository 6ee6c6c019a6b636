//! What each release stored still opens, whole, and can be written to. `tests/fixtures/make` says what they hold.

use cameleon_crypto::{Access, Passphrase};
use cameleon_pool::{OpenOptions, Pool};
use cameleon_volume::{InodeId, Kind, Options, Point, Revision, View};

use crate::harness::Site;
use crate::script::story_in;

const VERSIONS: [u32; 2] = [1, 2];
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
fn a_crashed_mirror_opens_with_its_history() {
    for site in VERSIONS.map(unpack) {
        open_write_and_reopen(&site, "--pool a.img,b.img --passfile pass main", || {
            assert_shows(&site, "mnt", "main");
            assert_shows(&site, "mnt/.cameleon/snapshots/first", "first");
            assert_shows(&site, "mnt/.cameleon/snapshots/second", "second");
            assert_shows(&site, "mnt/.cameleon/rev/$(cat stored/middle.rev)", "middle");
            site.sh("cameleon hash mnt/zstd | b3sum -c");
        });
    }
}

#[test]
fn hidden_and_unencrypted_volumes_open() {
    for site in VERSIONS.map(unpack) {
        open_write_and_reopen(&site, "--pool filled.img --protect pass clear", || assert_shows(&site, "mnt", "clear"));
        open_write_and_reopen(&site, "--pool filled.img --passfile pass --hidden diary", || {
            assert_shows(&site, "mnt", "diary")
        });
    }
}

#[test]
fn what_version_2_added_opens() {
    let site = unpack(2);
    site.sh("cameleon dump --pool later.img --passfile pass later outline --anonymous; grep -q section outline/structure.jsonl");
    open_write_and_reopen(&site, "--pool later.img --passfile stored/recovery.key later", || {
        site.sh("lsattr mnt/fixed | grep -q '^----i'; seq 3000 | cmp - mnt/set/file; printf %130d 2399 | cmp - mnt/holes/2399");
        site.run("cat mnt/brief/file?rev=$(cat stored/gap.rev)").exits(1).says("No data available");
        assert_eq!(site.json("cameleon info mnt/set --json")["preload"], true);
        assert_eq!(site.json("cameleon info mnt/brief --json")["keep"], "off");
    });
    let _mount = site.mount_on("mnt", "--pool later.img --passfile pass later");
    assert_shows(&site, "mnt", "later");
}

#[test]
fn a_bundle_opens_with_its_snapshots() {
    let site = unpack(2);
    site.sh("zstd -qdc stored/bundle.tar.zst | tar -x");
    open_write_and_reopen(&site, "--pool bundle --passfile pass bundled", || {
        assert_shows(&site, "mnt", "round-3");
        ["round-1", "round-2"]
            .iter()
            .for_each(|name| assert_shows(&site, &format!("mnt/.cameleon/snapshots/{name}"), name));
    });
}

/// Each path's attributes, extended attributes and the hash of its content.
fn contents(view: &View) -> Vec<String> {
    let (mut found, mut open) = (Vec::new(), vec![(Vec::new(), InodeId::ROOT)]);
    while let Some((path, id)) = open.pop() {
        let attributes = view.attributes(id).unwrap();
        let content = match attributes.kind {
            Kind::File => view.read(id, 0, usize::MAX).unwrap(),
            Kind::Symlink => view.read_link(id).unwrap(),
            _ => Vec::new(),
        };
        let xattrs = Vec::from_iter(
            view.xattr_names(id).unwrap().into_iter().map(|name| (view.xattr(id, &name).unwrap(), name)),
        );
        found.push(format!("{} {attributes:?} {xattrs:?} {}", path.escape_ascii(), blake3::hash(&content)));
        let entries =
            if attributes.kind == Kind::Directory { view.entries(id, None, usize::MAX).unwrap() } else { Vec::new() };
        open.extend(entries.into_iter().map(|entry| ([&path[..], b"/", &entry.name].concat(), entry.inode)));
    }
    found
}

#[test]
fn an_upgrade_keeps_every_file_of_every_revision_and_snapshot() {
    let (site, passphrase) = (unpack(1), Passphrase::from_text(b"fixture").unwrap());
    site.sh("mkdir old; cp *.img old; cameleon pool upgrade --pool a.img,b.img < pass; cameleon pool upgrade --pool filled.img --protect pass");
    for (images, name, options) in [
        ("a.img,b.img", "main", "--passfile pass"),
        ("filled.img", "diary", "--passfile pass --hidden"),
        ("filled.img", "clear", "--protect pass"),
    ] {
        site.mount_on("mnt", &format!("--pool {images} {options} {name}")).unmount();
        let [old, new] = ["old/", ""].map(|directory| {
            let paths = Vec::from_iter(images.split(',').map(|image| site.join(format!("{directory}{image}"))));
            let pool = Pool::open(&paths, OpenOptions::default()).unwrap();
            let mut access = Access::listed(&pool, name, Some(&passphrase).filter(|_| name != "clear"));
            access.hidden = name == "diary";
            access.open(false, Options::default()).unwrap()
        });
        assert_eq!([&old, &new].map(|volume| volume.lease().format_version()), [1, 2]);
        assert_eq!((old.revision(), old.snapshots()), (new.revision(), new.snapshots()));
        let snapshots = old.snapshots().into_iter().map(|snapshot| Point::Snapshot(snapshot.name));
        // Only the main volume keeps its history for ever.
        let first = if name == "main" { 1 } else { old.revision().0 };
        for point in (first..=old.revision().0).map(|revision| Point::Revision(Revision(revision))).chain(snapshots) {
            assert_eq!(
                contents(&old.view(&point).unwrap()),
                contents(&new.view(&point).unwrap()),
                "{name} at {point:?}"
            );
        }
    }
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
fn streams_are_received() {
    for site in VERSIONS.map(unpack) {
        site.sh("cameleon mount --create --pool new.img --size 64M --passfile pass $CHEAP new mnt");
        site.sh("cameleon receive mnt --passfile pass < stored/first.age");
        assert_shows(&site, "mnt", "first");
        site.sh("cameleon receive mnt < stored/second.stream");
        assert_shows(&site, "mnt", "second");
        site.sh("cameleon unmount mnt");
    }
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
