//! Advice on damage.

use crate::harness::Site;
use crate::rot::Watched;
use crate::script::{story, story_in};

/// `clear` runs the commands that were advised, but for the wipe, and requires that every report is then clean.
const CLEAR: &str = r#"
    clean() { cameleon scrub mnt; cameleon status mnt; cameleon unmount mnt; cameleon check vol < pass; }
    clear() { grep -o '^  `[^`]*`' said | tr -d '`' | sed 's/ DIR / mnt /' > commands; source commands; clean; }"#;

/// The large `victim` is damaged. The snapshot `early` has a good version of it, and `it's late` the bad one.
fn damaged(options: &str) -> Site {
    let site = Site::with_pool(1, "32M");
    site.sh(&format!("cameleon volume create vol {options} < pass"));
    let image = Watched::start(&site.join("disk1"));
    story_in(
        &site,
        r#"
        cameleon mount vol mnt < pass
        echo good > mnt/victim; cameleon snapshot mnt early; head -c 2M /dev/urandom > mnt/victim
        mv mnt/victim mnt/renamed; cameleon snapshot mnt "it's late"; mv mnt/renamed mnt/victim
        cameleon unmount mnt"#,
    );
    image.rot_largest_write(100);
    site
}

#[test]
fn scrub_says_how_to_clear_its_report_with_or_without_encryption() {
    for (options, remedy) in [("$CHEAP", "rm mnt/victim"), ("--no-encryption", "cameleon revert mnt/victim --to early")]
    {
        let script = format!(
            r#"{CLEAR}
            cameleon mount vol mnt < pass
            ends 13 '`cameleon scrub' cameleon cat mnt/victim
            ends 1 '`cameleon scrub' cameleon status mnt
            ends 13 'revert each damaged file' cameleon scrub mnt
            if grep 'only in the past' said; then false; fi
            {remedy}
            ends 13 'victim  (only in the past)' cameleon scrub mnt
            clear; cameleon mount vol mnt < pass; test "$(ls mnt/.cameleon/snapshots)" = early"#
        );
        story_in(&damaged(options), &script);
    }
}

#[test]
fn check_says_how_to_clear_its_report() {
    let script = format!(
        r#"{CLEAR}
        ends 13 'revert each damaged file' cameleon check vol --passfile pass
        cameleon mount vol mnt < pass; echo restored > mnt/victim; cameleon unmount mnt
        ends 13 'the present files are whole' cameleon check vol --passfile pass
        cameleon mount vol mnt < pass; clear"#
    );
    story_in(&damaged("$CHEAP"), &script);
}

#[test]
fn a_wipe_clears_the_report_and_keeps_the_snapshots() {
    let script = format!(
        r#"{CLEAR}
        cameleon mount vol mnt < pass
        ends 13 '`cameleon wipe`' cameleon scrub mnt
        cameleon wipe mnt/victim --yes; test "$(ls mnt/.cameleon/snapshots | wc -l)" = 2; clean"#
    );
    story_in(&damaged("$CHEAP"), &script);
}

#[test]
fn scrub_repairs_what_check_says_it_will() {
    let site = Site::with_volume(2, "32M", "");
    let image = Watched::start(&site.join("disk1"));
    story_in(&site, "cameleon mount vol mnt < pass; head -c 2M /dev/urandom > mnt/f; cameleon unmount mnt");
    image.rot_largest_write(100);
    let script = format!(
        "{CLEAR}
        ends 13 'run `cameleon scrub`' cameleon check vol --passfile pass
        cameleon mount vol mnt < pass; clean"
    );
    story_in(&site, &script);
}

#[test]
fn what_lost_metadata_leaves_is_moved_to_a_new_volume() {
    story(
        r#"
        cameleon pool create --size 32M; cameleon volume create vol --no-encryption --compress off; cameleon mount vol mnt
        mkdir mnt/whole mnt/hurt; echo kept > mnt/whole/f
        # Names of noise keep the pages from being compressed.
        # The marked one sorts in the middle: the first and last pages also hold what must stay whole.
        python3 -c 'import os
for start, mark in [(b"", b"")] * 500 + [(b"\x80", b"a telling mark")]:
    open(b"mnt/hurt/" + start + os.urandom(200).translate(None, b"/\0") + mark, "w")'
        cameleon unmount mnt; spoil disk1 'a telling mark'
        ends 13 '`cameleon dump` saves' cameleon check vol
        cameleon mount vol mnt; ends 13 'put that into a new volume' cameleon scrub mnt; cameleon unmount mnt
        ends 13 'all else is saved' cameleon dump vol out; grep -x kept out/whole/f; test -d out/hurt
        vault new mnt; cp -a out/. mnt; cameleon scrub mnt; cameleon status mnt"#,
    );
}

#[test]
fn copies_that_found_no_room_are_made_once_there_is_some() {
    story(
        r#"
        cameleon pool create --pool a --size 16M; cameleon pool add --pool a b --size 8M; vault a,b mnt; cameleon unmount mnt
        cameleon mount --pool a --degraded vol mnt < pass; head -c 7M /dev/urandom > large; cp large mnt; cameleon unmount mnt
        cp a a.lacking; cp b b.lacking
        for remedy in 'rm mnt/large' 'cameleon pool grow mnt --size 24M' 'cameleon pool add --pool a,b c --size 24M'; do
            cp a.lacking a; cp b.lacking b; rm -rf state; vault a,b mnt
            ends 1 'delete files or snapshots, or add a device, and scrub again' cameleon scrub mnt
            ends 1 'or grow the pool, and then run `cameleon scrub`' cameleon status mnt
            $remedy; cameleon scrub mnt
            if [ ! -e mnt/large ]; then ends 1 'even as it is, ends this warning' cameleon status mnt; fi
            cameleon set mnt keep=30d; cameleon status mnt; cameleon unmount mnt
        done
        cameleon mount --pool b,c --degraded --read-only vol mnt < pass; cmp large mnt/large"#,
    );
}

#[test]
fn a_damaged_header_is_repaired_passed_over_or_restored() {
    story(
        r#"
        vault a,b mnt; echo kept > mnt/f; cameleon unmount mnt; cp b backup
        dd if=/dev/zero of=b bs=4k count=2 conv=notrunc status=none
        ends 0 'mounting a volume for writing repairs it' cameleon pool status --pool a,b
        vault a,b mnt; cameleon unmount mnt; cameleon pool status --pool a,b --json | field 'it["advice"]' | grep -xF '[]'
        spoil b CAMEDESC
        ends 1 'restore it from a backup' cameleon mount --pool b --degraded vol mnt --passfile pass
        cameleon mount --pool a,b --degraded vol mnt < pass; grep -x kept mnt/f; cameleon unmount mnt
        cp backup b; vault a,b mnt; cameleon scrub mnt; cameleon status mnt"#,
    );
}

#[test]
fn check_does_not_advise_a_dump_of_a_volume_that_cannot_be_opened() {
    story(
        r#"
        vault a,b mnt; echo kept > mnt/f; cameleon unmount mnt
        # All but the headers.
        dd if=/dev/zero of=a bs=1M seek=2 count=29 conv=notrunc status=none
        ends 13 '`cameleon check`' cameleon dump --pool a vol out --passfile pass
        ends 13 'name any of its devices that is missing' cameleon check --pool a --degraded vol --passfile pass
        cameleon dump --pool a,b vol out < pass; grep -x kept out/f"#,
    );
}
