//! What a machine remembers: older states, and unencrypted stand-ins.

use crate::script::story;

#[test]
fn an_older_copy_warns_until_it_is_written_and_can_be_refused() {
    story(
        r#"
        vault a mnt; echo 1 > mnt/f; cameleon unmount mnt; cp a old
        vault a mnt --refuse-rollback; echo 2 > mnt/f; cameleon sync mnt; cp a meanwhile
        echo 3 > mnt/f; cameleon unmount mnt
        cp meanwhile a; ends 1 'older than' vault a mnt -o refuse_rollback
        cp old a; ends 1 'without --refuse-rollback' vault a mnt --refuse-rollback; cmp old a
        ends 0 'older than' cameleon check --pool a vol < pass
        ends 0 'older than' vault a mnt; test "$(cat mnt/f)" = 1; ends 1 'older than' cameleon status mnt
        cameleon unmount mnt; vault a mnt --refuse-rollback; cameleon status mnt"#,
    );
}

#[test]
fn undoing_a_change_of_passphrase_is_noticed_and_a_crash_is_not() {
    story(
        r#"
        vault a mnt; echo 1 > mnt/f; kill -9 "$(server mnt)"
        soon vault a mnt --refuse-rollback; cameleon unmount mnt; cp a old
        cameleon volume passwd --pool a vol --only --passfile pass --new-passcommand 'echo new'
        cp old a; ends 1 'older than' vault a mnt --refuse-rollback
        cameleon volume forget --pool a vol; vault a mnt --refuse-rollback"#,
    );
}

#[test]
fn an_unencrypted_stand_in_is_refused_unless_this_machine_made_it() {
    story(
        r#"
        clear() { cameleon pool create --pool "$1" --size 32M; cameleon volume create --pool "$1" "${2:-vol}" --no-encryption; }
        XDG_STATE_HOME=$PWD/elsewhere clear foreign; XDG_STATE_HOME=$PWD/elsewhere clear renamed other; clear own
        vault a mnt; cameleon unmount mnt
        vault foreign mnt; cameleon unmount mnt
        ln -sf foreign a; ends 1 'may have replaced it' vault a mnt; rm a
        cp renamed a; ends 1 'may have replaced it' cameleon mount --pool a mnt
        cp own a; vault a mnt; cameleon unmount mnt
        cp foreign a; ends 1 'may have replaced it' cameleon check --pool a vol
        $(advised) --pool a vol; vault a mnt"#,
    );
}

#[test]
fn a_new_volume_at_an_old_path_and_a_home_that_cannot_be_written_are_no_error() {
    story(
        r#"
        quietly() { vault a mnt --refuse-rollback 2> said; test "$(grep -vc 'is not empty' said)" = 0
            touch mnt/f; cameleon status mnt; cameleon unmount mnt; }
        quietly; quietly; rm a; quietly
        XDG_STATE_HOME=$PWD/pass quietly
        XDG_STATE_HOME=$PWD/mnt/state quietly; test -d mnt/state/cameleon"#,
    );
}

#[test]
fn nothing_is_recorded_of_a_hidden_volume() {
    story(
        r#"
        cameleon pool create --size 32M --fill; cameleon volume create --hidden diary < pass
        cameleon mount --hidden diary mnt < pass; touch mnt/f; cameleon unmount mnt
        cameleon volume passwd --hidden diary --add-recovery < pass 2> said | tr A-Z a-z > key
        grep -q 'protects no other' said
        ends 0 'protects no other' cameleon volume destroy --hidden diary --yes < key
        test ! -e "$XDG_STATE_HOME/cameleon""#,
    );
}

#[test]
fn a_copy_of_an_image_has_a_past_of_its_own() {
    story(
        r#"
        work() { vault "$@"; echo more >> mnt/f; cameleon unmount mnt; }
        work a mnt; cp a backup; work a mnt; cp a trial; cp a between
        work trial mnt --refuse-rollback; work a mnt --refuse-rollback
        ends 1 'older than' vault backup mnt --refuse-rollback; work backup mnt
        cp between a; ends 1 'older than' vault a mnt --refuse-rollback"#,
    );
}

#[test]
fn a_destroyed_unencrypted_volume_cannot_stand_in_for_its_successor() {
    story(
        r#"
        cameleon pool create --pool a --size 32M; cameleon volume create --pool a vol --no-encryption; cp a old
        cameleon volume destroy --pool a vol --yes; cameleon volume create --pool a vol $CHEAP < pass
        cp old a; ends 1 'may have replaced it' vault a mnt"#,
    );
}

#[test]
fn replacing_a_device_tells_of_a_rollback() {
    story(
        r#"
        vault a,b mnt; cameleon unmount mnt; cp a old
        ends 0 'you kept your passphrase' cameleon volume passwd --pool a,b vol --only --passfile pass --new-passfile pass
        cp old a; rm b; ends 0 'older than' cameleon pool replace --pool a new --size 32M --passfile pass"#,
    );
}
