//! Getting things back without a revision number.

use crate::script::story;

#[test]
fn a_deleted_repository_is_found_and_comes_back_whole() {
    story(
        r#"vault a m; mkdir -p m/work/project/src; echo code > m/work/project/src/Main.c; ln -s src m/work/project/link
        git() { command git -C m/work/project -c user.name=Test -c user.email=test@example.org "$@"; }
        git init -q; git add -A; git commit -qm first; git status; cp -a m/work/project copy
        rm -rf m/work
        test "$(cameleon deleted m --json | field '[(one["path"], one["kind"]) for one in it]')" = "[('work', 'directory')]"
        diff -r copy "m/work?rev=$(cameleon deleted m --json | field 'it[0]["rev"]')/project"
        for glob in main '*.C' 'src/m*'; do ends 0 ' m/work/project/src/Main.c' cameleon deleted m "$glob" --since 1h; done
        ends 0 'no such deletion' cameleon deleted m 'main.?.c'
        ends 0 'no such deletion' cameleon deleted m --since now
        ends 2 'as a glob' cameleon deleted m '['

        ends 0 'Would restore' cameleon restore m/work/project --dry-run; test ! -e m/work
        ends 0 'more' cameleon restore m/work/project; undo=$(tail -n 1 said)
        diff -r copy m/work/project; git fsck --strict; git commit -q --allow-empty -m second
        $undo; test ! -e m/work/project"#,
    );
}

#[test]
fn restore_takes_the_previous_save_a_point_a_new_name_and_several_paths() {
    story(
        r#"vault a m; echo one > m/f; touch -d 2001-01-01 m/f; cameleon snapshot m first
        sed -i s/one/two/ m/f; echo three > m/f; touch -d '1 minute ago' built
        cameleon restore m/f; grep -x two m/f; test m/f -nt built
        cameleon restore m/f --at first --as m/old --keep-times; grep -x one m/old; grep -x two m/f; test m/old -ot built
        ends 1 'old: that name exists' cameleon restore m/f --as m/old
        ends 1 'nowhere: no such file' cameleon restore m/f --as m/nowhere/new
        ends 2 'one PATH' cameleon restore m/f m/old --as m/new
        ends 1 'old: history has no earlier save' cameleon restore m/old
        rm m/f m/old
        ends 1 'never: no such file' cameleon restore m/f m/never m/old; cat m/f m/old
        rm m/f; test "$(cameleon restore m --json | field 'it[0]["changes"][0]["path"]')" = f
        rm m/f; mkdir m/f; ends 1 'in the way  f' cameleon restore m --at first; test -d m/f -a -e m/old
        rm m/old; echo '{"op": "restore", "path": "old"}' > 'm/?ioctl?'; grep -x one m/old"#,
    );
}

#[test]
fn restore_undoes_a_save_by_vim_and_deleted_leaves_out_its_swap_file() {
    story(
        "vault a m; mkdir m/d; echo one > m/d/f; vim -u NONE -N -es -c s/one/two/ -c wq m/d/f; mv m/d/f m/d/g
        test $(cameleon deleted m --json) = []; ends 0 .f.swp cameleon deleted m swp
        cameleon restore m/d/g; grep -x one m/d/g
        vim -u NONE -N -es -c wq m/d/g; rm -r m/d; cameleon restore m/d; test $(ls -A m/d) = g",
    );
}

#[test]
fn revert_says_what_it_changes_and_can_touch_it() {
    story(
        r#"vault a m; echo one > m/f; echo same > m/g; touch -d 2001-01-01 m/f m/g; cameleon snapshot m first
        echo two > m/f; touch m/new; touch -d '1 minute ago' built; rev=$(cameleon rev m)
        ends 0 'removed     new' cameleon revert m --to first --dry-run; test $(cameleon rev m) = $rev
        ends 0 '1 changed, 1 removed' cameleon revert m --to first --touch; grep 'modified    f' said
        grep -x one m/f; test m/f -nt built -a m/g -ot built
        test "$(cameleon revert m --to first --json | field '[it["rev"] - it["undo"], it["changed"]]')" = '[1, 1]'
        test m/f -ot built
        mkdir ro; mount --bind -o ro m ro; cameleon revert ro --to $rev --dry-run; ends 1 read-only cameleon restore ro/new"#,
    );
}

