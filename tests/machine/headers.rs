//! A disk whose start is overwritten, and the upgrade that lets an older pool survive that.

use crate::harness::Site;
use crate::{assert_kept, create_vault};

fn overwrite_front(site: &Site, with: &str) {
    site.sh(&format!("dd if={with} of=disk1 bs=1M count=2 conv=notrunc,fsync"));
}

#[test]
fn a_pool_outlives_its_first_2_mib_after_growing_and_a_change_of_passphrase() {
    let site = Site::empty();
    create_vault(&site, "32M");
    site.sh("
        cameleon pool grow disk1 --size 48M; truncate -s 300M disk1
        mv pass old; echo new > pass; cameleon volume passwd vol --passfile old --new-passfile pass
        seq 500000 > text");
    for with in ["/dev/zero", "text"] {
        overwrite_front(&site, with);
        site.run("cameleon pool status").exits(0).prints("damaged header");
        site.run("cameleon check vol < old").exits(12);
        site.run("cameleon check vol < pass").exits(0).says("damaged header");
        assert_kept(&site, "--create");
        assert_eq!(site.json("cameleon pool status --json")["advice"], serde_json::json!([]));
    }
    site.sh("cameleon pool erase --yes");
    overwrite_front(&site, "/dev/zero");
    site.run("cameleon check vol < pass").exits(1).says("no pool");
}

#[test]
fn another_filesystem_is_left_alone_until_its_signature_is_wiped() {
    let site = Site::empty();
    create_vault(&site, "64M");
    site.sh("truncate -s 2M small; mkfs.ext2 -q small");
    overwrite_front(&site, "small");
    site.sh("b3sum disk1 > sum");
    site.run("cameleon mount --create vol mnt < pass").exits(1).says("ext4").says("wipefs --all --force");
    site.sh("cameleon dump vol out < pass; grep -x kept out/f; b3sum -c sum; wipefs --all --force disk1");
    assert_kept(&site, "");
}

#[test]
fn a_block_device_whose_end_a_hidden_volume_holds_is_upgraded_once_it_is_enlarged() {
    let site = Site::empty();
    site.sh(&format!(
        "zstd -qd '{}/tests/fixtures/1/filled.img.zst' -o disk1.loop; ln -s $(losetup --find --show disk1.loop) disk1
        echo fixture > pass; b3sum disk1.loop > sum",
        env!("CARGO_MANIFEST_DIR")
    ));
    site.run("cameleon pool upgrade").exits(1).says("--protect");
    site.run("cameleon pool upgrade --protect pass").exits(1).says("enlarge the device by 2 MiB");
    site.sh(
        "b3sum -c sum; truncate -s +2M disk1.loop; losetup --set-capacity disk1; cameleon pool upgrade --protect pass",
    );
    overwrite_front(&site, "/dev/zero");
    site.sh("cameleon dump --hidden diary out < pass; cameleon dump clear clear");
}
