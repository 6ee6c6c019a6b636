//! `cameleon browse`, in a real terminal on a real mount.

#![allow(clippy::unwrap_used, reason = "a failure in a helper fails its test")]

#[path = "../harness/mod.rs"]
pub mod harness;
mod terminal;

use harness::Site;
use terminal::Terminal;

/// The timeline becomes: now, the deletion, the second save of `notes`, the snapshot, and earlier saves.
const STORY: &str = "
    echo 'old plans' > mnt/gone
    printf 'same\\nfirst\\n' > mnt/notes
    cameleon snapshot mnt monday
    printf 'same\\nsecond\\n' > mnt/notes
    rm mnt/gone";

#[test]
fn it_shows_the_timeline_deleted_files_content_and_differences() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(STORY);
    let terminal = Terminal::browse(&site, "mnt");
    terminal.shows("snapshot monday").shows("✗ gone  deleted");
    terminal.press("Down").shows("old plans").press("Down").shows("second");
    terminal.press("[ [ [").shows("Files: snapshot monday").shows("first").shows("✗ gone  deleted later");
    terminal.press("d").shows("-first").shows("+second");
    terminal.press("Home").shows("deleted     /gone").shows("modified    /notes");
    site.sh("echo x > mnt/latecomer");
    terminal.press("u").shows("added       /latecomer");
    terminal.quit();
}

#[test]
fn restore_and_clone_happen_only_once_confirmed() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(STORY);
    let revision = site.sh("cameleon rev mnt");
    let terminal = Terminal::browse(&site, "mnt");
    terminal.press("End r").shows("This is the present");
    terminal.press("[ [ [ r").shows("Restore /notes to snapshot monday?").press("n").shows("Nothing was changed");
    terminal.press("c").shows("> notes.copy").press("Escape").shows("Nothing was changed");
    assert_eq!(site.sh("cameleon rev mnt"), revision);

    terminal.press("c 2 Enter").shows("Cloned to /notes.copy2");
    terminal.press("[ [ [ [ c 2 Enter").shows("exists");
    assert_eq!(site.sh("cat mnt/notes.copy2 mnt/notes"), "same\nfirst\nsame\nsecond");
    terminal.press("r y").shows("Restored /notes");
    terminal.press("Up r y").shows("Restored /gone").lacks("✗");
    assert_eq!(site.sh("cat mnt/notes mnt/gone"), "same\nfirst\nold plans");
}

#[test]
fn a_deleted_directory_comes_back_with_all_that_it_held() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh("mkdir -p mnt/tree/inner; echo 1 > mnt/tree/one; echo 2 > mnt/tree/inner/two; cp -a mnt/tree copy
        rm -r mnt/tree");
    let terminal = Terminal::browse(&site, "mnt/tree");
    terminal.shows("✗ tree/  deleted").shows("✗ one  deleted").press("Down Right").shows("✗ two  deleted");
    terminal.press("Home r y").shows("Restored /tree");
    site.sh("diff -r copy mnt/tree");
}

#[test]
fn a_file_that_was_deleted_long_ago_is_shown_found_and_previewed() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(
        "mkdir -p mnt/busy mnt/deep/tree/inner; echo 'the bill' > mnt/deep/tree/inner/Invoice; touch mnt/deep/tree/a
        echo 'still here' > mnt/deep/invoice2; echo old > mnt/gone; rm -r mnt/deep/tree mnt/gone
        seq -f mnt/busy/%g 1100 | xargs mkdir",
    );
    let terminal = Terminal::browse(&site, "mnt");
    terminal.shows("✗ gone  deleted").press("/ absent Enter").shows("No name has that");
    terminal.press("/ invoice Enter").shows("Match 1 of 2").shows("still here");
    terminal.press("n").shows("Match 2 of 2").shows("the bill");
    terminal.press("Left Left Left").shows("brings back what it held: 3").shows("inner/Invoice");
    terminal.press("r y").shows("Restored /deep/tree");
    site.sh("grep bill mnt/deep/tree/inner/Invoice; test -e mnt/deep/tree/a");
}

#[test]
fn it_goes_to_a_time() {
    let site = Site::new();
    let _mount = site.mount();
    let time = site.sh("echo early > mnt/f; sleep 0.05; date +%FT%T.%N; sleep 0.05; echo late > mnt/f");
    let terminal = Terminal::browse(&site, "mnt/f");
    terminal.shows("late").press("t 2099-01-01 Enter").shows("in the future");
    terminal.press("t").shows("Go to").press(&format!("{time} Enter")).shows("early").shows(&time);
    terminal.press("t now Enter").shows("late").quit();
}

