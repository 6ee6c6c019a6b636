//! Wrong clocks, and times that a zone repeats or skips, on real mounts.

use crate::harness::Site;
use crate::rot::Watched;
use crate::script::{story, story_in};

/// `clock OFFSET COMMAND...` shifts the time of day for that command and its children.
const CLOCK: &str = r#"
    clock() {
        LD_PRELOAD=$(echo /usr/lib/*/faketime/libfaketimeMT.so.1) FAKETIME=$1 FAKETIME_DONT_FAKE_MONOTONIC=1 \
            NO_FAKE_STAT=1 "${@:2}"
    }
    test "$(clock +400d date +%Y)" != "$(date +%Y)""#;

#[test]
fn a_mount_under_a_wrong_clock_costs_no_history() {
    for offset in ["+400d", "-400d"] {
        story(&format!(
            r#"{CLOCK}
            vault a m; echo before > m/f; before=$(cameleon rev m); rm m/f; cameleon unmount m
            clock {offset} vault a m; echo during > m/f; during=$(cameleon rev m); rm m/f; cameleon gc m; cameleon unmount m
            vault a m; touch m/after; cameleon gc m
            grep -x before "m/f?rev=$before"; grep -x during "m/f?rev=$during""#
        ));
    }
}

#[test]
fn a_time_names_the_right_version_after_a_mount_under_a_wrong_clock() {
    for offset in ["+2d", "-2d"] {
        story(&format!(
            r#"{CLOCK}
            vault a m; echo first > m/f; cameleon unmount m
            clock {offset} vault a m; echo shifted > m/f; cameleon unmount m
            vault a m; echo wanted > m/f; touch m/new; sleep 0.1; when=$(date +%FT%T.%N); sleep 0.1; echo last > m/f
            grep -x wanted "m/f?at=$when"
            cameleon revert m --to "$when"; grep -x wanted m/f; test -e m/new"#
        ));
    }
}

#[test]
fn status_tells_of_a_clock_that_is_behind_until_it_is_set() {
    story(&format!(
        "{CLOCK}
        vault a m; touch m/f; cameleon unmount m
        clock -3d vault a m; touch m/g; ends 1 'the clock has gone back' cameleon status m; cameleon unmount m
        vault a m; touch m/h; cameleon status m"
    ));
}

#[test]
fn a_local_time_that_occurs_twice_or_never_is_refused_wherever_it_is_read() {
    story(&format!(
        r#"{CLOCK}
        export TZ=Europe/Warsaw
        at() {{ clock "$(printf %+d $(($(date +%s -d "$1") - $(date +%s))))" vault a m; }}
        at 2025-10-26T02:20+02:00; echo summer > m/f; cameleon unmount m
        at 2025-10-26T02:20+01:00; echo winter > m/f; cameleon unmount m; vault a m
        twice=2025-10-26T02:30
        for command in "revert m --to $twice" "diff m --from $twice" "diff m --from 1 --to $twice" \
            "clone m/f m/g --at $twice" "gc m --before $twice" "dump --pool a vol out --at $twice"; do
            ends 2 "occurs twice in Europe/Warsaw, as the clocks change then; write $twice:00+02:00 or $twice:00+01:00" \
                cameleon $command
        done
        ends 2 'does not exist in Europe/Warsaw' cameleon revert m --to '2025-03-30 02:30'
        grep -x summer "m/f?at=$twice:00+02:00"; grep -x winter "m/f?at=$twice:00+01:00"
        cameleon log m/f | grep -E '2025-10-26 02:2.:..\+02:00'

        # The server reads these, in its own zone.
        export TZ=UTC; test ! -e "m/f?at=$twice"; grep -x winter m/f?at=2025-10-26T03:00
        for command in cat hash; do ends 1 "the zone of the mount's server" cameleon $command "m/f?at=$twice"; done
        exec 3<> 'm/?ioctl?'; echo '{{"op": "rev", "at": "'$twice'"}}' >&3 || true; grep 'occurs twice in Europe/Warsaw' <&3"#
    ));
}

/// Makes files of that size, lets the volume idle, kills its server, and spoils that many copies of them.
fn damaged_after_an_idle_crash(files: usize, file_bytes: usize, copies: usize) -> Site {
    let site = Site::with_volume(1, "32M", "");
    let image = Watched::start(&site.join("disk1"));
    // An idle volume vouches for its last commit with one more record.
    let script = format!(
        "cameleon mount vol mnt < pass; head -c {} /dev/urandom | split -b {file_bytes} - mnt/f; sync mnt/faa
        b3sum disk1 > flushed; soon bash -c '! b3sum -c flushed'; sleep 1; kill -KILL $(server mnt)",
        files * file_bytes
    );
    story_in(&site, &script);
    image.rot_largest_writes(copies, 1);
    site
}

#[test]
fn damage_to_data_that_was_flushed_long_before_a_crash_costs_only_its_files() {
    let script = "
        cameleon mount vol mnt < pass; test $(ls mnt | wc -l) = 20
        ends 13 'data with no good copy' cameleon scrub mnt";
    story_in(&damaged_after_an_idle_crash(20, 20_000, 1), script);
}

#[test]
fn damage_to_a_journal_that_was_flushed_long_before_a_crash_is_not_taken_for_the_crash() {
    let script = "
        ends 13 'the journal is damaged' cameleon mount vol mnt --passfile pass
        cameleon mount vol mnt $(advised) < pass; ends 1 'had been synced' cameleon status mnt";
    story_in(&damaged_after_an_idle_crash(200, 100, 2), script);
}
