//! Advice on `send` and `receive`.

use crate::script::story;

const STREAMS: &str = "
    vault a mnt; vault b copy
    echo 1 > mnt/f; cameleon snapshot mnt one; mv mnt/f mnt/g; echo 2 > mnt/h; cameleon snapshot mnt two
    cameleon send mnt --to one --plain > one; cameleon send mnt --from one --to two --plain > step
    cameleon send mnt --to two --plain > two";

#[test]
fn a_target_is_made_ready() {
    story(&format!(
        r#"{STREAMS}
        ends 1 'make it first' cameleon receive copy/d < one; mkdir copy/d
        ends 14 'receive that one first' cameleon receive copy/d < step
        touch copy/d/stray; ends 14 'use an empty directory' cameleon receive copy/d < one; rm copy/d/stray
        cameleon snapshot copy one; ends 14 'delete it first' cameleon receive copy/d < one
        cameleon snapshot copy --delete one; cameleon receive copy/d < one
        touch copy/d/stray; ends 14 'to that snapshot' cameleon receive copy/d < step
        $(advised) copy/d --to one; cameleon receive copy/d < step; diff -r mnt copy/d"#
    ));
}

#[test]
fn a_stream_that_cannot_build_on_its_base_is_sent_whole() {
    story(&format!(
        r#"{STREAMS}
        mkdir copy/d copy/e copy/f; cameleon receive copy/d < one; cameleon wipe copy/d/f --yes
        ends 14 'without --from, into an empty directory' cameleon receive copy/d < step
        cameleon receive copy/e < two; diff -r mnt copy/e; cameleon snapshot copy --delete two
        cameleon snapshot copy --delete one; cameleon snapshot copy one
        ends 14 'without --from, into an empty directory' cameleon receive copy/e < step
        cameleon receive copy/f < two; diff -r mnt copy/f"#
    ));
}

#[test]
fn a_target_that_is_too_small_gets_another_device() {
    story(
        "
        vault a mnt; cameleon pool create --pool b --size 16M; vault b copy
        head -c 16M /dev/urandom > mnt/f; cameleon snapshot mnt one
        cameleon send mnt --to one --plain > one
        ends 1 'or add a device' cameleon receive copy < one
        cameleon pool add --pool b c --size 32M; cameleon receive copy < one; cmp mnt/f copy/f",
    );
}

#[test]
fn a_stream_is_given_in_the_form_that_is_asked_for() {
    story(&format!(
        r#"{STREAMS}
        mkdir copy/d copy/e
        head -c -1 one > cut; ends 1 'send it again' cameleon receive copy/d < cut
        cat one step > both; ends 1 'one stream at a time' cameleon receive copy/d < both
        ends 1 'receive it without one' cameleon receive copy/d --passfile pass < one
        cameleon receive copy/d < one
        age-keygen -o key; age -e -i key step > sealed
        ends 1 'pipe that in' cameleon receive copy/d --passfile pass < sealed
        $(advised) -i key sealed | cameleon receive copy/d; diff -r mnt copy/d"#
    ));
}

#[test]
fn a_backup_target_that_is_too_small_gets_another_device() {
    story(
        r#"
        vault a mnt; head -c 14M /dev/urandom > mnt/f
        backup() { cameleon backup mnt vol --passfile pass "$@"; }
        ends 1 'too small for this backup' backup --pool b --create --size 12M $CHEAP
        $(advised) --pool b c --size 32M; backup --pool b,c"#,
    );
}

#[test]
fn a_key_of_another_kind_is_left_to_the_age_tool() {
    story(
        r#"
        vault a mnt; vault b copy; echo 1 > mnt/f; cameleon snapshot mnt one
        age-keygen -o key; age-keygen -o outer; age -e -a -i outer key > locked
        ends 2 'pipe `send --plain` through `age --recipient`' cameleon send mnt --to one --recipient age1token1qqqq
        cameleon $(advised) mnt --to one | $(advised 2) "$(age-keygen -y key)" > sealed
        ends 1 'open the stream with `age --decrypt`' cameleon receive copy --identity locked < sealed
        $(advised) -i <(age -d -i outer locked) sealed | cameleon receive copy; diff -r mnt copy"#,
    );
}
