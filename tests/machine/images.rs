//! Images that are replaced, deleted or cut short.

use crate::harness::Site;
use crate::{assert_kept, create_vault};

const SYNCED_WRITE: &str = "dd if=pass of=mnt/work conv=fsync";

#[test]
fn an_image_that_is_lost_under_the_server_fails_the_next_sync_and_the_files_can_be_copied_out() {
    for (mishap, cause) in [
        ("cp disk1 copy; mv copy disk1", "replaced"),
        ("ln disk1 backup; cp disk1 copy; mv copy disk1", "replaced"),
        ("rm disk1", "deleted"),
        ("truncate -s -4M disk1", "cut from"),
    ] {
        let site = Site::empty();
        create_vault(&site, "32M");
        site.sh(&format!("cameleon mount vol mnt < pass; cp pass mnt/earlier; {mishap}"));
        site.run(SYNCED_WRITE).exits(1);
        site.run("cameleon stats mnt").says(cause).says("copy them out");
        site.sh("cp -r mnt saved; grep -x kept saved/f; cmp pass saved/earlier");
        site.run("cameleon unmount mnt").exits(1).says(cause);
    }
}

#[test]
fn unmounting_fails_even_if_all_was_synced_before_the_image_was_deleted() {
    let site = Site::empty();
    create_vault(&site, "32M");
    site.sh(&format!("cameleon mount vol mnt < pass; {SYNCED_WRITE}; cameleon sync mnt; rm disk1; cameleon stats mnt"));
    site.run("cameleon unmount mnt").exits(1).says("deleted").says("still mounted");
    site.sh("cmp pass mnt/work");
    site.run("cameleon unmount mnt").exits(1).says("deleted");
    site.run("mountpoint mnt").exits(32);
}

#[test]
fn a_rename_is_harmless_and_a_mirror_carries_on() {
    let site = Site::with_volume(2, "32M", "");
    site.sh(&format!(
        "cameleon mount vol mnt < pass; mv disk1 moved; touch disk1; rm disk2
        {SYNCED_WRITE}; cameleon unmount mnt
        cameleon dump --pool moved vol out < pass; cmp pass out/work"
    ));
}

#[test]
fn what_is_left_of_a_short_image_can_be_read() {
    let site = Site::empty();
    create_vault(&site, "64M");
    site.sh("cameleon mount vol mnt < pass; head -c 30M /dev/urandom > mnt/large; cameleon unmount mnt; truncate -s 60M disk1");
    site.run("cameleon mount vol mnt < pass").exits(1).says("too short").says("cameleon dump");
    site.run("cameleon check vol < pass").exits(13).prints("too short");
    site.run("cameleon dump vol out < pass").exits(0).says("too short");
    assert_kept(&site, "--read-only --degraded");
    site.sh("grep -x kept out/f; test $(stat -c %s disk1) = $((60 << 20))");
}
