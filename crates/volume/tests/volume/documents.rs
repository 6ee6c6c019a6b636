//! One document has one past, however its editor saves it.

use std::time::Duration;

use cameleon_volume::{Error, InodeId, Keep, LogEntry, LogQuery, RenameMode, Revision, WipeReport};

use crate::rig::{Rig, go_on, paths, read, strings};

type Editor = fn(&Rig, &str, &str);

fn over(rig: &Rig, temporary: &str, path: &str, text: &str) {
    rig.save(temporary, text);
    rig.mv(temporary, path).unwrap();
}

fn aside(rig: &Rig, backup: &str, path: &str, text: &str) {
    rig.mv(path, backup).unwrap();
    rig.save(path, text);
}

const SED: Editor = |rig, path, text| over(rig, "sedAb3xYz", path, text);
const EMACS: Editor = |rig, path, text| aside(rig, &format!("{path}~"), path, text);
const VIM: Editor = |rig, path, text| {
    EMACS(rig, path, text);
    rig.rm(&format!("{path}~"));
};
const EDITORS: [(&str, Editor); 9] = [
    ("in place", |rig, path, text| _ = rig.save(path, text)),
    ("sed", SED),
    ("vim", VIM),
    ("Emacs", EMACS),
    ("GNOME", |rig, path, text| over(rig, ".goutputstream-Q7K2X1", path, text)),
    ("LibreOffice", |rig, path, text| over(rig, "lu4711abc.tmp", path, text)),
    ("rsync", |rig, path, text| over(rig, &format!(".{path}.x9KqLm"), path, text)),
    ("any program", |rig, path, text| rig.save_by_rename(path, text)),
    ("an exchange", |rig, path, text| {
        let temporary = format!("{path}.tmp");
        rig.save(&temporary, text);
        rig.rename(InodeId::ROOT, temporary.as_bytes(), InodeId::ROOT, path.as_bytes(), RenameMode::Exchange).unwrap();
        rig.rm(&temporary);
    }),
];

/// Four saves under three names, the last of which is `d/final`. Returns the revision of each.
fn edited(rig: &Rig, save: Editor) -> [Revision; 4] {
    rig.mkdir("d");
    let mut revisions = [(rig.save("draft", "1"), rig.revision()).1; 4];
    for (index, path, text) in [(1, "draft", "22"), (2, "draft", "333"), (3, "second", "4444")] {
        rig.clock.advance(Duration::from_secs(100));
        if path == "second" {
            rig.mv("draft", path).unwrap();
        }
        save(rig, path, text);
        revisions[index] = rig.revision();
    }
    rig.clock.advance(Duration::from_secs(100));
    rig.mv("second", "d/final").unwrap();
    revisions
}

fn log(rig: &Rig, path: &str) -> (Vec<String>, Option<Revision>) {
    let mut lines = Vec::new();
    let mut add = |entry: LogEntry| {
        let text = |path: Option<Vec<u8>>| String::from_utf8(path.unwrap()).unwrap();
        lines.push(match entry {
            _ if entry.is_step => return true,
            _ if entry.is_save => format!("save {}", entry.size.unwrap_or(0)),
            _ if entry.to.is_some() => format!("{} > {}", text(entry.from), text(entry.to)),
            _ => format!("{} {}", entry.kind.name(), text(Some(entry.path))),
        });
        true
    };
    let gap = rig.search_log(path.as_bytes(), &LogQuery::default(), &mut add).unwrap();
    (lines, gap.map(|(revision, _)| revision))
}

fn wipe(rig: &Rig, path: &str) -> WipeReport {
    let report = rig.wipe(&[path.as_bytes()], false, &mut |_| {}, &mut go_on).unwrap();
    assert!(report.paths.iter().all(|path| !report.stays.contains(path)), "{report:?}");
    rig.assert_clean();
    report
}

