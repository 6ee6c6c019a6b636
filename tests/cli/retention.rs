//! What history keeps, on real mounts.

use crate::harness::Site;
use crate::script::story;

#[test]
fn a_dropped_version_is_an_error_wherever_it_is_asked_for() {
    story(
        r#"
        vault a.img v; mkdir v/docs v/app
        echo thesis > v/docs/thesis; echo stays > v/app/small
        head -c 2M /dev/urandom > v/app/cache; first=$(cameleon rev v)
        rm v/docs/thesis
        for _ in {1..30}; do head -c 2M /dev/urandom > v/app/cache; done

        [ "$(cat "v/docs/thesis?rev=$first" "v/app/small?rev=$first")" = $'thesis\nstays' ]
        ends 1 'No data available' cat "v/app/cache?rev=$first"
        ends 1 'No data available' cp -r "v/app?rev=$first" copy
        [ "$(cat copy/small)" = stays ]; [ ! -s copy/cache ]
        ends 1 'whole since' cameleon cat "v/app/cache?rev=$first"
        ends 1 'whole since' cameleon clone v/app/cache v/back --at "$first"
        ends 1 'no longer kept' cameleon revert v/app/cache --to "$first"

        ends 1 'dropped before its time' cameleon status v
        [ "$(cameleon stats v --history --json | field 'it["holders"][0]["path"]')" = app/cache ]
        ends 0 app/cache cameleon stats v --history
        ends 0 'history since' cameleon stats v
        cameleon set v/app keep=off; cameleon status v
        "#,
    );
}

#[test]
fn a_directory_whose_past_is_dropped_never_passes_for_whole() {
    story(
        r#"
        vault a.img v; mkdir v/build; echo a > v/build/a; echo b > v/build/b; echo kept > v/kept
        both=$(cameleon rev v); rm v/build/a v/kept
        ends 0 'only in snapshots' cameleon set v/build keep=off
        cameleon gc v
        [ "$(cat "v/kept?rev=$both" "v/.cameleon/rev/$both/build/b")" = $'kept\nb' ]
        ends 2 'No data available' ls "v/build?rev=$both"; grep -qx b said
        ends 1 'No data available' cat "v/build?rev=$both/a"
        "#,
    );
}

#[test]
fn settings_say_what_was_understood_and_last() {
    story(
        r#"
        vault a.img v; mkdir -p v/d/e; touch v/f
        ends 0 'for 6 minutes' cameleon set v/d keep=6m
        ends 0 'for 183 days' cameleon set v/d keep='6 months'
        ends 0 'for 365 days' cameleon set v keep=1y
        ends 0 '25% of the volume' cameleon set v history=25% snapshots=daily:7,hourly:24 scrub=1mo
        ends 1 'only on a directory' cameleon set v/f keep=off
        ends 1 'none above it' cameleon set v keep=inherit
        for setting in history=1G snapshots=off scrub=off; do ends 1 "mount's root" cameleon set v/d $setting; done
        cameleon unmount v; vault a.img v
        settings='it["keep"], it["keep_is_inherited"], it["history"], it["snapshots"], it["scrub"]'
        [ "$(cameleon info v/d/e --json | field "$settings")" = '183d True 25% hourly:24,daily:7 31d' ]
        ends 0 'for 365 days' cameleon set v/d keep=inherit
        "#,
    );
}

#[test]
fn a_terminal_is_asked_only_before_history_is_dropped() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh("echo old > mnt/f; cameleon rev mnt > rev; echo new > mnt/f; cameleon sync mnt");
    let answering = |answer: &str, setting: &str| {
        site.run(&format!("echo {answer} | script -qec 'cameleon set mnt {setting}' /dev/null"))
    };
    answering("n", "keep=1d").exits(0);
    answering("n", "keep=off").exits(1).prints("only in snapshots");
    assert_eq!(site.sh("cat mnt/f?rev=$(cat rev)").trim(), "old");
    answering("y", "keep=off").exits(0);
    site.run("cat mnt/f?rev=$(cat rev)").exits(1);
}

#[test]
fn bounded_history_gives_the_host_its_room_back() {
    story(
        r#"
        cameleon mount --create --size 256M $CHEAP --passfile pass --pool a.img vol v
        for _ in {1..25}; do head -c 4M /dev/urandom > v/f; done; cameleon sync v
        takes_under() { [ "$(du -m a.img | cut -f1)" -lt "$1" ]; }
        if takes_under 100; then exit 1; fi
        cameleon set v history=10M
        soon takes_under 40
        "#,
    );
}

#[test]
fn a_background_scrub_reports_through_status() {
    story(
        r#"
        vault a.img v; head -c 3M /dev/urandom > v/f; cameleon sync v
        has_read_all() { [ "$(cameleon status v --json | field 'it["scrub"]["checked_bytes"] > 3 << 20')" = True ]; }
        if has_read_all; then exit 1; fi
        cameleon set v scrub=1h; cameleon unmount v; vault a.img v
        soon has_read_all
        ends 0 'every 1h' cameleon status v
        "#,
    );
}

#[test]
fn one_revert_undoes_a_program_that_rewrites_every_file() {
    story(
        r#"
        cameleon mount --create --size 64M $CHEAP --passfile pass --pool a.img vol v
        mkdir files; count=$(( $(df -k --output=size v | tail -1) * 7 / 10 / 256 ))
        for n in $(seq $count); do head -c 256K /dev/urandom > files/$n; done
        cp files/* v; cameleon set v snapshots=hourly:24
        encrypt() { for n in $(seq $count); do head -c 256K /dev/urandom > v/$n.locked && rm v/$n || return 1; done; }
        ends 1 'No space left' encrypt
        [ -e v/2.locked ]
        cameleon revert v --to "$(ls v/.cameleon/snapshots | head -1)"
        diff -r files v
        "#,
    );
}
