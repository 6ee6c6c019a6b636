//! Starting and ending a server, and how a mount looks to the rest of Linux.

use rustix::process::Signal;

use crate::harness::{Site, mount_points};

#[test]
fn a_background_server_holds_on_to_nothing_of_its_caller() {
    let site = Site::new();
    site.sh(r#"
        # This would never return if the server kept a pipe open.
        test -z "$(cameleon mount --pool "$PWD/disk1" --passfile <(cat pass) vol mnt 2>&1 7>&1)"
        server=$(pgrep -f -- "^cameleon mount.*--pool $PWD/disk1")
        test "$(readlink /proc/$server/cwd)" = /
        test "$(ps -o sid= -p $server)" -eq $server
        test "$(cat /proc/$server/{cmdline,environ} | grep -ac 'correct horse')" = 0
        grep -E '^Max core file size +0 ' /proc/$server/limits
        echo unsynced > mnt/f
        cameleon unmount mnt
        cp --sparse=always disk1 copy
        cameleon dump --pool copy vol out < pass
        grep -x unsynced out/f"#);
}

#[test]
fn every_way_of_stopping_keeps_what_was_not_synced() {
    let site = Site::new();
    for (round, way) in ["umount mnt", "fusermount3 -u mnt", "kill -TERM", "kill -INT"].into_iter().enumerate() {
        let mut mount = site.mount();
        assert_eq!(site.sh("ls mnt | wc -l"), round.to_string());
        site.sh(&format!("echo data > mnt/{round}"));
        site.sh(&if way.starts_with("kill") { format!("{way} {}", mount.pid()) } else { way.into() });
        assert_eq!(mount.wait(), 0, "{way}");
        assert!(!mount_points().contains(&site.join("mnt")), "{way}");
    }
    site.sh("cameleon check vol < pass; cameleon dump vol out < pass; grep -x data out/3");
}

#[test]
fn a_mount_right_after_umount_waits_for_the_old_server() {
    Site::new().sh("
        for round in 1 2 3; do cameleon mount vol mnt < pass; head -c 8M /dev/urandom > mnt/$round; umount mnt; done
        cameleon mount vol mnt < pass
        test $(cat mnt/* | wc -c) = $((24 << 20))
        cameleon unmount mnt");
}

#[test]
fn a_dead_mount_is_cleared_by_mount_and_by_unmount() {
    let site = Site::new();
    for remedy in ["cameleon unmount mnt || true", "cameleon mount vol mnt < pass; ls mnt; cameleon unmount mnt"] {
        let mut mount = site.mount();
        mount.signal(Signal::KILL);
        mount.wait();
        site.sh(remedy);
        assert!(!mount_points().contains(&site.join("mnt")), "{remedy}");
    }
}

#[test]
fn findmnt_and_df_show_the_source_and_the_type() {
    let site = Site::with_volume(2, "128M", "");
    let _mount = site.mount_with("-o noexec,allow_other");
    let source = format!("{},{}:vol", site.join("disk1").display(), site.join("disk2").display());
    assert_eq!(site.sh("findmnt -no SOURCE,FSTYPE mnt"), format!("{source} fuse.cameleon"));
    site.run("findmnt -no OPTIONS mnt").exits(0).prints("noexec").prints("allow_other");
    site.run("df -T mnt").exits(0).prints(&source).prints("fuse.cameleon");
}

#[test]
fn the_mount_helper_takes_what_mount_passes_it() {
    let site = Site::with_volume(2, "128M", "");
    site.sh(r#"
        ln -s "$(command -v cameleon)" mount.cameleon
        ./mount.cameleon disk1,disk2:vol mnt -f -o rw,passfile=pass
        test -z "$(findmnt mnt)"
        ./mount.cameleon disk1,disk2:vol mnt -n -s -o rw,noatime,nofail,_netdev,passfile=pass,fsync=ordered,cache=64M
        touch mnt/f
        cameleon unmount mnt
        ./mount.cameleon disk1,disk2:vol mnt -o ro,passfile=pass"#);
    site.run("rm mnt/f").exits(1).says("Read-only");
    site.sh("cameleon unmount mnt");
    site.run("./mount.cameleon disk1 mnt").exits(2).says("colon");
    site.run("./mount.cameleon disk1,disk2:vol mnt -o passfile=pass,colour").exits(2).says("colour");
}

#[test]
fn a_read_only_mount_answers_questions_and_writes_nothing() {
    let site = Site::new();
    let mount = site.mount();
    site.sh("echo one > mnt/f");
    mount.unmount();
    site.sh("b3sum disk1 > sums");
    let mount = site.mount_with("--read-only");
    site.sh("cat mnt/f; cameleon log mnt/f; cameleon stats mnt; cameleon rev mnt; cameleon hash mnt/f");
    site.run("cameleon snapshot mnt").exits(1).says("read-only");
    mount.unmount();
    site.sh("cameleon check vol < pass; b3sum -c sums");
}

#[test]
fn history_names_can_be_switched_off() {
    let site = Site::new();
    let _mount = site.mount_with("--no-history-names");
    site.sh(r#"echo one > mnt/page; name="mnt/page?rev=$(cameleon rev mnt)"; test ! -e "$name"; echo two > "$name""#);
}

#[test]
fn several_volumes_share_a_pool_under_their_own_passphrases() {
    let site = Site::with_volume(2, "256M", "");
    site.sh("
        echo second > pass2; cameleon volume create two $CHEAP < pass2; cameleon volume create open --no-encryption
        mkdir two open; head -c 20M /dev/urandom > noise
        mount_all() { cameleon mount vol mnt < pass; cameleon mount two two < pass2; cameleon mount open open; }
        mount_all
        printf '%s\\n' mnt two open | xargs -P3 -I{} cp noise {}/f
        for directory in mnt two open; do cameleon unmount $directory; done
        mount_all
        for directory in mnt two open; do cmp noise $directory/f; done");
    let volumes = site.json("cameleon volume list --json");
    let names: Vec<_> = volumes.as_array().unwrap().iter().map(|volume| volume["name"].as_str().unwrap()).collect();
    assert_eq!(names, ["vol", "two", "open"]);
    site.run("cameleon wipe open/f --yes").exits(1).says("not encrypted");
    site.sh("for directory in mnt two open; do cameleon unmount $directory; done; cameleon check open");
    site.run("cameleon check two < pass").exits(12);
}
