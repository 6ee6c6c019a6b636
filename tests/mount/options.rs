//! Mount options, at the first mount and in a remount.

use std::fs::File;

use rustix::process::Signal;

use crate::harness::{Outcome, Site};

/// A new mount namespace has copies of other tests' mounts, which would keep their volumes open.
const LEAVE_OTHERS: &str = "findmnt -rno TARGET | grep /cameleon-test- | tac | xargs -r umount -cilq || true";

/// Runs `script` in a mount namespace of its own.
fn apart(site: &Site, script: &str) -> Outcome {
    std::fs::write(site.join("apart"), format!("{LEAVE_OTHERS}\ntrap 'umount -cilq mnt || true' EXIT\n{script}"))
        .unwrap();
    site.run("unshare --mount bash -euxo pipefail apart")
}

/// Runs `script` where mount(8) finds the helper, without installing it.
fn with_helper(site: &Site, script: &str) {
    let install = r#"
        mkdir helpers; ln -s "$(command -v cameleon)" helpers/mount.cameleon
        ln -s mount.cameleon helpers/mount.fuse.cameleon
        mount -t overlay helpers -o "lowerdir=$PWD/helpers:$(realpath /sbin)" /sbin"#;
    apart(site, &format!("{install}\n{script}")).exits(0);
}

/// Each change is the last before a crash, so that no later commit can stand in for its own.
fn assert_durable(site: &Site, options: &str, first: &str, changes: &[&str]) {
    let survey = "cd mnt; find . -mindepth 1 -printf '%p %y %m %s %n\\n' | sort; cksum f; getfattr -d f";
    let mut mount = site.mount_with(options);
    for change in changes {
        site.sh(&format!("{first}\ncd mnt; {change}"));
        let before = site.sh(survey);
        mount.signal(Signal::KILL);
        drop(mount);
        mount = site.mount_with(options);
        assert_eq!(site.sh(survey), before, "{options} {first}: {change}");
    }
    mount.unmount();
}

#[test]
fn dirsync_makes_each_change_of_a_name_durable() {
    let changes = [": > f", "mkdir d", "ln f g", "ln -s f s", "mkfifo p", "mv g h", "rm h", "rmdir d"];
    assert_durable(&Site::new(), "-o dirsync", "", &changes);
}

#[test]
fn sync_makes_every_change_durable_even_if_fsync_is_ordered() {
    let changes = [
        "seq 5000 > f",
        "mkdir d",
        "chmod 600 f",
        "setfattr -n user.a -v b f",
        "setfattr -x user.a f",
        "truncate -s 9000 f",
        "cp f g",
        ": > f",
    ];
    assert_durable(&Site::new(), "-o sync --fsync ordered", "", &changes);
}

#[test]
fn sync_counts_from_a_remount_that_the_server_is_not_told_of() {
    assert_durable(&Site::new(), "", "touch mnt/f; mount -i -o remount,sync mnt", &["mkdir d", "chmod 600 f"]);
}

#[test]
fn a_synchronous_descriptor_or_write_is_durable() {
    let site = Site::new();
    let changes = [
        "os.write(os.open('f', os.O_WRONLY | os.O_CREAT | os.O_SYNC), b'a' * 9000)",
        "os.write(os.open('f', os.O_WRONLY | os.O_DSYNC), b'b')",
        "os.pwritev(os.open('f', os.O_WRONLY), [b'c'], 1, os.RWF_SYNC)",
        "os.posix_fallocate(os.open('f', os.O_WRONLY | os.O_SYNC), 0, 20000)",
        "os.copy_file_range(os.open('f', os.O_RDONLY), os.open('f', os.O_WRONLY | os.O_DSYNC), 9000, 0, 20000)",
        "os.system('chattr +a f'); os.write(os.open('f', os.O_RDWR | os.O_APPEND | os.O_SYNC), b'd')",
    ]
    .map(|call| format!("python3 -c \"import os; {call}\""));
    assert_durable(&site, "", "", &changes.each_ref().map(String::as_str));
}

#[test]
fn a_remount_read_only_is_durable_holds_for_conduits_and_can_be_undone() {
    let site = Site::new();
    let mount = site.mount_with("-o noexec");
    let writer = File::create(mount.join("f")).unwrap();
    site.run("cameleon mount -o remount,ro mnt").exits(11).says("in use");
    drop(writer);
    site.sh("echo one > mnt/f; cameleon snapshot mnt s; echo two > mnt/f");
    crate::harness::wait_until("the remount", || site.run("cameleon mount -o remount,ro mnt").code == 0);
    site.sh("cp --sparse=always disk1 copy; cameleon dump --pool copy vol out < pass; grep -x two out/f");
    assert_eq!(site.sh("findmnt -no VFS-OPTIONS mnt"), "ro,nosuid,nodev,noexec,noatime");
    site.run("touch mnt/g").exits(1).says("Read-only");
    for change in ["revert mnt/f --to s", "snapshot mnt", "wipe mnt/f --yes", "put mnt/f < pass", "gc mnt"] {
        site.run(&format!("cameleon {change}")).exits(1).says("read-only");
    }
    site.sh("cameleon log mnt/f; cameleon wipe mnt/f --dry-run; grep -x two mnt/f");
    site.sh("cameleon mount -o remount,rw,exec mnt; touch mnt/g; cameleon revert mnt/f --to s");
    assert_eq!(site.sh("findmnt -no VFS-OPTIONS mnt"), "rw,nosuid,nodev,noatime");
    site.run("cameleon mount -o remount,dirsync mnt").exits(0).says("cannot turn dirsync on");
    site.run("mkdir mnt/d; cameleon mount -o remount,ro mnt/d").exits(1).says("not the top");
    mount.unmount();

    let _mount = site.mount_with("-o ro");
    site.run("cameleon mount -o remount,rw mnt").exits(1).says("mount it again");
    site.run("findmnt -no VFS-OPTIONS mnt").exits(0).prints("ro,");
    assert_eq!(site.sh("cat mnt/f"), "one");
}

