//! `?rev=`, `?snap=`, `?at=` and `.cameleon`.

use std::fs::{self, File};
use std::io::Read;

use cameleon_conduit::Point;
use rustix::io::Errno;

use crate::harness::Site;
use crate::{client, errno};

#[test]
fn each_suffix_shows_the_past_also_of_deleted_and_renamed_files() {
    let site = Site::new();
    let mount = site.mount();
    let then = site.sh("
        mkdir mnt/d mnt/e; echo one | tee mnt/d/f mnt/e/f mnt/e/gone mnt/saved > /dev/null
        cameleon snapshot mnt s > /dev/null; echo rev=$(cameleon rev mnt) at=$(date -u +%FT%T.%NZ) snap=s
        rm -r mnt/d mnt/e/gone; mv mnt/e mnt/moved; echo two > mnt/moved/f; sed -i s/one/two/ mnt/saved");
    mount.unmount();
    let mount = site.mount();
    for point in then.split(' ') {
        for path in ["d?#/f", "moved/f?#", "moved/gone?#", "moved?#/gone", "saved?#", "?#/e/f"] {
            let path = path.replace('#', point);
            assert_eq!(fs::read_to_string(mount.join(&path)).ok().as_deref(), Some("one\n"), "{path}");
        }
    }
    assert_eq!(site.sh("ls -A mnt"), "moved\nsaved");
}

#[test]
fn a_name_that_leads_nowhere_is_missing_only_until_it_does() {
    let site = Site::new();
    let mount = site.mount();
    fs::write(mount.join("f"), "old").unwrap();
    for name in ["f?snap=s", "f?rev=999", "f?rev=1", "f?at=1990-01-01", ".cameleon/snapshots/s", ".cameleon/rev/x"] {
        assert_eq!(errno(fs::metadata(mount.join(name))), Errno::NOENT, "{name}");
    }
    fs::write(mount.join("f?snap=real"), "real").unwrap();
    site.sh("cameleon snapshot mnt s; cameleon snapshot mnt real");
    assert_eq!(site.sh("cat 'mnt/f?snap=s' mnt/.cameleon/snapshots/s/f 'mnt/f?snap=real'"), "oldoldreal");
    site.sh("cameleon snapshot mnt --delete s");
    assert_eq!(errno(fs::metadata(mount.join("f?snap=s"))), Errno::NOENT);
    assert_eq!(site.sh("ls mnt/.cameleon/snapshots"), "real");
}

#[test]
fn ordinary_tools_copy_a_past_tree_whole() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("
        mkdir -p source/sub/many; cd source; (cd sub/many; seq 300 | xargs touch)
        head -c 1M /dev/urandom > noise; truncate -s 9M sparse; echo text > sub/f; ln sub/f hard
        ln -s sub/f soft; mkfifo pipe; chown 12:34 noise; chmod 2750 sub; setfattr -n user.a -v b sub/f
        setfacl -m u:77:r noise; cd ..; cp -a source mnt/tree; cameleon snapshot mnt s
        chmod 777 mnt/tree/sub; echo more >> mnt/tree/hard; rm -r mnt/tree/noise mnt/tree/sub/many");
    mount.unmount();
    let _mount = site.mount();
    let differences = site.sh("
        past='mnt/tree?snap=s'; mkdir by-tar
        cp -a $past by-cp; cp -a $past mnt/by-cp; rsync -aHAX mnt/.cameleon/snapshots/s/tree/ by-rsync
        tar -C $past --format=posix --xattrs --acls -c . | tar -C by-tar --xattrs --acls -x
        for copy in $past by-cp mnt/by-cp by-rsync by-tar; do
            diff -r --exclude pipe source $copy; rsync -naHAXci --delete source/ $copy
            test $copy/hard -ef $copy/sub/f
        done");
    assert_eq!(differences, "");
    site.run("diff -r 'mnt/tree?snap=s' mnt/tree").exits(1).prints("> more");
}

#[test]
fn the_past_cannot_be_changed() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh("mkdir mnt/d; echo one > mnt/d/f; echo live > mnt/g; cameleon snapshot mnt s");
    for change in [
        "echo x > 'd/f?snap=s'",
        "echo x >> 'd?snap=s/f'",
        "rm 'd/f?snap=s'",
        "rm 'd?snap=s/f'",
        "rmdir 'd?snap=s'",
        "touch 'd?snap=s/new'",
        "chmod 0 'd/f?snap=s'",
        "setfattr -n user.a 'd/f?snap=s'",
        "mv g 'd?snap=s/'",
        "mv 'd/f?snap=s' h",
        "mkdir .cameleon/snapshots/new",
        "echo x > .cameleon/stats",
    ] {
        site.run(&format!("cd mnt; {change}")).exits(1).says("Read-only file system");
    }
    assert_eq!(site.sh("cat 'mnt/d/f?snap=s' mnt/d/f mnt/g"), "one\none\nlive");
}

#[test]
fn only_an_open_past_file_keeps_its_revision() {
    let site = Site::new();
    let mount = site.mount();
    let rev = site.sh("head -c 8M /dev/urandom | tee noise > mnt/f; cameleon rev mnt; rm mnt/f");
    let mut past = File::open(mount.join(format!("f?rev={rev}"))).unwrap();
    let used_after_gc = || {
        client(&mount).gc(Some(&Point::Now)).unwrap();
        client(&mount).stats().unwrap().used_bytes
    };
    assert!(used_after_gc() >= 8 << 20);
    let mut content = Vec::new();
    past.read_to_end(&mut content).unwrap();
    assert!(content == fs::read(site.join("noise")).unwrap());
    drop(past);
    crate::harness::wait_until("the space is free", || used_after_gc() < 4 << 20);
    assert_eq!(errno(File::open(mount.join(format!("f?rev={rev}")))), Errno::NOENT);
}

#[test]
fn the_figures_can_be_read_and_copied_as_a_file() {
    let site = Site::new();
    let _mount = site.mount();
    assert_eq!(site.sh("ls mnt/.cameleon"), "rev\nsnapshots\nstats\ntransactions");
    let files = "cp mnt/.cameleon/stats mnt/copy; awk '$1 == \"files\" { print $2 }' mnt/copy";
    assert_eq!(site.sh(&format!("touch mnt/a mnt/copy; {files}; touch mnt/b; {files}")), "2\n3");
}
