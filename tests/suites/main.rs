//! Two outside test suites, run on a real mount. `tests/run` installs them.

#[path = "../harness/mod.rs"]
pub mod harness;

use harness::{Site, long_run};

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/suites");

#[test]
fn pjdfstest_finds_no_failure() {
    let site = Site::new();
    let mount = site.mount_with("--allow-other -o dev,suid");
    site.sh("chmod 755 mnt; mkdir mnt/suite other");
    let report = site.sh(&format!("pjdfstest -c '{HERE}/pjdfstest.toml' -p \"$PWD/mnt/suite\" -s \"$PWD/other\""));
    let summary = report.lines().last().unwrap();
    let count = |label: &str| -> u32 {
        let figure = summary.split([':', ',']).find_map(|part| part.trim().strip_suffix(label));
        figure.unwrap().trim().parse().unwrap()
    };
    println!("{summary}");
    assert_eq!(count("failed"), 0, "{report}");
    // ext4 passes one more, which needs a LINK_MAX that the C library does not know for FUSE.
    assert!(count("passed") >= 384, "more were skipped than expected:\n{report}");
    mount.unmount();
    site.sh("cameleon check --passfile pass vol");
}

#[test]
fn fsx_finds_no_wrong_byte() {
    let (seeds, operations) = if long_run() { (20, 100_000) } else { (2, 5_000) };
    let site = Site::new();
    let mount = site.mount();
    for seed in 1..=seeds {
        site.run(&format!("fsx -f '{HERE}/fsx.toml' -N {operations} -S {seed} -P . mnt/{seed}"))
            .exits(0)
            .prints("A-OK");
    }
    // The page cache could hide a wrong byte until the volume is mounted again.
    site.sh("b3sum mnt/* > sums");
    mount.unmount();
    site.sh("cameleon check --passfile pass vol");
    let _mount = site.mount();
    site.sh("b3sum -c sums");
}