#[test]
fn upkeep_waits_while_a_mount_is_remounted_read_only() {
    let site = Site::with_volume(1, "32M", "");
    let _mount = site.mount();
    // The scrub comes due after three seconds of quiet.
    site.sh("echo one > mnt/f; cameleon set mnt scrub=1s");
    crate::harness::wait_until("the remount", || site.run("cameleon mount -o remount,ro mnt").code == 0);
    site.sh("cp disk1 before; sleep 4.5; cmp before disk1; mount -i -o remount,rw mnt");
    let scrubbed = || site.json("cameleon status mnt --json")["scrub"]["finished"].clone();
    let earlier = scrubbed();
    crate::harness::wait_until("a scrub", || scrubbed() != earlier);
}

#[test]
fn each_usual_option_is_honoured_or_warned_of() {
    let site = Site::new();
    let usual = "defaults,nofail,noauto,_netdev,users,x-systemd.automount,comment=a,acl,user_xattr,noatime,nodiratime";
    let mount = site.mount_with(&format!("-o {usual},nosymfollow,lazytime"));
    assert_eq!(mount.log(), "");
    site.run("findmnt -no OPTIONS mnt").exits(0).prints("lazytime");
    site.run("echo x > mnt/f; ln -s f mnt/link; readlink mnt/link; cat mnt/link").exits(1).says("Too many levels");
    mount.unmount();
    for word in ["strictatime", "relatime", "atime", "discard"] {
        let outcome = site.run(&format!("cameleon mount -o {word} vol mnt < pass; cameleon unmount mnt"));
        outcome.exits(0).says(&format!("{word} has no effect"));
    }
    site.run("cameleon mount -s -o colour,noexec vol mnt < pass; findmnt mnt").exits(0).says("colour").prints("noexec");
}

#[test]
fn mount_8_mounts_and_remounts_through_the_helper() {
    with_helper(
        &Site::new(),
        r#"
        flags() { test "$(findmnt -no VFS-OPTIONS mnt)" = "$1"; }
        if mount -f -t cameleon disk1:vol mnt -o passfile=pass,colour; then false; fi
        mount -snv -t cameleon disk1:vol mnt -o passfile=pass,colour,suid,nodev,noexec | grep mounted
        flags rw,nodev,noexec,noatime
        mount -o remount,ro,sync,nosymfollow mnt; flags ro,nodev,noexec,noatime,nosymfollow
        findmnt -no FS-OPTIONS mnt | grep -w sync
        mount -o remount,rw,exec,async,symfollow mnt; flags rw,nodev,noatime
        touch mnt/f
        helpers/mount.cameleon disk1:vol mnt -o remount,ro; flags ro,nodev,noatime
        cameleon unmount mnt"#,
    );
}

#[test]
fn systemd_waits_for_the_devices_that_an_fstab_line_names() {
    let site = Site::empty();
    site.loop_device("a", "64M");
    site.loop_device("b", "64M");
    with_helper(
        &site,
        r#"
        a=$(readlink a) b=$(readlink b)
        cameleon pool create --pool $a,$b; cameleon volume create --pool $a,$b vol $CHEAP < pass
        for line in "$a volume=vol,device=$b,x-systemd.requires=$b" "vol pool=$a,pool=$b,x-systemd.requires=$b"; do
            echo "${line% *} $PWD/mnt cameleon ${line#* },passfile=$PWD/pass,nofail 0 0" > fstab
            rm -rf units; mkdir units
            SYSTEMD_FSTAB=$PWD/fstab /lib/systemd/system-generators/systemd-fstab-generator $PWD/units{,,}
            unit=units/$(systemd-escape --path --suffix=mount "$PWD/mnt")
            field() { sed -n "s/^$1=//p" "$unit"; }
            [[ $(field What) != /dev/* ]] || test -b "$(field What)"
            field Requires | grep -F "$(systemd-escape --path --suffix=device $b)"
            mount "$(field What)" "$(field Where)" -t "$(field Type)" -o "$(field Options)"
            echo line >> mnt/f
            mount --fstab fstab --all
            mount --fstab fstab -o remount,ro "$PWD/mnt"; test ! -w mnt/f
            lines=$(wc -l < mnt/f)
            cameleon unmount mnt
        done
        test $lines = 2"#,
    );
}

#[test]
fn an_ordinary_user_is_told_what_takes_root() {
    let site = Site::new();
    let as_user = "
        cameleon mount -o sync,dirsync,nosymfollow,suid vol mnt < pass
        findmnt -no OPTIONS mnt
        cameleon mount -o remount,ro mnt || touch mnt/still-writable
        ls mnt; cameleon unmount mnt";
    std::fs::write(site.join("script"), as_user).unwrap();
    // The machine's own /dev/fuse may be root's alone, and stays so.
    let outcome = apart(
        &site,
        r#"
        chown nobody disk1 mnt; cameleon mount vol mnt < pass; chown nobody mnt; cameleon unmount mnt
        mkdir own; mount -t tmpfs none own; cp "$(command -v cameleon)" own
        mknod -m 666 own/fuse c 10 229; mount --bind own/fuse /dev/fuse
        PATH=$PWD/own:$PATH setpriv --reuid nobody --regid nogroup --clear-groups bash -eu script"#,
    );
    let outcome = outcome.exits(0).prints("sync,dirsync").prints("still-writable");
    outcome.says("nosymfollow has no effect").says("option suid has no effect").says("only root can remount");
}
