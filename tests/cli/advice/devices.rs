//! Advice on pools and their devices.

use crate::harness::Site;
use crate::script::{story, story_in};

#[test]
fn making_and_growing_a_pool() {
    story(
        r#"
        ends 1 'give --size' cameleon pool create --pool a
        ends 1 'larger' cameleon pool create --pool a --size 1M
        ends 1 'name it only once' cameleon pool create --pool a,./a --size 16M
        cameleon pool create --pool a --size 16M
        ends 1 'pass --force' cameleon pool create --pool a; cameleon pool create --pool a --force
        truncate -s 16M blank other; echo data | dd of=other conv=notrunc status=none
        ends 1 'make one with' cameleon pool status --pool blank; $(advised) --pool blank
        ends 1 'other data' cameleon pool status --pool other; $(advised) --pool other
        ends 1 "one pool's devices only" cameleon pool status --pool a,other; cameleon pool status --pool a
        ends 0 '--size makes an image larger' cameleon pool grow --pool a a
        ends 1 'give a larger size' cameleon pool grow --pool a a --size 8M
        ends 0 gained cameleon pool grow --pool a a --size 32M
        ends 1 'has no device' cameleon pool grow --pool a nothing; $(advised) --pool a
        ends 1 'need a pool filled' cameleon volume create --pool a --hidden diary --passfile pass
        $(advised) --pool a
        ends 0 'no volume' cameleon volume list --pool a; $(advised) --pool a vol $CHEAP < pass
        ends 1 'choose another name' cameleon volume create --pool a vol $CHEAP --passfile pass
        ends 1 'lists no volume' cameleon mount --pool a vlo mnt; $(advised) --pool a | grep vol
        ends 1 'pass --yes' cameleon pool erase --pool a; cameleon pool erase --pool a --yes"#,
    );
}

#[test]
fn a_missing_device_is_brought_back_or_replaced() {
    story(
        r#"
        vault a,b mnt; echo kept > mnt/f; echo secret > mnt/s; cameleon unmount mnt
        ends 1 'pass --degraded' cameleon mount --pool a vol mnt --passfile pass
        ends 0 '`cameleon pool status`' cameleon mount --pool a --degraded vol mnt --passfile pass
        $(advised) --pool a | grep 'is missing'
        ends 1 'bring it back' cameleon wipe mnt/s --yes
        ends 1 'bring it back and mount again' cameleon status mnt
        cameleon unmount mnt; vault a,b mnt; cameleon scrub mnt; cameleon status mnt; cameleon wipe mnt/s --yes
        cameleon unmount mnt

        mv b found
        ends 1 'goes on without it' cameleon mount --pool a,b vol mnt --passfile pass
        $(advised) --pool a,b vol mnt < pass
        ends 11 'and run this' cameleon pool replace --pool a,b c --size 32M --passfile pass
        $(advised) mnt
        ends 0 'if it turns up' cameleon pool replace --pool a,b c --size 32M --passfile pass
        remove=$(advised); vault a,c mnt; cameleon status mnt; grep -x kept mnt/f; cameleon unmount mnt
        ends 0 Erased $remove --pool a,c found
        ends 1 'with --old' cameleon pool replace --pool a,c d --size 32M --passfile pass
        cameleon pool replace --pool a,c d --size 32M --old c < pass"#,
    );
}

#[test]
fn a_device_that_is_short_or_has_diverged_is_left_out_and_replaced() {
    story(
        r#"
        vault a,b mnt; cameleon unmount mnt
        for half in a b; do cameleon mount --pool $half --degraded vol mnt < pass; touch mnt/$half; cameleon unmount mnt; done
        ends 1 'without the other' cameleon mount --pool a,b vol mnt --passfile pass
        cameleon mount --pool a --degraded vol mnt < pass; cameleon unmount mnt
        cameleon pool replace --pool a c --size 32M < pass
        ends 1 'leave it out' cameleon mount --pool a,b,c vol mnt --passfile pass
        vault a,c mnt; test "$(ls mnt)" = a; cameleon unmount mnt

        truncate -s 8M c
        ends 1 --degraded cameleon mount --pool a,c vol mnt --passfile pass
        cameleon mount --pool a,c --degraded vol mnt < pass; test -e mnt/a"#,
    );
}

#[test]
fn a_device_is_removed_once_nothing_needs_it() {
    story(
        r#"
        vault a mnt; echo kept > mnt/f
        ends 1 'add a device' cameleon set mnt copies=2
        ends 11 'unmount it' cameleon check --pool a vol --passfile pass
        cameleon unmount mnt
        echo other > pass2; cameleon volume create --pool a second $CHEAP < pass2
        ends 1 'add' cameleon pool remove --pool a a --passfile pass
        vault a mnt; cameleon pool add --pool a b --size 32M; cameleon set mnt copies=2; cameleon set mnt copies=1
        cameleon unmount mnt
        ends 1 "each volume's passphrase" cameleon pool remove --pool a,b a --passfile pass
        ends 0 'again to finish' cameleon pool status --pool a,b
        ends 0 'leave it out of --pool' cameleon pool remove --pool a,b a --passfile pass2
        vault b mnt; grep -x kept mnt/f"#,
    );
}