#[test]
fn the_log_and_revert_follow_saves_and_renames() {
    for (editor, save) in EDITORS {
        let rig = Rig::new();
        let revisions = edited(&rig, save);
        let wanted = ["second > d/final", "save 4", "draft > second", "save 3", "save 2", "save 1"];
        let (mut lines, gap) = log(&rig, "d/final");
        lines.retain(|line| editor != "an exchange" || !line.contains(".tmp"));
        assert_eq!((lines, gap), (wanted.map(String::from).to_vec(), None), "{editor}");
        let saves = rig.earlier_saves(b"d/final", 9).unwrap();
        let texts = saves.iter().map(|save| rig.at(save.revision).read(save.inode, 0, 9).unwrap());
        assert_eq!(strings(&Vec::from_iter(texts)), ["333", "22", "1"], "{editor}");
        for (revision, text) in revisions.into_iter().zip(["1", "22", "333", "4444"]) {
            rig.restore("d/final", revision);
            assert_eq!(rig.cat("d/final"), text.as_bytes(), "{editor}");
        }
        rig.assert_clean();
    }
}

#[test]
fn the_log_follows_saves_to_a_name_that_a_directory_once_had() {
    let rig = Rig::new();
    rig.mkdir("final");
    rig.save("final/inner", "1");
    rig.rm("final");
    rig.save("draft", "22");
    VIM(&rig, "draft", "333");
    SED(&rig, "draft", "4444");
    rig.mv("draft", "final").unwrap();
    let saves = Vec::from_iter(log(&rig, "final").0.into_iter().filter(|line| line.starts_with("save")));
    assert_eq!(saves, ["save 4", "save 3", "save 2", "save 1"]);
}

#[test]
fn a_wipe_takes_every_save_by_the_last_name_or_of_a_deleted_document_by_the_first() {
    for ((editor, save), path) in EDITORS.into_iter().flat_map(|editor| [(editor, "d/final"), (editor, "draft")]) {
        let rig = Rig::new();
        edited(&rig, save);
        if path == "draft" {
            rig.rm("d/final");
        }
        let report = wipe(&rig, path);
        let left = if editor == "Emacs" { vec!["draft~", "second~"] } else { Vec::new() };
        assert_eq!((strings(&report.stays), strings(&report.editor_files_left)), (left.clone(), left.clone()));
        left.iter().for_each(|backup| drop(wipe(&rig, backup)));
        assert!((2..=rig.revision().0).all(|revision| paths(&rig.at(Revision(revision))) == ["d"]), "{editor}");
    }
}

#[test]
fn a_revision_in_the_middle_of_a_save_stands_for_the_save_before() {
    let rig = Rig::new();
    rig.save("draft", "whole");
    rig.save(".draft.x9KqLm", "ha");
    let middle = rig.revision();
    over(&rig, ".draft.x9KqLm", "draft", "half no more");
    rig.mv("draft", "final").unwrap();
    rig.restore("final", middle);
    assert_eq!(rig.cat("final"), b"whole");
}

#[test]
fn another_file_that_had_the_name_is_another_document() {
    let replacements: [fn(&Rig); 4] = [
        |rig| (rig.rm("draft"), _ = rig.save("draft", "new")).1,
        |rig| (aside(rig, "archive", "draft", "new"), rig.rm("archive")).1,
        |rig| rig.mv("older", "draft").unwrap(),
        |rig| {
            rig.mv("draft", "draft~").unwrap();
            rig.clock.advance(Duration::from_secs(3600));
            rig.save("draft", "new");
            rig.rm("draft~");
        },
    ];
    for replace in replacements {
        let rig = Rig::new();
        rig.save("older", "new");
        rig.save("draft", "unrelated");
        let before = rig.revision();
        replace(&rig);
        rig.mv("draft", "final").unwrap();
        assert_eq!(wipe(&rig, "final").inodes, 1);
        assert_eq!(read(&rig.at(before), "draft").unwrap(), b"unrelated");
    }
}

