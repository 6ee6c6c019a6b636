//! `cameleon backup`, from a real mount into volumes that are not mounted.

use crate::script::story;

const START: &str = r#"
    vault v.img m
    # back POOL [OPTIONS] backs up $FROM, or else the whole mount.
    back() { cameleon backup "${FROM:-m}" --create --size 64M $CHEAP --passfile pass --pool "$1" "${@:2}" vol; }
    snapshots() { ls "$1/.cameleon/snapshots" | grep -c "$2"; }
    look() { mkdir -p "$2"; cameleon mount --read-only --passfile pass --pool "$1" vol "$2"; }
    holds() { look "$1" copy; diff -r "$2" copy; cameleon unmount copy; }
    mkdir m/d; echo one > m/d/f; head -c 1M /dev/urandom > m/noise
"#;

fn backup_story(script: &str) {
    story(&format!("{START}{script}"));
}

#[test]
fn only_the_difference_moves_and_a_file_comes_back_by_mounting() {
    backup_story(
        r#"
        first=$(back b.img --json | field 'it["snapshot"]')
        ends 0 "Nothing has changed since $first" back b.img
        echo two > m/d/f
        test "$(back b.img --keep off --json | field 'it["changed"], 0 < it["stream_bytes"] < 9999')" = 'True True'
        test "$(snapshots m backup)" = 2
        look b.img copy; diff -r m copy
        test "$(cat "copy/d/f?snap=$first")" = one
        ends 11 '' back b.img"#,
    );
}

#[test]
fn thinning_spares_the_snapshots_of_people_and_of_other_backups() {
    backup_story(
        r#"
        cameleon snapshot m backup-mine; back b.img; back folder/; FROM=m/d back part.img
        vault b.img copy; cameleon snapshot copy backup-theirs; cameleon unmount copy
        for n in 2 3; do echo $n > m/d/f; back b.img --keep daily:1; done
        test "$(snapshots m backup-2) $(snapshots m mine)" = '3 1'
        vault b.img copy; test "$(snapshots copy backup-2) $(snapshots copy theirs)" = '1 1'
        test "$(back folder/ --json | field 'it["stream_bytes"] < 9999')" = True
        look folder/ other; diff -r m other
        cameleon unmount copy; FROM=m/d back part.img; holds part.img m/d"#,
    );
}

#[test]
fn a_killed_backup_is_run_again() {
    backup_story(
        r#"
        back b.img; head -c 12M /dev/urandom > m/large
        cameleon backup m --pool b.img --passfile pass vol & running=$!
        until [ "$(snapshots m backup)" = 2 ] || ! kill -0 $running; do :; done
        kill -9 $running || true; wait $running || true
        back b.img --keep daily:1; holds b.img m
        test "$(snapshots m backup)" = 1"#,
    );
}

#[test]
fn a_target_that_depends_on_the_source_is_refused() {
    backup_story(
        r#"
        ln -s v.img alias.img
        ends 1 'own pool' back alias.img
        ends 1 'would be lost' back m/d/b.img
        ends 1 'would be lost' back m/folder/
        FROM=m/noise ends 1 'only a directory' back b.img
        test ! -e m/d/b.img; test ! -e m/folder; test ! -e b.img"#,
    );
}

#[test]
fn the_advice_for_a_changed_or_wiped_target_works() {
    backup_story(
        r#"
        back b.img; vault b.img DIR; echo stray > DIR/stray; cameleon unmount DIR
        ends 1 'target has changed' back b.img
        echo two > m/d/f; ends 1 'target has changed' back b.img
        test "$(snapshots m backup)" = 1
        vault b.img DIR; eval "$(advised)"; cameleon unmount DIR
        back b.img; holds b.img m
        FROM=m/d ends 1 'another volume name' back b.img
        vault b.img DIR; cameleon wipe DIR/noise --yes; cameleon unmount DIR
        mv m/noise m/moved; ends 1 'wiped from the target' back b.img
        cameleon backup m --pool b.img --passfile pass --create $CHEAP anew
        cameleon wipe m/moved --yes; cameleon backup m --pool b.img --passfile pass anew
        back b.img; holds b.img m"#,
    );
}