#[test]
fn a_wipe_takes_a_typed_word_and_leaves_no_trace_on_the_screen() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(STORY);
    let terminal = Terminal::browse(&site, "mnt");
    terminal.press("Down w").shows("Wipe /gone from every revision and snapshot?");
    terminal.press("y Enter").shows("Nothing was changed");
    assert_eq!(site.sh("cat 'mnt/gone?snap=monday'"), "old plans");
    terminal.press("w wipe Enter").shows("Wiped /gone.").press("Tab").lacks("gone").lacks("old plans");
    site.run("cat 'mnt/gone?snap=monday'").exits(1).says("No such file");
}

#[test]
fn a_wipe_does_not_follow_a_link_that_took_the_place_of_a_directory() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh("mkdir mnt/d mnt/e; echo old > mnt/d/f; echo other > mnt/e/f");
    let terminal = Terminal::browse(&site, "mnt/d/f");
    terminal.shows("old");
    site.sh("rm -r mnt/d; ln -s e mnt/d");
    terminal.press("w").shows("leads elsewhere").lacks("Wipe /");
}

#[test]
fn wiping_the_browsed_path_leaves_nothing_to_browse() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(STORY);
    let terminal = Terminal::browse(&site, "mnt/notes");
    terminal.press("w wipe Enter").shows("Wiped /notes. Nothing is left to browse").lacks("second");
}

#[test]
fn names_and_content_never_reach_the_terminal_as_control_codes() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(r#"
        trick=$'\e]2;T\a\xc2\x9b5n\xff\xe2\x80\xae'
        echo "one$trick" > "mnt/a$trick"; ln -s "to$trick" mnt/b; printf 'binary\0%s' "$trick" > mnt/c; mkfifo mnt/d
        cameleon snapshot mnt then
        echo "two$trick" > "mnt/a$trick""#);
    let terminal = Terminal::browse(&site, "mnt");
    terminal.press("Down").shows(r"two\x1b]2;T\x07\u{9b}5n\xff\u{202e}");
    terminal.press("Down").shows(r"to\x1b]2;T").press("Down").shows("79 00 1b 5d").press("Down").shows("pipe");
    terminal.press("Home Down [ [ d").shows(r"-one\x1b]2;T");
    terminal.press("w").shows(r"Wipe /a\x1b]2;T").press("Enter c").shows(r"> a\x1b]2;T");
    terminal.press("Enter").shows(r"Cloned to /a\x1b]2;T").press("[ [ [ r y").shows(r"Restored /a\x1b]2;T");
    let raw = terminal.quit();
    assert!(!raw.contains("\x1b]") && !raw.contains(['\x07', '\u{9b}', '\u{202e}']), "{raw:?}");
}

#[test]
fn it_survives_any_size_of_window_and_a_mount_that_goes_away() {
    let site = Site::new();
    let mount = site.mount();
    site.sh(STORY);
    let terminal = Terminal::browse(&site, "mnt");
    terminal.press("Down w").shows("Wipe /gone");
    for (columns, rows) in [("1", "1"), ("3", "40"), ("200", "2"), ("12", "5"), ("100", "30")] {
        terminal.tmux(&["resize-window", "-x", columns, "-y", rows]);
        terminal.press("x");
    }
    terminal.shows("> xxxxx").press("Enter").shows("Nothing was changed");
    mount.unmount();
    terminal.press("u").shows("not in a Cameleonica mount");
    terminal.quit();
}

#[test]
fn it_gives_the_terminal_back_when_it_is_told_to_end_and_obeys_no_color() {
    let site = Site::new();
    let _mount = site.mount();
    site.sh(STORY);
    let terminal = Terminal::run(&site, "NO_COLOR=1 sh -c 'echo $$ > pid; exec cameleon browse mnt'");
    terminal.shows("✗ gone");
    let styled = terminal.tmux(&["capture-pane", "-pe"]);
    assert!(!styled.contains("[38;") && !styled.contains("[31m") && styled.contains("7m"), "{styled:?}");
    site.sh("kill $(cat pid)");
    terminal.shows("ended with").lacks("Timeline");
}

#[test]
fn what_cannot_be_browsed_is_refused_with_the_reason() {
    let site = Site::new();
    let _mount = site.mount();
    site.run("cameleon browse mnt").exits(1).says("needs a terminal");
    site.run("cameleon browse .").exits(1).says("not in a Cameleonica mount");
    Terminal::run(&site, "cameleon browse mnt/absent").shows("absent: no such file").shows("ended with 1");
    site.sh("mkdir mnt/part bound; mount --bind mnt/part bound");
    site.run("cameleon browse bound").exits(1).says("own mount point");
}
