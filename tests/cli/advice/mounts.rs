//! Advice on mounting, and on requests to a mount.

use crate::script::story;

#[test]
fn a_mount_point_is_made_freed_or_found() {
    story(
        r#"
        ends 1 'makes one' cameleon rev mnt; $(advised)
        vault a mnt
        ends 11 'choose another directory' vault b mnt; vault b other
        exec 5> mnt/open; ends 11 'close its files' cameleon unmount mnt; $(advised) mnt 2>&1 | grep bash
        exec 5>&-; cameleon unmount mnt
        ends 1 'pass --create' cameleon mount --pool a vol absent --passfile pass; vault a absent
        ends 1 'not the top' cameleon unmount mnt; cameleon unmount "$($(advised) | grep -o '/.*absent')"
        ends 2 'cannot go with a read-only' vault a mnt --read-only; vault a mnt
        echo kept > mnt/f; ends 1 'between them' cameleon clone mnt/f other/f; $(advised) mnt/f other/f
        sync mnt/f; kill -KILL $(server mnt); soon bash -c '! stat -f mnt'
        ends 1 'mount it again' cameleon rev mnt; vault a mnt; grep -x kept mnt/f; cameleon unmount mnt
        mount -t tmpfs none /dev; mknod -m 666 /dev/null c 1 3; ln -s /proc/self/fd /dev/fd
        ends 1 'get the files out' vault a mnt; $(advised 2) --pool a vol out < pass; grep -x kept out/f"#,
    );
}

#[test]
fn a_user_is_told_what_fuse_lacks() {
    story(
        r#"
        cp "$(command -v cameleon)" .; cameleon pool create --size 32M; cameleon volume create vol $CHEAP < pass
        chown -R nobody .; mkdir nodes; mount -t tmpfs none nodes; touch fuse.conf; mount --bind fuse.conf /etc/fuse.conf
        mknod -m 600 nodes/fuse c 10 229; mount --bind nodes/fuse /dev/fuse
        user() { setpriv --reuid nobody --regid nogroup --clear-groups ./cameleon "$@"; }
        ends 1 'access to /dev/fuse' user mount vol mnt --passfile pass; chmod 666 nodes/fuse
        user mount vol mnt < pass; ends 1 'only the user who mounted' cameleon rev mnt
        ends 0 'only the user who mounted' cameleon list; user unmount mnt
        ends 1 'in /etc/fuse.conf' user mount vol mnt --allow-other --passfile pass; advised > fuse.conf
        user mount vol mnt --allow-other < pass; cameleon rev mnt
        ends 1 'unmount, and mount again' user mount -o remount,ro mnt
        user unmount mnt; user mount vol mnt --allow-other -o ro < pass; test ! -w mnt
        ends 1 'mount it again without ro' cameleon mount -o remount,rw mnt
        user unmount mnt; user mount vol mnt --allow-other < pass; touch mnt/f
        mkdir bound; mount --bind mnt bound; ends 11 "also mounted on $PWD/bound" user unmount mnt"#,
    );
}