#[test]
fn documents_that_shared_a_temporary_or_a_backup_name_stay_apart() {
    let rig = Rig::new();
    rig.save("draft", "first");
    let before = rig.revision();
    EMACS(&rig, "draft", "first again");
    rig.save_by_rename("draft", "first once more");
    rig.mv("draft", "kept").unwrap();
    rig.save("draft", "second");
    rig.save_by_rename("draft", "second again");
    EMACS(&rig, "draft", "second once more");
    rig.mv("draft", "final").unwrap();
    wipe(&rig, "final");
    rig.restore("kept", before);
    assert_eq!(rig.cat("kept"), b"first");
}

#[test]
fn wiping_a_backup_or_a_former_name_leaves_the_rest_of_a_living_document() {
    let rig = Rig::new();
    let revisions = edited(&rig, SED);
    aside(&rig, "d/final.bak", "d/final", "55555");
    rig.rm("d/final.bak");
    assert_eq!(strings(&wipe(&rig, "second").stays), ["d/final", "draft"]);
    assert_eq!(read(&rig.at(revisions[0]), "draft").unwrap(), b"1");
    assert_eq!(rig.cat("d/final"), b"55555");
}

#[test]
fn a_wipe_takes_deleted_swap_files_and_names_those_that_exist() {
    let rig = Rig::new();
    for path in ["pin", ".pin.swp", "#pin#", "pin.gz", ".pinned.swp"] {
        rig.save(path, "4711");
    }
    [".pin.swp", "#pin#", "pin.gz", ".pinned.swp"].into_iter().for_each(|path| rig.rm(path));
    rig.mv("pin", "code").unwrap();
    ["code.bak", "pin~"].into_iter().for_each(|path| _ = rig.save(path, "4711"));
    rig.rm("pin~");
    let report = wipe(&rig, "code");
    assert_eq!(strings(&report.editor_files), ["#pin#", ".pin.swp"]);
    assert_eq!((report.inodes, strings(&report.editor_files_left)), (3, vec!["code.bak"]));
}

/// Leaves nothing of the past in a directory but what snapshots hold.
fn make_gaps(rig: &Rig, directory: &str) {
    [Some(Keep::Off), None].into_iter().for_each(|keep| rig.set_keep_of(directory.as_bytes(), keep).unwrap());
}

#[test]
fn a_snapshot_s_save_is_found_when_all_since_has_gone() {
    let forgettings: [fn(&Rig); 2] = [Rig::drop_history, |rig| make_gaps(rig, "d")];
    for (save, forget) in [SED, VIM].into_iter().flat_map(|save| forgettings.map(|forget| (save, forget))) {
        let rig = Rig::new();
        rig.mkdir("d");
        rig.save("d/draft", "first");
        let snapshot = rig.snapshot("s").unwrap().revision;
        (0..3).for_each(|_| save(&rig, "d/draft", "later"));
        rig.mv("d/draft", "d/final").unwrap();
        (0..3).for_each(|_| save(&rig, "d/final", "last"));
        rig.upkeep().unwrap();
        forget(&rig);
        let rig = rig.reopen();
        let then = rig.at(snapshot);
        assert_eq!(then.read(then.follow(b"d/final").unwrap().id, 0, 9).unwrap(), b"first");
        wipe(&rig, "d/final");
        assert_eq!(paths(&then), ["d"]);
    }
}

#[test]
fn a_gap_leaves_the_names_of_a_save_that_nothing_else_joins() {
    let rig = Rig::new();
    rig.mkdir("d");
    rig.save("d/draft", "first");
    let snapshot = rig.snapshot("s").unwrap().revision;
    // A transaction's saves are not noted, and neither are those of the first release.
    for _ in 0..3 {
        let transaction = rig.begin(b"d", &mut go_on).unwrap();
        let new = cameleon_volume::NewInode::new(cameleon_volume::Kind::File, 0o600, Default::default());
        rig.unlink(transaction.root(), b"draft").unwrap();
        rig.create(transaction.root(), b"draft", &new).unwrap();
        transaction.commit(&mut |_| {}).unwrap();
    }
    rig.mv("d/draft", "d/final").unwrap();
    SED(&rig, "d/final", "last");
    rig.upkeep().unwrap();
    make_gaps(&rig, "d");
    wipe(&rig, "d/final");
    assert_eq!(paths(&rig.at(snapshot)), ["d"]);
}

