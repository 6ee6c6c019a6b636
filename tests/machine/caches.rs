//! The host's cache is not the disk.

use crate::harness::Site;

/// An ext4 at `host` on a thin disk: while `thin` is full, data in new blocks is lost when it is flushed.
const THIN_HOST: &str = r#"
    mkdir thin host; mount -t tmpfs -o size=130M none thin; truncate -s 100M thin/disk; ln -s thin/disk thin.loop
    mkfs.ext4 -q -b 4096 -E nodiscard,lazy_itable_init=0,lazy_journal_init=0 thin/disk; fallocate -l 100M thin/disk
    for run in $(dumpe2fs thin/disk | sed -n 's/^  Free blocks: //p' | tr , '\n' | grep -- -); do
        first=$((${run%-*} + 64)); last=${run#*-}
        if [ $first -lt $last ]; then fallocate -p -o $((first * 4096)) -l $(((last - first) * 4096)) thin/disk; fi
    done
    mount -o loop thin/disk host"#;

#[test]
fn mounting_again_after_a_failed_flush_builds_only_on_what_reached_the_disk() {
    let mut site = Site::empty();
    site.use_pool(&["host/disk"]);
    site.sh(THIN_HOST);
    site.sh("
        cameleon mount --create --size 64M $CHEAP vol mnt < pass
        head -c 2M /dev/urandom > noise; cp noise mnt/synced; sync mnt/synced; sync -f host
        cat /dev/zero > thin/filler || true");
    site.run("dd if=noise of=mnt/failed bs=1M conv=fsync").exits(1);
    site.run("cameleon unmount mnt").exits(1);
    site.sh("
        rm thin/filler
        cameleon mount vol mnt < pass; cp noise mnt/later; cameleon unmount mnt
        umount host; mount -o loop thin/disk host
        cameleon check vol < pass
        cameleon dump vol out < pass; cmp noise out/synced; cmp noise out/later");
}

#[test]
fn scrub_and_check_read_beneath_the_cache() {
    let mut site = Site::empty();
    site.use_pool(&["disk1", "disk2"]);
    for name in ["disk1", "disk2"] {
        site.loop_device(name, "32M");
    }
    let destroy = "dd if=/dev/zero of=disk1.loop bs=1M seek=2 count=28 conv=notrunc,fsync";
    site.sh("cameleon mount --create $CHEAP vol mnt < pass; head -c 2M /dev/urandom > mnt/f; cameleon sync mnt");
    site.sh(destroy);
    assert!(site.json("cameleon scrub mnt --json")["repaired"].as_u64() > Some(0));
    // A block device keeps its cache only while it is open.
    let check =
        format!("exec 5< disk1; cameleon unmount mnt; cameleon check vol < pass; {destroy}; cameleon check vol < pass");
    site.run(&check).exits(13).prints("no damage");
}

#[test]
fn looking_at_a_pool_leaves_a_mounted_volume_its_cache() {
    let site = Site::with_volume(1, "64M", "");
    site.sh("cameleon volume create other $CHEAP < pass");
    let _mount = site.mount();
    site.sh("
        head -c 16M /dev/urandom > mnt/f; cameleon sync mnt
        cameleon pool status; cameleon check other < pass
        test $(fincore -nbo RES disk1) -gt 10000000");
}
