//! Bad input and faults: each gets its cause, its next step and its exit code, and loses nothing.

use crate::harness::{BINARY, Site, mount_points};

const AS_NOBODY: &str = "setpriv --reuid nobody --regid nogroup --clear-groups";

#[test]
fn a_wrong_passphrase_or_volume_is_reported_by_a_background_mount() {
    let site = Site::new();
    site.run("echo wrong | cameleon mount vol mnt").exits(12).says("wrong passphrase");
    site.run("echo wrong | cameleon mount --create vol mnt").exits(12);
    site.run("cameleon mount other mnt < pass").exits(1).says("other").says("volume list");
    site.run("cameleon volume create vol $CHEAP < pass").exits(1).says("already");
    assert!(!mount_points().contains(&site.join("mnt")));
}

#[test]
fn a_likely_slip_is_remarked_on() {
    let site = Site::new();
    let mistyped = "cameleon mount --create $CHEAP vlo mnt < pass && cameleon unmount mnt";
    site.run(mistyped).exits(0).says("new, empty volume vlo beside vol");
    assert_eq!(site.run(mistyped).exits(0).stderr, "");
    site.run("cameleon volume create open --no-encryption --passfile pass").exits(0).says("passphrase was not used");
    site.run("cameleon pool add disk1 --tier slow").exits(0).prints("already");
    site.run("cameleon pool add disk2 --size 16M").exits(0).prints("Added");
}

#[test]
fn a_command_without_degraded_does_not_suggest_it() {
    let site = Site::with_volume(2, "64M", "");
    for command in ["pool fill", "pool grow disk1", "volume create new", "volume passwd vol", "volume destroy vol"] {
        let refusal = site.run(&format!("cameleon {command} --pool disk1")).exits(1).says("disk2").says("pool replace");
        assert!(!refusal.stderr.contains("--degraded"), "{}", refusal.stderr);
    }
}

#[test]
fn a_mounted_volume_is_in_use() {
    let site = Site::with_volume(2, "128M", "--copies 1");
    let _mount = site.mount();
    site.sh("mkdir second; echo kept > mnt/f");
    std::thread::scope(|scope| {
        for command in [
            "mount vol second",
            "mount --read-only vol second",
            "check vol",
            "volume destroy vol --yes",
            "pool erase --yes",
            "pool create --force",
        ] {
            let site = &site;
            scope.spawn(move || site.run(&format!("cameleon {command} < pass")).exits(11).says("unmount"));
        }
        for command in ["remove disk2", "replace new --size 128M --old disk2"] {
            site.run(&format!("cameleon pool {command} < pass")).exits(11).says("`cameleon unmount` it, and run this");
        }
    });
    site.sh("test ! -e new; grep -x kept mnt/f; echo more > mnt/f; sync mnt/f");
}

#[test]
fn bad_devices_are_named_and_left_alone() {
    let site = Site::with_volume(2, "64M", "");
    site.sh("
        cameleon pool create --pool foreign --size 64M
        cp --sparse=always disk2 short; truncate -s 32M short; ln -s disk1 alias
        truncate -s 64M ext4; mkfs.ext4 -q ext4
        b3sum disk1 disk2 foreign short ext4 > sums");
    let mount = |devices: &str| site.run(&format!("cameleon mount --pool {devices} vol mnt < pass")).exits(1);
    mount("disk1").says("disk2").says("--degraded");
    mount("disk1,absent").says("absent");
    mount("disk1,short").says("short");
    mount("disk1,foreign").says("foreign").says("pool");
    mount("disk1,alias").says("alias").says("only once");
    mount("disk1,ext4").says("ext4");
    mount("mnt").says("mnt");
    mount("ext4 --create").says("ext4").says("--force");
    mount("disk1,new --create --force").says("new").says("--degraded");
    site.run("cameleon pool create --pool new,ext4 --size 64M").exits(1).says("ext4").says("--force");
    site.run("cameleon pool create --pool foreign").exits(1).says("--force");
    site.run("cameleon pool add ext4").exits(1).says("--force");
    site.run("cameleon pool create --pool new").exits(1).says("--size");
    site.run("cameleon pool create --pool new --size 1M").exits(1).says("small");
    site.sh("b3sum -c sums; test ! -e new; cameleon pool create --pool ext4 --force");
}

#[test]
fn a_missing_or_busy_mount_point_is_refused_before_anything_is_made() {
    let site = Site::new();
    site.run("cameleon mount vol absent < pass").exits(1).says("absent").says("--create");
    site.run("cameleon mount --create --pool new vol pass < pass").exits(1).says("directory");
    site.run("cameleon mount --create --pool mnt/new vol mnt < pass").exits(1).says("its own device");
    site.run("echo wrong | cameleon mount --create vol made/too").exits(12);
    site.run("cameleon unmount mnt").exits(1).says("mount");
    let mount = site.mount();
    site.run("cameleon mount --create --pool new vol mnt < pass").exits(11).says("mnt");
    site.run("exec 5> mnt/open; cameleon unmount mnt").exits(11).says("mnt");
    site.sh("test ! -e new; test ! -e made; test -e mnt/open");
    mount.unmount();
}

#[test]
fn a_machine_without_fuse_is_told_what_it_lacks() {
    let script = "mount -t tmpfs none /dev; mknod -m 666 /dev/null c 1 3; cameleon mount vol mnt < pass";
    Site::new().run_apart(script).exits(1).says("/dev/fuse").says("modprobe");
}

#[test]
fn a_user_who_is_not_root_gets_a_mount_or_the_reason_why_not() {
    let site = Site::empty();
    site.sh(&format!("cp '{BINARY}' cameleon; chown -R nobody ."));
    let as_nobody = |script: &str| site.run(&format!("{AS_NOBODY} sh -ec '{script}'"));
    as_nobody("./cameleon pool create --size 64M; ./cameleon volume create vol $CHEAP < pass").exits(0);
    let mounting = as_nobody("./cameleon mount vol mnt < pass");
    if as_nobody("test -w /dev/fuse").code == 0 {
        mounting.exits(0);
        as_nobody("echo one > mnt/f; ./cameleon snapshot mnt; ./cameleon unmount mnt").exits(0);
    } else {
        mounting.exits(1).says("/dev/fuse");
    }
    as_nobody("./cameleon check vol < pass; ./cameleon dump vol out < pass").exits(0);
    site.sh("chown root disk1");
    as_nobody("./cameleon pool status").exits(1).says("disk1").says("ermission");
}

#[test]
fn a_write_error_on_a_block_device_halts_the_volume() {
    let site = Site::empty();
    site.loop_device("disk1", "128M");
    site.sh("cameleon mount --create $CHEAP vol mnt < pass; echo synced > mnt/f; sync mnt/f; blockdev --setro disk1");
    let writing = site.run("dd if=/dev/urandom of=mnt/g bs=1M count=1 conv=fsync");
    let unmounting = site.run("cameleon unmount mnt");
    // The flag outlives the loop device's attachment.
    site.sh("blockdev --setrw disk1");
    writing.exits(1);
    unmounting.exits(1).says("read-only");
    site.sh("cameleon check vol < pass; cameleon mount vol mnt < pass; grep -x synced mnt/f; cameleon unmount mnt");
}
