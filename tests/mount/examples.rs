//! Runs the programs in `examples/`.

use std::path::Path;
use std::process::Command;

use crate::harness::{BINARY, Site};

const SOURCES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples");

/// A plain `cargo test` has built the example. `cargo test --test mount` has not.
fn built(name: &str) -> String {
    let path = Path::new(BINARY).with_file_name("examples").join(name);
    if !path.exists() {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "--examples"]).args((!cfg!(debug_assertions)).then_some("--release"));
        assert!(cargo.current_dir(SOURCES).status().unwrap().success());
    }
    format!("'{}'", path.display())
}

#[test]
fn library() {
    let site = Site::empty();
    let printed = site.sh(&format!("{} disk1 < pass", built("library")));
    assert_eq!(printed, "now: final words\nthen: first draft\nreverted: first draft");
    let _mount = site.mount();
    assert_eq!(site.sh("cat mnt/notes"), "first draft");
}

#[test]
fn undo() {
    let site = Site::new();
    let _mount = site.mount();
    assert_eq!(
        site.sh(&format!("{} mnt; ls mnt", built("undo"))),
        "letter: Dear Sir\ncopy: Hey you\nbefore the revert: Hey you\nafter the wipe: gone"
    );
}

#[test]
fn transfers_that_race_lose_nothing() {
    let site = Site::new();
    let _mount = site.mount();
    let transfer = format!("{} mnt/bank a b", built("transfer"));
    site.sh(&format!(
        "mkdir mnt/bank; echo 100 > mnt/bank/a; echo 0 > mnt/bank/b
         seq 12 | xargs -P 4 -n 1 {transfer}"
    ));
    site.run(&format!("{transfer} 23")).exits(1).says("not enough");
    assert_eq!(site.sh("cat mnt/bank/a mnt/bank/b"), "22\n78");
}

#[test]
fn shell() {
    let site = Site::new();
    let _mount = site.mount();
    let outcome = site.run(&format!("'{SOURCES}/conduit.sh' mnt")).exits(0);
    outcome.prints("first\nsecond\nfirst try: {\"result\":{}}\n").prints("no_such_point");
}
