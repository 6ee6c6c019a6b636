//! What the kernel has cached must give way when a conduit changes files.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;

use crate::client;
use crate::harness::Site;

/// Fills every cache: names, missing names, listings, attributes, ACLs, link targets and pages.
const SURVEY: &str = "
    (cd mnt/d; ls -A . sub 2>&1; stat -c '%N %A %s %h %u' f link kind old new 2>&1; getfacl -n f
     getfattr -d f; cat f old new kind link 2>&1) || true";

const FIRST: &str = "
    mkdir -p sub; echo first > f; echo old > old; ln old sub/hard; ln -s f link; echo file > kind";

const SECOND: &str = "
    echo the second > f; chmod 600 f; setfacl -m u:77:r f; setfattr -n user.a -v b f; rm -r old sub kind
    echo new > new; ln -sf new link; mkdir kind";

#[test]
fn a_revert_and_its_undo_show_at_once() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(&format!("mkdir mnt/d; cd mnt/d; {FIRST}\ncameleon snapshot . first"));
    let first = site.sh(SURVEY);
    site.sh(&format!("cd mnt/d; {SECOND}\ncameleon snapshot . second"));
    let second = site.sh(SURVEY);
    for top in ["mnt/d", "mnt"] {
        assert_eq!(site.sh(&format!("cameleon revert {top} --to first > /dev/null\n{SURVEY}")), first);
        assert_eq!(site.sh(&format!("cameleon revert {top} --to second > /dev/null\n{SURVEY}")), second);
    }
}

#[test]
fn a_transaction_shows_at_once_and_not_before() {
    let site = Site::new();
    let mount = site.mount();
    site.sh(&format!("mkdir mnt/d; cd mnt/d; {FIRST}"));
    let first = site.sh(SURVEY);
    let transaction = client(&mount).begin(mount.join("d")).unwrap();
    let private = transaction.path().to_owned();
    site.sh(&format!("cd {}; {SECOND}", private.display()));
    assert_eq!(site.sh(SURVEY), first);
    transaction.commit().unwrap();
    assert!(!private.exists());
    let cached = site.sh(SURVEY);
    assert!(cached.contains("the second"));
    mount.unmount();
    let _mount = site.mount();
    assert_eq!(site.sh(SURVEY), cached);
}

#[test]
fn put_clone_and_receive_replace_a_cached_absence() {
    let site = Site::new();
    let _mount = site.mount();
    let script = "
        mkdir mnt/from mnt/to; ls mnt/from mnt/to > /dev/null
        for name in from/put from/clone to/put; do test ! -e mnt/$name; done
        echo text | cameleon put mnt/from/put > /dev/null; cameleon clone mnt/from/put mnt/from/clone > /dev/null
        cameleon snapshot mnt s > /dev/null; cameleon send mnt/from --to s --plain > stream
        cameleon snapshot mnt --delete s > /dev/null; cameleon receive mnt/to < stream > /dev/null
        ls mnt/to; cat mnt/from/put mnt/from/clone mnt/to/put";
    assert_eq!(site.sh(script), "clone\nput\ntext\ntext\ntext");
}

#[test]
fn open_files_read_and_append_to_what_a_revert_left() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("echo short > mnt/f; cameleon snapshot mnt s; echo very much longer > mnt/f");
    let mut file = File::options().read(true).append(true).open(mount.join("f")).unwrap();
    let mut start = [0; 5];
    file.read_exact_at(&mut start, 0).unwrap();
    site.sh("cameleon revert mnt/f --to s");
    file.write_all(b"tail").unwrap();
    file.read_exact_at(&mut start, 0).unwrap();
    assert_eq!(&start, b"short");
    assert_eq!(fs::read(mount.join("f")).unwrap(), b"short\ntail");
}

#[test]
fn changed_mapped_pages_go_before_a_revert_and_not_over_it() {
    let site = Site::new();
    let mount = site.mount();
    site.sh(r#"
        echo original > mnt/f; cameleon snapshot mnt s; echo replaced > mnt/f
        python3 - <<'END'
import json, mmap, subprocess
with open("mnt/f", "r+b") as file, mmap.mmap(file.fileno(), 0) as pages:
    pages[0:3] = b"MAP"
    outcome = json.loads(subprocess.check_output("cameleon revert mnt/f --to s --json", shell=True))
    assert pages[:] == b"original\n", pages[:]
    assert open(f"mnt/f?rev={outcome['undo']}").read() == "MAPlaced\n"
END"#);
    mount.unmount();
    let _mount = site.mount();
    assert_eq!(site.sh("cat mnt/f"), "original");
}
