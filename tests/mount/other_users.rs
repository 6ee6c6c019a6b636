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
