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