#[test]
fn one_patch_turns_the_old_tree_into_the_new() {
    story(
        r#"vault a m; mkdir -p m/old/gone m/old/swap; odd=$'it\'s "odd"\t\xff\n\\'
        (cd m/old; seq 30 > text; echo x | tee gone/f mode "$odd" 'a b' emptied to-link swap/f; printf 'a\r\nb' > dos
            touch empty filled; ln -s text link; printf '\0' > binary)
        cameleon snapshot m first; cp -a m/old copy; mv m/old m/t
        (cd m/t; sed -i s/7/seven/ text; rm -r gone empty swap; chmod +x mode; echo y | tee "$odd" 'a b' filled swap
            : > emptied; printf 'a\r\nc' > dos; ln -sfn dos link; ln -sf dos to-link; printf '\0\0' > binary
            mkdir -p new/deep; echo new > new/deep/f; touch new/empty)
        cameleon diff m/t --from first --patch > patch 2> warnings; patch -p1 -d copy < patch
        diff -r --no-dereference -x binary -x swap copy m/t; test -x copy/mode
        test $(wc -l < warnings) = 2; grep t/binary warnings; grep t/swap warnings
        cameleon diff m/t/text --from first --patch --json | field 'it["patch"]' | grep -x '+++ b/text'
        test -z "$(cameleon diff m --from now --patch)""#,
    );
}

#[test]
fn points_are_read_as_people_type_them_and_a_snapshot_wins() {
    story(
        r#"vault a m; echo one > m/f; sleep 1.1; export TZ=XYZ$(($(date -u +%-H) - 12)):10; then=$(date +%T)
        sleep 1; echo two > m/f; rev=$(cameleon rev m)
        for point in "$then" "today $then" "$(date +%A) $then" "$(date +%Y/%m/%d) $then"; do
            cameleon diff m/f --from "$point" | grep -x -- -one
        done
        for point in yesterday 'yesterday 17:00' 1h 19.12.2001; do
            ends 1 'that point is before 2' cameleon revert m --to "$point"
        done
        cameleon diff m --from "$(sed 's/.*is before \(.*\);.*/\1/' said)"
        ends 2 'ambiguous; write 2026-04-03 or 2026-03-04' cameleon revert m --to 03/04/2026
        ends 1 'yesterday 17:00' cameleon revert m --to teatime
        ends 2 'yesterday 17:00' cameleon revert m --to 'a while ago'
        for point in 2099-01-01 23:59; do ends 1 'in the future' cameleon gc m --before $point; done
        test ! -e m/f?at=2099-01-01; test $(cameleon rev m) = $rev
        cameleon snapshot m yesterday; echo three > m/f; cameleon revert m --to yesterday; grep -x two m/f
        echo '{"op": "rev", "at": "0s"}' > 'm/?ioctl?'
        cameleon unmount m; ends 1 'which starts at' cameleon dump --pool a --passfile pass out --at 1h"#,
    );
}

#[test]
fn every_command_names_a_version_that_was_dropped() {
    story(
        r#"vault a m; mkdir m/t m/u; echo one > m/t/letter; echo small > m/u/small; cameleon snapshot m first
        for file in t/cache u/large; do head -c 6M /dev/urandom > m/$file; done; rev=$(cameleon rev m)
        echo two > m/t/letter; rm -r m/u; : > m/t/cache; head -c 22M /dev/urandom > m/filler; rm m/filler
        for command in "diff m/t --from $rev" "diff m/t --from $rev --patch" "clone m/t m/copy --at $rev" \
            "restore m/t --at $rev" "revert m/t/cache --to $rev" "revert m/t --to $rev"; do
            ends 1 't/cache: that version is no longer kept' cameleon $command
        done
        grep -e --partial said; grep -x two m/t/letter
        ends 0 'not kept    t/cache' cameleon revert m/t --to $rev --partial; grep -x one m/t/letter
        ends 1 'u/large: that version is no longer kept' cameleon restore m/u
        ends 0 'm/u, deleted' cameleon deleted m/u; $(advised); grep small m/u/small
        cameleon snapshot m second; vault b copy
        cameleon send m --to first --plain | cameleon receive copy
        cameleon send m --from first --to second --plain | cameleon receive copy; diff -r m copy"#,
    );
}

#[test]
fn restore_says_what_a_write_amid_the_deleting_makes_it_leave_out() {
    story(
        r#"
        vault a mnt; mkdir -p mnt/t/d; for f in a b d/c d/e log; do echo $f > mnt/t/$f; done; cp -a mnt/t before
        rm mnt/t/a mnt/t/d/c; echo more >> mnt/t/log; rm -r mnt/t
        ends 0 'gets the tree from before that' cameleon restore mnt/t --as mnt/part; test ! -e mnt/part/a
        $(advised | sed 's|NEW|mnt/whole|'); diff -r before mnt/whole
        ends 0 'once more' cameleon restore mnt/t; again=$(advised); ends 0 '2 added' $again; if grep 'leaves out' said; then false; fi
        echo more >> before/log; diff -r before mnt/t"#,
    );
}
