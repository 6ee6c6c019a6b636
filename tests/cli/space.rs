//! Settings, figures and the commands that give space back.

use crate::harness::Site;

fn figure(site: &Site, command: &str, key: &str) -> u64 {
    site.json(&format!("cameleon {command} --json"))[key].as_u64().unwrap()
}

#[test]
fn settings_given_at_creation_and_by_set_show_in_info() {
    let site = Site::with_volume(2, "128M", "--copies 1 --compress off --keep 2w --grain 512");
    let mount = site.mount();
    site.sh("mkdir mnt/d; seq 200000 > mnt/d/f; cameleon sync mnt");
    let info = site.json("cameleon info mnt/d/f --json");
    assert_eq!((&info["copies"], &info["compress"], &info["keep"]), (&1.into(), &"off".into(), &"14d".into()));
    assert!(info["stored_bytes"].as_u64() >= info["size"].as_u64() && info["fragments"].as_u64() >= Some(1), "{info}");

    site.sh("cameleon set mnt/d copies=2 compress=zstd; cameleon set mnt keep=forever fsync=ordered");
    site.run("cameleon set mnt/d fsync=durable").exits(1).says("root");
    site.run("cameleon set mnt colour=red").exits(2).says("copies");
    site.run("cameleon set mnt/d copies=3").exits(1).says("3 devices");
    mount.unmount();
    let _mount = site.mount();
    let changed = site.json("cameleon info mnt/d/f --json");
    assert_eq!(changed["devices"].as_array().unwrap().len(), 2);
    assert_eq!((&changed["keep"], &changed["fsync"]), (&"forever".into(), &"ordered".into()));
    assert!(changed["stored_bytes"].as_u64() < info["stored_bytes"].as_u64(), "{changed}");
    site.run("cameleon info mnt/d/f").exits(0).prints("1.23 MiB");
}

#[test]
fn a_volume_with_aes_and_a_load_set_keeps_both() {
    let site = Site::with_volume(1, "128M", "--cipher aes-256-gcm");
    let mount = site.mount();
    site.sh("mkdir mnt/d; seq 200000 | tee numbers > mnt/d/f");
    site.run("cameleon set mnt/d/f preload=on").exits(1).says("only on a directory");
    site.run("cameleon set mnt/d preload=yes").exits(2).says("on or off");
    site.run("cameleon set mnt/d preload=on").exits(0).says("read ahead as one");
    mount.unmount();
    let _mount = site.mount();
    site.sh("cmp numbers mnt/d/f");
    assert_eq!(
        ["mnt/d/f", "mnt"].map(|path| site.json(&format!("cameleon info {path} --json"))["preload"].clone()),
        [true, false]
    );
}

#[test]
fn dedup_and_gc_give_space_back() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("head -c 8M /dev/urandom > noise; cp noise mnt/a; cp noise mnt/b; cameleon sync mnt");
    assert_eq!(figure(&site, "stats mnt", "files"), 2);
    assert!((16 << 20..figure(&site, "stats mnt", "capacity_bytes")).contains(&figure(
        &site,
        "stats mnt",
        "used_bytes"
    )));
    assert!(figure(&site, "dedup mnt", "shared_bytes") >= 7 << 20);
    site.sh("cameleon defrag mnt; cmp noise mnt/a; cmp noise mnt/b; rm mnt/a mnt/b; cameleon sync mnt");
    assert!(figure(&site, "stats mnt", "history_bytes") >= 8 << 20);
    site.run("cameleon gc mnt --before now").exits(0).prints("Freed");
    assert!(figure(&site, "stats mnt", "used_bytes") < 4 << 20);
    mount.unmount();
    site.sh("cameleon check vol < pass");
}
