//! Sparse images on hosts that run out of room.

use crate::harness::Site;

/// What `mkfs` is given, and the size in MiB. btrfs has a least size.
const HOSTS: [(&str, u64); 3] = [("", 40), ("mkfs.ext4 -q -m 0", 48), ("mkfs.btrfs -q", 160)];
/// More than `cat` alone gets in, since a host may find some room again after it has refused.
const FILL_HOST: &str = "for n in 1 2 3; do cat /dev/urandom >> host/filler || sync -f host; done";

/// Runs `test` for each kind of host, on a mounted volume in an image that is far larger, with the file `kept`.
fn on_each_host(test: impl Fn(&Site, u64) + Sync) {
    std::thread::scope(|scope| {
        for (mkfs, mib) in HOSTS {
            let test = &test;
            scope.spawn(move || {
                let mut site = Site::empty();
                site.use_pool(&["host/disk"]);
                site.sh(&match mkfs {
                    "" => format!("mkdir host; mount -t tmpfs -o size={mib}M none host"),
                    _ => format!("mkdir host; truncate -s {mib}M host.img; {mkfs} host.img; mount -o loop host.img host"),
                });
                site.sh("cameleon mount --create --size 1G $CHEAP vol mnt < pass; head -c 2M /dev/urandom | tee kept > mnt/kept");
                println!("on {mkfs:?}");
                test(&site, mib << 20);
                site.sh("cameleon unmount mnt; cameleon check vol < pass; cameleon dump vol out < pass; cmp kept out/kept");
            });
        }
    });
}

fn available_bytes(site: &Site, path: &str) -> u64 {
    site.sh(&format!("df -B1 --output=avail {path} | tail -1")).trim().parse().unwrap()
}

#[track_caller]
fn flood(site: &Site) {
    site.run("dd if=/dev/urandom of=mnt/flood bs=64k").exits(1).says("error writing").says("No space left");
    site.sh("sync mnt/flood");
}

#[test]
fn a_volume_that_fills_its_host_leaves_it_room_and_recovers_by_deleting() {
    on_each_host(|site, host_bytes| {
        let promised = available_bytes(site, "mnt");
        assert!(host_bytes / 4 < promised && promised < host_bytes, "{promised} of {host_bytes}");
        flood(site);
        let written = std::fs::metadata(site.join("mnt/flood")).unwrap().len();
        assert!(written > promised / 10 * 8, "{written} of {promised}");
        site.sh("head -c 1M /dev/urandom > host/other; sync host/other");
        site.sh(
            "cameleon unmount mnt; cameleon mount vol mnt < pass; rm mnt/flood; head -c 10M /dev/urandom > mnt/again",
        );
    });
}

#[test]
fn deleting_works_when_another_program_fills_the_host_of_a_mounted_volume() {
    on_each_host(|site, _| {
        site.sh(&format!("head -c 8M /dev/urandom > mnt/old; cameleon sync mnt; {FILL_HOST}"));
        flood(site);
        site.sh("rm mnt/flood mnt/old; cameleon sync mnt; rm host/filler; sync -f host; head -c 10M /dev/urandom > mnt/again");
    });
}

#[test]
fn a_volume_mounts_and_deletes_on_a_host_that_was_filled_meanwhile() {
    on_each_host(|site, _| {
        site.sh(&format!(
            "head -c 8M /dev/urandom > mnt/old; cameleon unmount mnt; {FILL_HOST}; cameleon mount vol mnt < pass"
        ));
        assert!(available_bytes(site, "mnt") < 4 << 20);
        site.sh("cmp kept mnt/kept; rm mnt/old; cameleon sync mnt");
    });
}

#[test]
fn noise_and_headers_that_would_fill_the_host_are_refused() {
    let site = Site::empty();
    site.sh("mkdir host; mount -t tmpfs -o size=16M none host; cameleon pool create --pool host/disk --size 64M");
    site.run("cameleon pool fill --pool host/disk").exits(1).says("free some room");
    assert!(available_bytes(&site, "host") > 12 << 20);
    site.sh("head -c 11M /dev/zero > host/filler");
    site.run("cameleon pool add --pool host/disk host/new --size 8M").exits(1).says("free some room");
    site.sh("test ! -e host/new; rm host/filler; cameleon pool add --pool host/disk host/new --size 8M");
}

#[test]
fn btrfs_overwrites_new_images_in_place() {
    let site = Site::empty();
    site.sh("
        mkdir host; truncate -s 160M host.img; mkfs.btrfs -q host.img; mount -o loop,compress host.img host
        truncate -s 16M host/blank; cameleon pool create --pool host/blank,host/new --size 32M
        test $(stat -c %s host/blank) = $((16 << 20))
        for image in blank new; do lsattr host/$image | cut -d' ' -f1 | grep C; done");
}
