//! Among many mounts, each path goes to the one that the kernel would take, or is refused.

use crate::script::story;

#[test]
fn a_covered_mount_takes_no_path_of_the_one_above() {
    story(
        r#"
        vault a m/sub; echo hidden > m/sub/f; vault b m; mkdir m/sub; echo top > m/f; echo inner > m/sub/f
        test "$(cameleon cat m/sub/f)" = inner
        cameleon wipe m/sub/f --yes
        test -e m/f; test ! -e m/sub/f
        ends 1 covers cameleon unmount m/sub
        ends 0 "covers the volume at $PWD/m/sub" cameleon list
        cameleon unmount m
        grep -x hidden m/sub/f
        mount -t tmpfs none m/sub; echo foreign > m/sub/f
        ends 1 'not in a Cameleonica mount' cameleon wipe m/sub/f --yes
        ends 1 covers cameleon unmount m/sub
        grep -x foreign m/sub/f; umount m/sub; grep -x hidden m/sub/f; cameleon unmount m/sub"#,
    );
}

#[test]
fn a_working_directory_in_a_covered_or_detached_mount_reaches_no_other() {
    story(
        r#"
        vault a m; vault b other; echo lower > m/f; echo upper > other/f
        cd m; mount --bind ../other "$PWD"
        ends 1 covers cameleon wipe f --yes
        ends 1 covers cameleon snapshot .
        ends 1 covers cameleon unmount .
        test "$(cameleon cat "$PWD/f")" = upper
        umount "$PWD"; umount -l "$PWD"; mount --bind "$SITE/other" "$PWD"
        ends 1 detached cameleon wipe f --yes
        ends 1 detached cameleon wipe /proc/self/cwd/f --yes
        grep -x lower f; cd "$PWD"; grep -x upper f; cameleon wipe f --yes; test ! -e "$SITE/other/f""#,
    );
}

#[test]
fn a_path_into_another_namespace_is_not_taken_for_ours() {
    story(
        r#"
        vault a m; echo ours > m/f
        unshare -m sh -c 'mount -t tmpfs none m; echo theirs > m/f; touch ready; exec sleep 99' & soon test -e ready
        ends 1 'no mount of this process' cameleon wipe "/proc/$!/root$PWD/m/f" --yes
        grep -x ours m/f"#,
    );
}

#[test]
fn a_bind_mount_names_what_it_shows() {
    story(
        r#"
        vault a m; mkdir -p m/d/d part; echo top > m/f; echo middle > m/d/f; echo deep > m/d/d/f; touch one
        mount --bind m/d part; mount --bind m/d/d/f one
        test "$(cameleon cat one)" = deep
        cameleon clone part/f m/copy
        ends 0 "$PWD/m/copy" cameleon wipe part/f --yes
        test ! -e m/d/f; grep -x top m/f; grep -x deep m/d/d/f
        cameleon transaction part -- touch made; test -e m/d/made
        ends 1 'not in a Cameleonica mount' cameleon wipe part/../f --yes
        umount one

        # The table then gives this mount the root /gone//deleted.
        mkdir m/gone stale; mount --bind m/gone stale; rmdir m/gone; mkdir -p m/gone/deleted; touch m/gone/deleted/f
        ends 1 'something deleted' cameleon wipe stale/f --yes
        test -e m/gone/deleted/f; umount stale

        umount m
        ends 1 'mount the whole volume' cameleon transaction part -- true
        cameleon unmount part"#,
    );
}

#[test]
fn a_read_only_bind_mount_changes_nothing() {
    story(
        r#"
        vault a m; echo one > m/f; mkdir ro; mount --bind -o ro m ro; rev=$(cameleon rev ro)
        for command in 'wipe ro/f --yes' 'wipe m/f ro/f --yes' 'snapshot ro' 'clone m/f ro/g' 'put ro/f' 'gc ro' \
            'set ro keep=off' "revert ro --to $rev" 'transaction ro -- true'; do
            ends 1 read-only cameleon $command
        done
        test "$(cameleon rev m)" = "$rev"
        cameleon clone ro/f m/g; grep -x one m/g"#,
    );
}