#[test]
fn a_request_is_put_as_its_refusal_says() {
    story(
        r#"
        vault a mnt; mkdir mnt/d; echo one > mnt/d/f; rev=$(cameleon rev mnt); echo two > mnt/d/f
        ends 0 'no snapshots' cameleon snapshot mnt --list; $(advised)
        ends 1 'no snapshot has that name' cameleon revert mnt/d --to unknown; $(advised | sed s/PATH/mnt/) | grep snap-
        ends 1 'put a word in front' cameleon snapshot mnt 2026-12-19; cameleon snapshot mnt day-2026-12-19
        ends 2 '"10m ago"' cameleon diff mnt --from 'ten ago'; cameleon diff mnt --from '0s ago'
        ends 1 'name the live path' cameleon clone "mnt/d/f?rev=$rev" mnt/old; cameleon clone mnt/d/f mnt/old --at $rev
        ends 1 'name a live path' cameleon clone mnt/.cameleon/rev/$rev/d mnt/e; cameleon clone mnt/d mnt/e --at $rev
        ends 0 'To undo it' cameleon revert mnt/d --to $rev; grep -x one mnt/d/f; $(tail -1 said); grep -x two mnt/d/f
        ends 1 "on the mount's root" cameleon set mnt/d fsync=ordered; cameleon set mnt fsync=ordered
        ends 1 'scripts can use' cameleon browse mnt; $(advised) mnt
        ends 1 'which starts at revision' bash -c "cameleon gc mnt --before now; cameleon diff mnt --from $rev"
        cameleon diff mnt --from "$(grep -o '[0-9]*$' said | tail -1)"
        ends 1 'wipe what is in it' cameleon wipe mnt --yes
        ends 1 'pass --yes' cameleon wipe mnt/*; cameleon wipe mnt/* --yes; test -z "$(ls mnt)""#,
    );
}

#[test]
fn a_command_line_is_mended_as_its_refusal_or_warning_says() {
    story(
        r#"
        ends 2 'leave it out to stay mounted' vault a mnt --idle 0s; vault a mnt
        ends 2 'is not known' vault b other -o colour; $(advised) | grep -e -o
        ends 0 'unmount, and mount again' cameleon mount -o remount,dirsync mnt
        cameleon unmount mnt; vault a mnt -o dirsync; findmnt -no OPTIONS mnt | grep dirsync
        echo one > mnt/f; rev=$(cameleon rev mnt); echo two > mnt/f
        chattr +i mnt/f; ends 1 immutable cameleon revert mnt/f --to $rev; $(advised) mnt/f; cameleon revert mnt/f --to $rev
        chattr +a mnt/f; ends 1 append-only cameleon put mnt/f < pass; $(advised) mnt/f; cameleon put mnt/f < pass
        ends 1 'name a file in it, or a point' cameleon restore mnt; cameleon restore mnt/f; cameleon restore mnt --at $rev
        rm mnt/f; mkdir mnt/f; ends 1 'or use --as' cameleon restore mnt/f --at $rev
        cameleon restore mnt/f --at $rev --as mnt/g; mv mnt/f mnt/d; cameleon restore mnt/f --at $rev; cmp mnt/f mnt/g
        cameleon unmount mnt
        ends 0 'is ignored for a' cameleon mount --create --size 48M --pool a vol mnt --passfile pass
        ends 0 gained $(advised) --pool a a --size 48M; cameleon unmount mnt
        ends 1 'use a missing or empty directory' cameleon dump --pool a vol . --anonymous --passfile pass
        cameleon dump --pool a vol report --anonymous < pass
        ends 2 "give the volume's name" cameleon volume destroy --pool a --yes --passfile pass
        cameleon volume destroy --pool a vol --yes < pass"#,
    );
}

#[test]
fn a_server_that_does_not_answer_is_killed_and_its_volume_mounted_again() {
    story(
        r#"
        vault a mnt; echo kept > mnt/f; sync mnt/f; pid=$(server mnt); kill -STOP $pid
        ends 1 'kill the server' cameleon status mnt; kill -KILL $pid; soon bash -c '! stat -f mnt'; vault a mnt; grep -x kept mnt/f"#,
    );
}

#[test]
fn history_that_was_cut_short_stays_once_its_limit_is_raised() {
    story(
        r#"
        vault a mnt; mkdir mnt/cache; cameleon set mnt history=1M
        churn() { for _ in {1..3}; do head -c 1M /dev/urandom > mnt/cache/f; sync mnt/cache/f; done; }
        churn; soon bash -c '! cameleon status mnt'; ends 1 'raise `history=`' cameleon status mnt; $(advised) mnt | grep cache
        cameleon set mnt history=all; rev=$(cameleon rev mnt); churn; cameleon gc mnt; cat "mnt/cache/f?rev=$rev" > /dev/null; cameleon status mnt"#,
    );
}
