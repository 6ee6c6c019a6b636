//! `mount --idle`

use crate::script::story;

#[test]
fn an_idle_mount_ends_once_nothing_is_open() {
    story(
        r#"
        is_gone() { ! grep -qs '^State:.[^Z]' "/proc/$1/status"; }
        ends 2 --idle vault a mnt --idle 0s
        vault a mnt --idle 2s; exec 5> mnt/f; pid=$(server mnt); echo kept >&5
        sleep 2.5; test "$(cat mnt/f)" = kept
        (cd mnt; exec 5>&-; sleep 4.5; test "$(cat f)" = kept) & sleep 0.5; exec 5>&-; wait $!
        polled() { stat -f mnt > /dev/null; is_gone "$pid"; }; soon polled; test ! -e mnt/f
        vault a mnt -o idle=2s; exec 5< mnt/f; pid=$(server mnt); test "$(cat mnt/f)" = kept
        mkdir bound; mount --bind mnt bound; exec 5<&-
        soon is_gone "$pid"; ends 1 'not connected' cat bound/f"#,
    );
}

#[test]
fn an_idle_mount_stays_while_it_is_the_last_copy() {
    story(
        r#"
        vault b,c mirror --idle 1s; exec 6> mirror/f
        vault a mnt --idle 1s 6>&-; exec 5> mnt/f; echo kept >&5; cameleon sync mnt
        rm a c; exec 5>&- 6>&-
        is_unmounted() { ! grep -qF "$PWD/mirror" /proc/self/mountinfo; }; soon is_unmounted
        sleep 2; test "$(cat mnt/f)" = kept; ends 1 'deleted' cameleon unmount mnt"#,
    );
}

#[test]
fn an_idle_mount_that_was_moved_waits_until_it_is_left() {
    story(
        r#"
        mkdir -p old/mnt; vault a old/mnt --idle 1s; echo kept > old/mnt/f
        (cd old/mnt; mv "$SITE/old" "$SITE/new"; sleep 2.5; test "$(cat f)" = kept)
        is_unmounted() { ! grep -qF "$PWD/new/mnt" /proc/self/mountinfo; }; soon is_unmounted"#,
    );
}