#[test]
fn mounts_inside_a_vault_keep_their_own_paths() {
    story(
        r#"
        vault a m; mkdir -p m/d/foreign m/inner; echo outer | tee m/f m/inner/f m/d/foreign/f
        mount -t tmpfs none m/d/foreign; echo foreign > m/d/foreign/f
        cameleon mount --create --size 16M $CHEAP --pool m/image vol m/inner < pass; echo inner > m/inner/f
        ends 1 'not in a Cameleonica mount' cameleon wipe m/d/foreign/f --yes
        ends 1 "holds the mount $PWD/m/d/foreign" cameleon wipe m/d --yes
        ends 1 'two mounts' cameleon wipe m/f m/inner/f --yes
        ends 1 'two mounts' cameleon clone m/inner/f m/g
        test "$(cameleon cat m/inner/../f)" = outer

        ln -s inner m/link; ln -s inner/f m/file-link
        test "$(cameleon cat m/file-link)" = inner
        cameleon snapshot m/link mine; test -e m/inner/.cameleon/snapshots/mine; test ! -e m/.cameleon/snapshots/mine
        cameleon wipe m/file-link --yes; grep -x inner m/inner/f
        cameleon wipe m/link/f --yes; test ! -e m/inner/f

        ends 1 'not the top' cameleon unmount m/d
        ends 11 "$PWD/m/d/foreign" cameleon unmount m
        umount m/d/foreign; cameleon unmount m/link
        grep -x outer m/inner/f; grep -x outer m/d/foreign/f; cameleon wipe m/d --yes; cameleon unmount m"#,
    );
}

#[test]
fn wipe_refuses_a_path_that_reaches_its_file_only_by_name() {
    story(
        r#"
        vault a m; mkdir m/d; echo old > m/d/f; echo kept > m/f; rev=$(cameleon rev m)
        ends 1 "does not lead to $PWD/m/f" cameleon wipe m/missing/../f --yes
        cd m/d; rm -r ../d
        cameleon log f | grep d/f
        mkdir ../d; echo new > ../d/f
        ends 1 'does not lead to' cameleon wipe f --yes
        cd "$SITE"; grep -x new m/d/f; grep -x kept m/f

        mkdir m/e; cd m/e; rmdir ../e; cameleon wipe . --yes; cd "$SITE"
        ln -s m/gone outside; touch m/gone; rm m/gone; cameleon wipe outside --yes

        mkdir 'm/d (deleted)'; cd 'm/d (deleted)'; echo literal > f
        cameleon wipe f --yes; test ! -e f; grep -x new ../d/f"#,
    );
}

#[test]
fn a_working_directory_or_a_bind_mount_that_a_revert_moved_names_no_other_file() {
    story(
        r#"
        vault a m; mkdir -p m/one/d m/two/d bound; echo 1 > m/one/d/f; echo 2 > m/two/d/f; rev=$(cameleon rev m)
        mv m/one m/swap; mv m/two m/one; mv m/swap m/two
        mount --bind m/one/d bound; cd m/one/d; cameleon revert "$SITE/m" --to $rev
        for path in f "$SITE/bound/f"; do
            ends 1 'is no longer at /one/d' cameleon wipe "$path" --yes
            ends 1 'is no longer at /one/d' cameleon put "$path"
            grep -x 1 "$SITE/m/one/d/f"
        done"#,
    );
}

#[test]
fn relative_paths_work_in_the_past_and_in_a_transaction() {
    story(
        r#"
        vault a m; mkdir m/d; echo old > m/d/f; cameleon snapshot m then; echo new > m/d/f
        for past in 'm/d?snap=then' m/.cameleon/snapshots/then/d; do test "$(cd "$past"; cameleon cat f)" = old; done
        test "$(cameleon transaction m/d -- cameleon cat f)" = new"#,
    );
}

#[test]
fn a_mount_point_may_have_any_name() {
    story(
        r#"
        count=0
        for name in 'a b' $'a\nb' $'a\tb\xff' 'a\040b' -; do
            vault "$SITE/image$((++count))" "./$name"; echo "$count" > "./$name/f"
        done
        count=0
        for name in 'a b' $'a\nb' $'a\tb\xff' 'a\040b' -; do
            test "$(cameleon cat "./$name/f")" = $((++count)); cameleon unmount "./$name"
        done"#,
    );
}

#[test]
fn unmount_names_each_mount_that_keeps_the_volume_open() {
    story(
        r#"
        vault a m; mkdir m/d 'the other'; mount --bind m/d 'the other'
        ends 11 "also mounted on $PWD/the other" cameleon unmount m
        eval "$(advised)"; cameleon check --pool a vol < pass

        vault a m; unshare -m sh -c 'touch ready; exec sleep 99' & soon test -e ready
        ends 11 "process $! (sleep) has it on $PWD/m" cameleon unmount m
        eval "$(advised)"; vault a m

        mount --bind m 'the other'; exec 5> 'the other/open'; umount -l 'the other'
        ends 11 detached cameleon unmount m
        exec 5>&-; vault a m; cameleon unmount m"#,
    );
}

#[test]
fn copies_that_an_unmount_propagates_to_do_not_keep_the_volume_open() {
    story(
        "
        mkdir shared twin; mount -t tmpfs --make-shared none shared; mount --bind shared twin
        unshare -m --propagation slave sh -c 'touch ready; exec sleep 99' & soon test -e ready
        vault a shared/m; test $(findmnt -rnt fuse.cameleon | wc -l) = 2; grep cameleon /proc/$!/mountinfo
        cameleon unmount shared/m; cameleon check --pool a vol < pass",
    );
}