#[test]
fn a_full_volume_gets_room_in_each_way_that_is_named() {
    story(
        r#"
        vault a mnt; head -c 16M /dev/urandom > large
        full() { ends 1 'delete files or snapshots, or add a device' cameleon put "$1" < large; }
        cp large mnt/first; cameleon snapshot mnt kept; full mnt/second
        rm mnt/first; full mnt/second
        cameleon snapshot mnt --delete kept; cameleon put mnt/second < large
        full mnt/third; cameleon pool add --pool a b --size 32M; cameleon put mnt/third < large"#,
    );
}

#[test]
fn a_device_that_failed_is_mended_and_mounted_again() {
    story(
        r#"
        ext4 usb.image usb 128M; vault a,usb/b mirror; vault usb/alone mnt; echo kept > mnt/f; sync mnt/f; unplug usb
        for directory in mirror mnt; do dd if=/dev/urandom of=$directory/g bs=64k count=1 conv=fsync || true; done
        ends 1 'mend it and mount again' cameleon status mirror
        ends 1 'mend the cause and mount it again' cameleon status mnt
        cameleon unmount mirror; ends 1 read-only cameleon unmount mnt
        soon umount usb; mount -o loop usb.image usb
        vault a,usb/b mirror; vault usb/alone mnt; grep -x kept mnt/f; touch mnt/more
        for directory in mirror mnt; do cameleon scrub $directory; cameleon status $directory; done"#,
    );
}

#[test]
fn a_replacement_is_chosen_and_made_large_enough() {
    story(
        r#"
        vault a,b,c mnt; cameleon set mnt copies=3; head -c 16M /dev/urandom > large; cp large mnt/f; cameleon unmount mnt
        replace() { cameleon pool replace new --size 16M --passfile pass "$@"; }
        ends 1 'name those at hand in --pool' replace --pool a
        ends 1 'Grow it' replace --pool a,b
        cameleon pool grow --pool a,b,c,new new --size 48M
        replace --pool a,b
        vault a,b,new mnt; cmp large mnt/f; cameleon status mnt"#,
    );
}

#[test]
fn a_host_that_is_nearly_full_is_given_room() {
    story(
        r#"
        mkdir host; mount -t tmpfs -o size=128M none host; cameleon pool create --pool host/a --size 256M
        vault host/a mnt; cameleon status mnt
        cat /dev/zero > host/filler || true
        ends 1 'free some space there' cameleon status mnt
        rm host/filler; cameleon status mnt"#,
    );
}

#[test]
fn a_pool_of_32_devices_grows_or_gives_one_up() {
    story(
        r#"
        all=$(echo d{1..32} | tr ' ' ,)
        ends 1 'at most 32 devices' cameleon pool create --pool $all,d33 --size 5M; test ! -e d1
        cameleon pool create --pool $all --size 5M
        ends 1 'remove one, or grow one' cameleon pool add --pool $all d33 --size 5M; test ! -e d33
        ends 0 gained cameleon pool grow --pool $all d1 --size 8M
        cameleon pool remove --pool $all d32 < pass; cameleon pool add --pool ${all%,*} d33 --size 5M"#,
    );
}

#[test]
fn a_pool_of_32_volumes_gives_one_up() {
    story(
        r#"
        cameleon pool create --size 256M; create() { cameleon volume create "$1" --no-encryption; }
        for name in {1..32}; do create v$name; done
        ends 1 'destroy one first' create more; cameleon volume destroy v7 --yes; create more
        cameleon mount more mnt; touch mnt/f"#,
    );
}

#[test]
fn a_stale_device_has_caught_up_after_a_scrub() {
    story(
        r#"
        vault a,b mnt; cameleon unmount mnt; cameleon mount --pool a --degraded vol mnt < pass; seq 9999 > mnt/f; cameleon unmount mnt
        ends 0 '`cameleon scrub` waits for that' cameleon pool status --pool a,b
        vault a,b mnt; $(advised) mnt; cameleon pool status --pool a,b --json | field 'it["advice"]' | grep -xF '[]'
        cameleon unmount mnt; cameleon mount --pool b --degraded --read-only vol mnt < pass; seq 9999 | cmp - mnt/f"#,
    );
}

#[test]
fn a_device_that_does_not_suit_is_given_another_way() {
    let site = Site::with_pool(1, "8M");
    site.loop_device("block", "16M");
    story_in(
        &site,
        r#"
        ends 1 'use a smaller device or a new pool' cameleon pool add large --size 2T
        cameleon pool create --pool large --size 2T
        cameleon pool add block
        ends 1 'leave out --size' cameleon pool grow --pool disk1,block block --size 32M
        truncate -s 32M block.loop; losetup --set-capacity "$(readlink block)"
        ends 0 gained cameleon pool grow --pool disk1,block block"#,
    );
}
