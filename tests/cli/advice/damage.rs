//! Advice on damage.

use crate::harness::Site;
use crate::rot::Watched;
use crate::script::story_in;

/// `clear` runs the commands that were advised, but for the wipe, and requires that every report is then clean.
const CLEAR: &str = r#"
    clean() { cameleon scrub mnt; cameleon status mnt; cameleon unmount mnt; cameleon check vol < pass; }
    clear() { grep -o '^  `[^`]*`' said | tr -d '`' | sed 's/ DIR / mnt /' > commands; source commands; clean; }"#;

/// The large `victim` is damaged. The snapshot `early` has a good version of it, and `it's late` the bad one.
fn damaged(options: &str) -> Site {
    let site = Site::with_pool(1, "32M");
    site.sh(&format!("cameleon volume create vol {options} < pass"));
    let image = Watched::start(&site.join("disk1"));
    story_in(
        &site,
        r#"
        cameleon mount vol mnt < pass
        echo good > mnt/victim; cameleon snapshot mnt early; head -c 2M /dev/urandom > mnt/victim
        mv mnt/victim mnt/renamed; cameleon snapshot mnt "it's late"; mv mnt/renamed mnt/victim
        cameleon unmount mnt"#,
    );
    image.rot_largest_write(100);
    site
}

#[test]
fn scrub_says_how_to_clear_its_report_with_or_without_encryption() {
    for (options, remedy) in [("$CHEAP", "rm mnt/victim"), ("--no-encryption", "cameleon revert mnt/victim --to early")]
    {
        let script = format!(
            r#"{CLEAR}
            cameleon mount vol mnt < pass
            ends 13 '`cameleon scrub' cameleon cat mnt/victim
            ends 1 '`cameleon scrub' cameleon status mnt
            ends 13 'revert each damaged file' cameleon scrub mnt
            if grep 'only in the past' said; then false; fi
            {remedy}
            ends 13 'victim  (only in the past)' cameleon scrub mnt
            clear; cameleon mount vol mnt < pass; test "$(ls mnt/.cameleon/snapshots)" = early"#
        );
        story_in(&damaged(options), &script);
    }
}

#[test]
fn check_says_how_to_clear_its_report() {
    let script = format!(
        r#"{CLEAR}
        ends 13 'revert each damaged file' cameleon check vol --passfile pass
        cameleon mount vol mnt < pass; echo restored > mnt/victim; cameleon unmount mnt
        ends 13 'the present files are whole' cameleon check vol --passfile pass
        cameleon mount vol mnt < pass; clear"#
    );
    story_in(&damaged("$CHEAP"), &script);
}

#[test]
fn a_wipe_clears_the_report_and_keeps_the_snapshots() {
    let script = format!(
        r#"{CLEAR}
        cameleon mount vol mnt < pass
        ends 13 '`cameleon wipe`' cameleon scrub mnt
        cameleon wipe mnt/victim --yes; test "$(ls mnt/.cameleon/snapshots | wc -l)" = 2; clean"#
    );
    story_in(&damaged("$CHEAP"), &script);
}

#[test]
fn scrub_repairs_what_check_says_it_will() {
    let site = Site::with_volume(2, "32M", "");
    let image = Watched::start(&site.join("disk1"));
    story_in(&site, "cameleon mount vol mnt < pass; head -c 2M /dev/urandom > mnt/f; cameleon unmount mnt");
    image.rot_largest_write(100);
    let script = format!(
        "{CLEAR}
        ends 13 'run `cameleon scrub`' cameleon check vol --passfile pass
        cameleon mount vol mnt < pass; clean"
    );
    story_in(&site, &script);
}