#[test]
fn the_log_says_since_when_a_history_is_whole() {
    for (editor, save) in &EDITORS[..3] {
        let rig = Rig::new();
        rig.mkdir("d");
        rig.save("d/f", "1");
        rig.save("d/gone", "1");
        rig.rm("d/gone");
        let first = rig.revision();
        (0..3).for_each(|_| save(&rig, "d/f", "22"));
        rig.upkeep().unwrap();
        assert_eq!([log(&rig, "d").1, log(&rig, "d/f").1], [None; 2]);
        make_gaps(&rig, "d");
        let last = rig.revision();
        save(&rig, "d/f", "333");
        for path in ["d", "d/f"] {
            let (lines, gap) = log(&rig, path);
            assert!(lines[0] == "save 3" && gap.is_some_and(|end| first < end && end <= last), "{editor}: {gap:?}");
        }
        assert!(matches!(rig.log(b"d/gone", false, 9), Err(Error::Dropped { .. })));
    }
}

#[test]
fn a_directory_s_log_is_the_same_however_it_is_found() {
    let rig = Rig::new();
    ["small", "large", "large/inner"].into_iter().for_each(|path| _ = rig.mkdir(path));
    for index in 0..5000 {
        rig.make(&format!("large/inner/{index}"), cameleon_volume::Kind::File).unwrap();
        if index % 500 == 0 {
            VIM(&rig, &format!("large/inner/{index}"), "text");
            rig.save(&format!("small/{index}"), "text");
            rig.rm(&format!("large/inner/{index}"));
        }
    }
    let all = rig.log(b"", true, usize::MAX).unwrap();
    for directory in ["small", "large"] {
        let wanted = Vec::from_iter(all.iter().filter(|entry| entry.path.starts_with(directory.as_bytes())).cloned());
        assert!(rig.log(directory.as_bytes(), true, usize::MAX).unwrap() == wanted, "{directory}");
        let (mut query, mut found) = (LogQuery::default(), Vec::new());
        (query.all, query.since, query.until) = (true, Some(wanted[9].revision), Some(wanted[4].revision));
        rig.search_log(directory.as_bytes(), &query, &mut |entry| (found.push(entry), true).1).unwrap();
        assert_eq!(found, wanted[4..9]);
    }
}

#[test]
fn a_wipe_spares_what_only_looks_like_a_save_or_an_editor_s_file() {
    type Mishap = fn(&Rig);
    let stories: [(&str, &str, Mishap); 4] = [
        ("contract", "scan", |rig| (rig.mv("scan", "contract").unwrap(), rig.mv("contract", "scan").unwrap()).1),
        ("notes", "notes.bak", |rig| (SED(rig, "notes", "2"), aside(rig, "notes.bak", "notes", "3")).1),
        ("thesis", "scan", |rig| (rig.mv("thesis", "scan.old").unwrap(), rig.rm("scan.old")).1),
        (".scan.prod01", "scan", |rig| rig.rm(".scan.prod01")),
    ];
    for (spared, wiped, mishap) in stories {
        let rig = Rig::new();
        let (_, _, before) = (rig.save(spared, "spared"), rig.save("scan", "scan"), rig.revision());
        rig.clock.advance(Duration::from_secs(3600));
        mishap(&rig);
        assert_eq!(wipe(&rig, wiped).inodes, 1, "{spared}");
        assert_eq!(read(&rig.at(before), spared).unwrap(), b"spared");
    }
}

#[test]
fn a_name_that_a_wipe_removes_is_never_said_to_stay() {
    let rig = Rig::new();
    ["b", "secret"].into_iter().for_each(|path| _ = rig.save(path, path));
    rig.rm("b");
    rig.ln("secret", "b");
    assert_eq!(strings(&wipe(&rig, "secret").paths), ["b", "secret"]);
}
