//! A device in use is nobody else's, by whatever route.

use crate::harness::{Site, wait_until};
use crate::{assert_kept, create_vault};

fn is_claimed(site: &Site, device: &str) -> bool {
    site.run(&format!("python3 -c 'import os; os.open(\"{device}\", os.O_RDONLY | os.O_EXCL)'")).stderr.contains("busy")
}

#[track_caller]
fn assert_in_use(site: &Site, device: &str) {
    std::thread::scope(|scope| {
        for command in ["mount vol second", "volume create new $CHEAP", "pool create --force", "pool erase --yes"] {
            scope.spawn(move || {
                site.run(&format!("mkdir -p second; cameleon {command} --pool {device} < pass")).exits(11)
            });
        }
    });
}

#[test]
fn a_block_device_stays_claimed_until_its_last_volume_is_closed() {
    for first_options in ["", "--read-only"] {
        let site = Site::empty();
        site.loop_device("disk1", "64M");
        create_vault(&site, "64M");
        site.sh("cameleon volume create two $CHEAP < pass");
        let first = site.mount_with(first_options);
        site.run("mkfs.ext4 -q disk1").exits(1).says("in use");
        let second = site.mount_on("two", "--passfile pass two");
        site.sh("cameleon pool status; cameleon pool add disk1; cameleon pool grow disk1");
        drop(first);
        wait_until("the second server has the claim", || is_claimed(&site, "disk1"));
        assert_kept(&site, "");
        assert!(is_claimed(&site, "disk1"));
        second.unmount();
        assert!(!is_claimed(&site, "disk1"));
    }
}

#[test]
fn a_device_that_joins_a_mounted_pool_is_claimed_too() {
    let site = Site::with_volume(1, "32M", "--copies 1");
    site.loop_device("disk2", "32M");
    let _mount = site.mount();
    site.sh("cameleon pool add disk2; cameleon stats mnt");
    assert!(is_claimed(&site, "disk2"));
}

#[test]
fn a_second_writer_is_refused_by_every_route() {
    let site = Site::empty();
    site.loop_device("disk1", "32M");
    create_vault(&site, "32M");
    site.sh("
        mkdir nodes; mount -t tmpfs none nodes; cp -aL disk1 nodes/same
        ln -s $(losetup --find --show disk1.loop) twin");
    let mount = site.mount();
    std::thread::scope(|scope| {
        for route in ["nodes/same", "twin", "disk1.loop"] {
            scope.spawn(|| assert_in_use(&site, route));
        }
    });
    mount.unmount();
    let mount = site.mount_with("--pool disk1.loop");
    assert_in_use(&site, "disk1");
    mount.unmount();
    assert_kept(&site, "--pool twin");
}

#[test]
fn a_partition_keeps_writers_off_its_disk_but_not_off_its_neighbour() {
    let site = Site::empty();
    site.sh("
        truncate -s 66M whole.loop; disk=$(losetup --partscan --find --show whole.loop); ln -s $disk whole
        mkdir nodes; mount -t tmpfs none nodes
        for n in 1 2; do
            addpart $disk $n $((2048 + (n - 1) * 65536)) 65536
            mknod nodes/$n b $(tr : ' ' < /sys/class/block/${disk#/dev/}p$n/dev)
            mkdir $n; cameleon mount --create --pool nodes/$n $CHEAP vol $n < pass
        done
        ln -s $(losetup --find --show --offset 1M --sizelimit 32M whole.loop) window");
    std::thread::scope(|scope| {
        scope.spawn(|| assert_in_use(&site, "window"));
        for route in ["whole", "whole.loop"] {
            let site = &site;
            scope.spawn(move || site.run(&format!("cameleon pool create --force --pool {route}")).exits(11));
        }
    });
    site.sh("cameleon unmount 1; cameleon unmount 2; cameleon check --pool window vol < pass");
}

#[test]
fn what_the_kernel_has_mounted_is_not_formatted() {
    let site = Site::empty();
    site.loop_device("disk1", "32M");
    site.sh("mkfs.ext4 -q disk1; mount disk1 mnt; echo kept > mnt/f");
    for route in ["disk1", "disk1.loop"] {
        site.run(&format!("cameleon pool create --force --pool {route}")).exits(11).says("unmount");
    }
    site.sh("umount mnt; e2fsck -fn disk1; cameleon pool create --force");
}

#[test]
fn a_write_protected_medium_is_called_that_and_can_be_read() {
    let mut site = Site::empty();
    site.use_pool(&["host/disk"]);
    site.sh("mkdir host; mount -t tmpfs none host");
    create_vault(&site, "32M");
    site.sh(
        "cp host/disk copy.loop; ln -s $(losetup --read-only --find --show copy.loop) card; mount -o remount,ro host",
    );
    for device in ["host/disk", "card"] {
        site.run(&format!("cameleon mount --pool {device} vol mnt < pass"))
            .exits(1)
            .says("write-protected")
            .says("--read-only");
        assert_kept(&site, &format!("--pool {device} --read-only"));
        site.sh(&format!(
            "cameleon check --pool {device} vol < pass; rm -rf out; cameleon dump --pool {device} vol out < pass"
        ));
    }
}
