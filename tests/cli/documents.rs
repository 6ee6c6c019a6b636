//! A document's past through real editors, and the log as people read it.

use crate::script::story;

const SAVES: &str = r#"
    vault v.img m
    vim_save() { vim -u NONE -i NONE -N -e -s -c "set backupskip= backupcopy=$3 updatecount=1" -c "%s/$1/$2/" -c wq m/draft; }
    on_a_terminal() { NO_COLOR=1 TERM=xterm script -qec "$1" /dev/null | tr -d '\r'; }
    echo secret1 > m/draft; revs=($(cameleon rev m))
    sed -i s/1/2/ m/draft; revs+=($(cameleon rev m))
    vim_save 2 3 no; revs+=($(cameleon rev m))
    vim_save 3 4 yes; revs+=($(cameleon rev m))
    echo secret5 > new; rsync -I new m/draft; revs+=($(cameleon rev m))
    mv m/draft m/final
"#;

#[test]
fn log_revert_and_wipe_follow_sed_vim_and_rsync_through_a_rename() {
    story(&format!(
        r#"{SAVES}
        on_a_terminal 'cameleon log m/final' > screen
        test "$(grep -c ' save  *8 B  draft$' screen) $(wc -l < screen)" = '5 7'
        grep -q ' rename  *8 B  draft -> final$' screen
        test "$(on_a_terminal 'cameleon log m' | grep -c 'draft')" = 6
        cameleon log m | grep -q ' delete  .draft.swp$'
        test "$(cameleon log m/final -n 1 --json | field '[it[0][key] for key in ("kind", "from", "path", "size")]')" \
            = "['rename', 'draft', 'final', 8]"
        for n in 0 1 2 3 4; do
            cameleon revert m/final --to ${{revs[n]}}; test "$(cat m/final)" = secret$((n + 1))
        done
        last=$(cameleon rev m); echo secret > m/final~
        ends 0 .draft.swp cameleon wipe m/final --yes
        grep -q 'still exist' said; eval "$(advised) --yes"
        for rev in $(seq $last); do test -z "$(ls -A "m/.cameleon/rev/$rev/" | grep -v 4913)"; done
        test -z "$(ls -A m)""#
    ));
}

#[test]
fn the_log_has_filters_a_summary_and_a_pager() {
    story(
        r#"
        vault v.img m
        paths() { cameleon log "$@" --json | field '*(entry["path"] for entry in it)'; }
        mkdir -p m/p/.git/objects; start=$(cameleon rev m)
        echo > m/p/a.c; middle=$(cameleon rev m); echo > m/p/a.o; echo > m/p/.git/objects/1
        test "$(paths m/p --exclude .git --exclude '*.o')" = 'p/a.c p'
        test "$(paths m/p --exclude p/.git/ -n 1)" = p/a.o
        test "$(paths m/p --since $start --until $middle)" = p/a.c
        test "$(paths m/p --since '1h ago' --exclude p -n 1)" = p/.git/objects/1
        ends 2 'as a glob' cameleon log m --exclude '[a'
        ends 0 'among those asked for' cameleon log m --since now
        test "$(cameleon log m/p --summary --since $start --json | field 'len(it), it[0]["before"], it[0]["changes"]')" \
            = "1 $start {'create': 3, 'save': 3}"
        ends 0 '3 creates, 3 saves' cameleon log m/p --summary --since $start
        on_rows() { PAGER='sed s/^/paged/' TERM=xterm script -qec "stty rows $1; cameleon log m ${2:-}" /dev/null; }
        on_rows 4 | grep -c paged
        test -z "$({ on_rows 40; on_rows 4 --no-pager; } | grep paged)""#,
    );
}

#[test]
fn the_log_tells_of_dropped_versions() {
    story(
        r#"
        vault v.img m
        mkdir m/d; echo 1 > m/d/f; echo 2 > m/d/f; echo 1 > m/d/gone; rm m/d/gone; cameleon gc m
        cameleon set m/d keep=off; cameleon set m/d keep=inherit; echo 3 > m/d/f
        ends 0 'whole since' cameleon log m/d/f
        ends 0 'were dropped' script -qec 'cameleon log m/d/f' /dev/null
        ends 1 'whole there since' cameleon log m/d/gone"#,
    );
}
