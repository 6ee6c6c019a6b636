//! After a wipe, no cache and no open file shows what was wiped.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;

use rustix::fs::{self as sys, AtFlags};

use crate::client;
use crate::harness::Site;

#[test]
fn open_files_and_cached_names_lose_what_was_wiped() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("
        mkdir mnt/d; seq 30000 > mnt/d/secret; ln mnt/d/secret mnt/link; echo kept > mnt/d/other
        cameleon snapshot mnt s");
    let paths = ["d/secret", "link", "d/secret?snap=s", "d?snap=s/secret", ".cameleon/snapshots/s/link"];
    let files = paths.map(|path| File::open(mount.join(path)).unwrap());
    let directories = ["d", "d?snap=s"].map(|path| File::open(mount.join(path)).unwrap());
    let is_readable = |file: &File| file.read_at(&mut [0; 100], 0).is_ok_and(|len| len > 0);
    let is_named = |directory: &File| sys::statat(directory, "secret", AtFlags::empty()).is_ok();
    assert!(files.iter().all(is_readable) && directories.iter().all(is_named));
    let writer = File::options().write(true).open(mount.join("link")).unwrap();
    assert_eq!(site.sh("ls mnt/d 'mnt/d?snap=s' | grep -c secret"), "2");

    client(&mount).wipe(&[mount.join("d/secret")]).unwrap();

    assert!(!directories.iter().any(is_named));
    assert!(!files.iter().any(is_readable));
    assert!(writer.write_at(b"again", 0).is_err());
    for path in paths {
        assert!(fs::symlink_metadata(mount.join(path)).is_err(), "{path}");
    }
    assert_eq!(site.sh("ls mnt; ls mnt/d; ls 'mnt/d?snap=s'; cat mnt/d/other"), "d\nother\nother\nkept");
    drop((files, directories, writer));
    mount.unmount();
    site.sh("cameleon check --passfile pass vol");
}

#[test]
fn a_deleted_file_that_is_still_open_is_wiped_too() {
    let site = Site::new();
    let mount = site.mount();
    fs::write(mount.join("f"), "secret").unwrap();
    let file = File::open(mount.join("f")).unwrap();
    fs::remove_file(mount.join("f")).unwrap();
    assert_eq!(file.read_at(&mut [0; 6], 0).unwrap(), 6);
    client(&mount).wipe(&[mount.join("f")]).unwrap();
    assert_eq!(file.read_at(&mut [0; 6], 0).unwrap_or(0), 0);
}

#[test]
fn a_wipe_ends_transactions_and_their_copies() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("mkdir mnt/d; echo secret > mnt/d/f");
    let transaction = client(&mount).begin(mount.join("d")).unwrap();
    let copy = File::open(transaction.path().join("f")).unwrap();
    assert_eq!(copy.read_at(&mut [0; 6], 0).unwrap(), 6);
    client(&mount).wipe(&[mount.join("d/f")]).unwrap();
    assert_eq!(copy.read_at(&mut [0; 6], 0).unwrap_or(0), 0);
    assert!(!transaction.path().join("f").exists());
    assert!(transaction.commit().unwrap_err().message.contains("wipe"));
    assert_eq!(site.sh("ls mnt/d"), "");
}
