//! What `--allow-other` gives other users, and what it does not.

use crate::harness::{Outcome, Site};

fn as_nobody(site: &Site, script: &str) -> Outcome {
    std::fs::write(site.join("script"), script).unwrap();
    site.run("setpriv --reuid 65534 --regid 65534 --groups 77 bash -eu script")
}

#[test]
fn without_the_option_others_get_nothing() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh("chmod 777 mnt; echo text > mnt/f; cat mnt/f");
    as_nobody(&site, "cat mnt/f").exits(1).says("Permission denied");
}

#[test]
fn others_get_ordinary_permissions() {
    let site = Site::new();
    let _mount = site.mount_with("--allow-other");
    site.sh("
        chmod 755 mnt; cd mnt; mkdir -m 1777 tmp; echo open > open; touch tmp/roots
        setfattr -n trusted.a open; (umask 077; echo secret > secret; echo listed > listed)
        setfacl -m g:77:r listed");
    let made =
        as_nobody(&site, "cat mnt/open mnt/listed; touch mnt/tmp/f; stat -c %u mnt/tmp/f; getfattr -m - mnt/open");
    assert_eq!(made.exits(0).stdout, "open\nlisted\n65534\n");
    as_nobody(&site, "cat mnt/secret").exits(1).says("Permission denied");
    as_nobody(&site, "echo x >> mnt/open").exits(1).says("Permission denied");
    as_nobody(&site, "rm -f mnt/tmp/roots").exits(1).says("not permitted");
}

#[test]
fn others_get_no_history_and_no_conduit_even_from_the_caches() {
    let site = Site::new();
    let mount = site.mount_with("--allow-other");
    site.sh("chmod 777 mnt; mkdir mnt/d; echo past > mnt/d/f; cameleon snapshot mnt s; rm mnt/d/f");
    let transaction = crate::client(&mount).begin(mount.join("d")).unwrap();
    std::fs::write(transaction.path().join("g"), "private").unwrap();
    let private = format!("{}/g", transaction.path().display());
    for path in [
        "mnt/d/f?snap=s",
        "mnt/d?snap=s/f",
        "mnt/.cameleon/snapshots/s/d/f",
        "mnt/.cameleon/stats",
        "mnt/?ioctl?",
        &private,
    ] {
        let _held = std::fs::File::open(site.join(path)).unwrap();
        site.sh(&format!("cat '{path}'"));
        assert_eq!(as_nobody(&site, &format!("cat '{path}'")).exits(1).stdout, "");
        assert_eq!(as_nobody(&site, &format!("stat '{path}'")).exits(1).stdout, "");
    }
    as_nobody(&site, r#"echo '{"op":"wipe","paths":["d"]}' > 'mnt/?ioctl?'"#).exits(1).says("denied");
    site.sh("test -d mnt/d");
}

#[test]
fn changing_a_file_takes_away_its_privileges() {
    let site = Site::new();
    let _mount = site.mount_with("--allow-other");
    site.sh("chmod 755 mnt; echo source > mnt/source");
    let grant = "echo text > mnt/f; chmod 6777 mnt/f
        setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 mnt/f";
    let state = "stat -c %a mnt/f; getfattr -m security.capability mnt/f";
    for change in
        ["echo x >> mnt/f", ": > mnt/f", "truncate -s 1 mnt/f", "fallocate -l 9000 mnt/f", "cat mnt/source 1<> mnt/f"]
    {
        assert!(site.sh(&format!("{grant}\n{state}")).contains("capability"));
        as_nobody(&site, change).exits(0);
        assert_eq!(site.sh(state), "777", "{change}");
        assert_eq!(site.sh(&format!("{grant}\n{change}\n{state}")), "6777", "root's {change}");
    }
    assert_eq!(site.sh(&format!("{grant}\nchown 5 mnt/f; {state}")), "777");
}

#[test]
fn an_acl_keeps_the_set_gid_bit_only_for_the_groups_members() {
    let site = Site::new();
    let _mount = site.mount_with("--allow-other");
    site.sh("chmod 755 mnt; cd mnt; touch in out; chown 65534:77 in; chown 65534:78 out; chmod 2755 in out");
    let modes = as_nobody(&site, "cd mnt; setfacl -m u:5:r in out; stat -c %a in out");
    assert_eq!(modes.exits(0).stdout, "2755\n755\n");
}

#[test]
fn set_id_bits_go_and_stay_as_on_ext4() {
    let site = Site::new();
    let mount = site.mount_with("--allow-other");
    std::fs::write(site.join("changes.py"), SET_ID_CHANGES).unwrap();
    site.sh("chmod 755 mnt; mkdir ext4; truncate -s 16M ext4.img; mkfs.ext4 -q ext4.img; mount -o loop ext4.img ext4");
    let modes = |top| site.sh(&format!("cd {top}; stat -c '%n %a %u %g' case-* case-*/* 2> /dev/null || true"));
    site.sh("python3 changes.py ext4; python3 changes.py mnt");
    let (wanted, cached) = (modes("ext4"), modes("mnt"));
    mount.unmount();
    let _mount = site.mount();
    assert!(wanted.lines().count() > 150);
    for found in [cached, modes("mnt")] {
        assert_eq!(Vec::from_iter(found.lines().zip(wanted.lines()).filter(|(found, wanted)| found != wanted)), []);
        assert_eq!(found.len(), wanted.len());
    }
}

/// Makes each change to a file of each mode, as root, as a member of the file's group and as an outsider.
const SET_ID_CHANGES: &str = r#"
import itertools, os, struct, sys
os.chdir(sys.argv[1])
os.umask(0)
open("source", "w").write("text")
ACL = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", tag, 6, 5) for tag in (1, 2, 4, 16, 32))
CHANGES = {
    "write": lambda f: os.write(os.open(f, os.O_WRONLY), b"x"),
    "truncate": lambda f: os.truncate(f, 1),
    "empty": lambda f: os.open(f, os.O_WRONLY | os.O_TRUNC),
    "allocate": lambda f: os.posix_fallocate(os.open(f, os.O_WRONLY), 0, 9000),
    "copy": lambda f: os.copy_file_range(os.open("source", os.O_RDONLY), os.open(f, os.O_WRONLY), 4),
    "chgrp": lambda f: os.chown(f, -1, 1000),
    "chown": lambda f: os.chown(f, 1000, -1),
    "nochown": lambda f: os.geteuid() and os.chown(f, -1, -1),
    "chmod": lambda f: os.chmod(f, 0o2755),
    "acl": lambda f: os.setxattr(f, "system.posix_acl_access", ACL),
    "touch": os.utime,
    "in-create": lambda d: [os.open(f"{d}/{mode}", os.O_CREAT, mode) for mode in (0o2755, 0o2644)],
    "in-mkdir": lambda d: os.mkdir(f"{d}/d"),
    "in-chgrp": lambda d: os.chown(d, -1, 1000),
}
USERS = {"root": (0, []), "member": (1000, [77]), "outsider": (1000, [])}
for change, user, mode in itertools.product(CHANGES, USERS, (0o6777, 0o6666, 0o2666, 0o2676)):
    name = f"case-{change}-{user}-{mode:o}"
    os.mkdir(name) if change.startswith("in-") else open(name, "w").write("old")
    os.chown(name, 1000, 77)
    os.chmod(name, mode | 0o100 if change.startswith("in-") else mode)
    if os.fork() == 0:
        uid, groups = USERS[user]
        os.setgroups(groups), os.setgid(uid), os.setuid(uid)
        CHANGES[change](name)
        os._exit(0)
    assert os.wait()[1] == 0, name
"#;

#[test]
fn others_cannot_make_a_name_that_passes_for_history() {
    let site = Site::new();
    let _mount = site.mount_with("--allow-other");
    site.sh("chmod 755 mnt; mkdir -m 777 mnt/d; echo true > mnt/d/f; cameleon snapshot mnt s; touch 'mnt/d/own?rev=1'");
    as_nobody(&site, "cd mnt/d; touch mine 'page?rev=new' 'what?'").exits(0);
    for name in
        ["f?snap=s", "f?snap=later", "f?rev=3", "?rev=3", "f?at=2020-01-01", "f?at=1h ago", ".cameleon", "?ioctl?"]
    {
        let ways = "'touch' 'mkdir' 'mkfifo' 'ln -s mine' 'ln mine' 'mv mine'";
        as_nobody(&site, &format!("cd mnt/d; for way in {ways}; do if $way '{name}'; then exit 1; fi; done")).exits(0);
    }
    let exchange = r#"import ctypes; exit(ctypes.CDLL(None).renameat2(-100, b"own?rev=1", -100, b"mine", 2))"#;
    as_nobody(&site, &format!("cd mnt/d; /usr/bin/python3 -c '{exchange}'")).exits(255);
    assert_eq!(site.sh("cd mnt/d; cat 'f?snap=s'; ls -A"), "true\nf\nmine\nown?rev=1\npage?rev=new\nwhat?");
}
