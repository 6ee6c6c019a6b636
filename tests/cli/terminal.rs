//! Colour, escaping, progress, closed pipes and Ctrl-C.

use crate::harness::Site;

fn on_a_terminal(site: &Site, command: &str) -> String {
    site.sh(&format!("TERM=xterm script -qec '{command}' /dev/null"))
}

#[test]
fn usage_errors_exit_2_and_help_has_examples() {
    let site = Site::empty();
    site.run("cameleon").exits(2).says("Usage");
    site.run("cameleon revrt").exits(2).says("revert");
    site.run("env -u CAMELEON_POOL cameleon pool status").exits(2).says("--pool");
    site.run("cameleon pool create --size 12X").exits(2).says("512M");
    site.run("cameleon mount vol mnt --fsync never").exits(2).says("ordered");
    site.run("cameleon mount ./mnt vol").exits(2).says("name comes first");
    site.run("cameleon pool replace --help").exits(0).prints("Examples:\n  cameleon pool replace");
}

#[test]
fn colour_shows_only_on_a_terminal_and_names_never_carry_control_codes() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(r"cameleon snapshot mnt empty; printf '\e]0;title\a\n' > mnt/$'a\e[2J\xff'");
    assert!(on_a_terminal(&site, "cameleon log mnt").contains("\x1b[33m"));
    for command in [
        "log mnt",
        "diff mnt --from empty",
        "diff mnt/a* --from empty",
        "hash mnt/a*",
        "wipe mnt/a* --dry-run",
        "clone mnt/a* mnt/a* || true",
        "check vol --pool mnt/a* || true",
    ] {
        let screen = on_a_terminal(&site, &format!("NO_COLOR=1 cameleon {command}"));
        assert!(screen.contains("[2J") && !screen.contains(['\x1b', '\x07']), "{command}: {screen:?}");
    }
    assert!(!site.sh("cameleon log mnt; cameleon log mnt --json").contains('\x1b'));
}

#[test]
fn usage_errors_and_json_carry_no_control_codes() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(r"touch mnt/$'a\e]0;title\a' mnt/$'b\xc2\x9b2J\x7f\xe2\x80\xae'");
    for command in ["rev mnt mnt/a*; test $? = 2", "rev mnt mnt/b*; test $? = 2", "log mnt --json"] {
        let screen = on_a_terminal(&site, &format!("cameleon {command}"));
        assert!(!screen.contains(['\x1b', '\x07', '\x7f', '\u{9b}', '\u{202e}']), "{command}: {screen:?}");
    }
    assert_eq!(site.json("cameleon log mnt --json")[0]["path"], "b\u{9b}2J\x7f\u{202e}");
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh("head -c 1M /dev/urandom > mnt/f; cameleon snapshot mnt first");
    for command in
        ["log mnt", "stats mnt --json", "cat --zstd mnt/f", "send mnt --to first --plain", "completions bash"]
    {
        let outcome = site.run(&format!("exec 5> >(:); wait $!; cameleon {command} >&5")).exits(141);
        assert_eq!(outcome.stderr, "", "{command}");
    }
    site.run("cameleon log mnt > /dev/full").exits(1).says("No space");
}

#[test]
fn long_work_shows_a_bar_on_a_terminal_only() {
    let site = Site::new();
    let _mount = site.mount();
    let slow_put = "for n in 1 2 3 4; do echo $n; sleep 0.3; done | cameleon put mnt/f";
    assert!(on_a_terminal(&site, slow_put).contains("Writing"));
    assert_eq!(site.run(slow_put).exits(0).stderr, "");
}

#[test]
fn an_interrupted_put_changes_nothing() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh("echo old > mnt/f");
    site.run("mkfifo pipe; exec 5<> pipe; echo new >&5; timeout -s INT 0.5 cameleon put mnt/f < pipe").exits(124);
    assert_eq!(site.sh("cat mnt/f"), "old");
}

#[test]
fn an_interrupted_fill_stops_cleanly_and_can_go_on() {
    let site = Site::with_pool(1, "512M");
    site.run(
        "
        start=$(stat -c %b disk1)
        cameleon pool fill &
        until [ $(stat -c %b disk1) -gt $((start + 8192)) ]; do sleep 0.01; done
        kill -TERM $!; wait $!",
    )
    .exits(143)
    .says("again");
    assert_eq!(site.json("cameleon pool status --json")["filled"], false);
    site.run("cameleon pool status").exits(0).prints("A fill was stopped; `cameleon pool fill` finishes it.");
    site.sh("cameleon pool fill");
    assert_eq!(site.json("cameleon pool status --json")["filled"], true);
}
