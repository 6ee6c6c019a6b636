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
    site.run("cameleon check vol < pass").exits(1).says("not a pool");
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

/// A filled block device in format 1, with the listed volume `clear` and the hidden one `diary`.
fn old_block_device() -> Site {
    let site = Site::empty();
    site.sh(&format!(
        "zstd -qd '{}/tests/fixtures/1/filled.img.zst' -o disk1.loop; ln -s $(losetup --find --show disk1.loop) disk1
        echo fixture > pass",
        env!("CARGO_MANIFEST_DIR")
    ));
    site
}

#[track_caller]
fn assert_upgrades(site: &Site) {
    site.sh("cameleon pool upgrade --protect pass");
    overwrite_front(site, "/dev/zero");
    site.sh("cameleon check --hidden diary < pass; cameleon check clear");
}

#[test]
fn a_filled_block_device_is_upgraded_only_with_protect() {
    let site = old_block_device();
    site.sh("b3sum disk1.loop > sum");
    site.run("cameleon pool upgrade").exits(1).says("--protect");
    site.sh("b3sum -c sum");
    assert_upgrades(&site);
}

#[test]
fn a_block_device_whose_end_is_taken_is_upgraded_once_it_is_enlarged() {
    let site = old_block_device();
    let mount = site.mount_on("mnt", "--protect pass clear");
    site.run("cat /dev/urandom > mnt/flood").exits(1).says("No space");
    site.sh("cameleon sync mnt");
    // A server that is killed keeps all that it was granted.
    drop(mount);
    site.run("cameleon pool upgrade --protect pass").exits(1).says("enlarge the device by 2 MiB");
    site.sh("truncate -s +2M disk1.loop; losetup --set-capacity $(readlink disk1)");
    assert_upgrades(&site);
}
