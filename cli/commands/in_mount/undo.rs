//! `deleted`, `restore` and `revert`

use std::path::{Path, PathBuf};

use cameleon_conduit::{Change, DeletionQuery, FileKind, Mount, Name, Point, Restoration, UndoOptions};
use console::style;
use jiff::Timestamp;
use serde::Serialize;

use super::diff::line_for;
use super::with_bar;
use crate::arguments::undo::{Caution, Deleted, Restore, Revert};
use crate::failure::{Failure, Result};
use crate::terminal::output::{self, Output};
use crate::terminal::progress::Unit;
use crate::terminal::readable;
use crate::terminal::table::Table;

/// Of each kind of change, so many are named once it is done. A dry run names all.
const MAX_NAMED: usize = 20;

pub fn deleted(Deleted { path, glob, since }: Deleted, output: Output) -> Result {
    let is_search = glob.is_some() || since.is_some();
    let query = DeletionQuery::default().with_glob(glob).with_since(since);
    let found = with_bar(Mount::containing(&path)?, "Searching", Unit::Items, |mount| mount.deleted(&path, &query))?;
    let (whole, dropped): (Vec<_>, Vec<_>) = found.into_iter().partition(|deletion| deletion.whole);
    let (mount, now) = (Mount::containing(&path)?, Timestamp::now());
    let top = mount.volume_path(&path)?;
    // As the user would type it, so that it can be given to `restore`.
    let typed = |name: &Name| match name.as_path().strip_prefix(top.as_path()) {
        Ok(beneath) => path.components().chain(beneath.components()).collect(),
        Err(_) => mount.host_path(name),
    };
    let mut table = Table::new(["DELETED", ">AGE", ">SIZE", ">REV", "PATH"]);
    for deletion in &whole {
        let ending = if deletion.kind == FileKind::Directory { "/" } else { "" };
        table.push([
            readable::time(deletion.time),
            style(readable::age(deletion.time, now)).dim().to_string(),
            readable::size(deletion.size),
            style(deletion.rev).yellow().to_string(),
            format!("{}{ending}", readable::path(&typed(&deletion.path))),
        ]);
    }
    output.report(&whole, if whole.is_empty() { String::new() } else { table.to_string() })?;
    for deletion in dropped.iter().take(MAX_NAMED) {
        let (word, time) = (readable::shell_word(&typed(&deletion.path)), readable::time(deletion.time));
        output::warn(match deletion.kind {
            FileKind::Directory => format!(
                "{word}, deleted {time}, is no longer kept whole; `cameleon restore --partial {word}` gets the rest"
            ),
            _ => format!("{word}, deleted {time}, is no longer kept"),
        });
    }
    if dropped.len() > MAX_NAMED {
        output::warn(format!(
            "{} more are no longer kept whole; a part of the name finds one",
            dropped.len() - MAX_NAMED
        ));
    } else if whole.is_empty() && dropped.is_empty() && !output.json {
        let what = if is_search { "no such deletion" } else { "nothing deleted" };
        output::note(format!("history has {what} in {}", readable::path(&path)));
    }
    Ok(())
}

fn options(Caution { dry_run, partial }: Caution, touch: Option<bool>) -> UndoOptions {
    UndoOptions::default().with_dry_run(dry_run).with_partial(partial).with_touch(touch)
}

pub fn revert(Revert { path, to, touch, caution }: Revert, output: Output) -> Result {
    let options = options(caution, touch.then_some(true));
    let done =
        with_bar(Mount::containing(&path)?, "Reverting", Unit::Items, |mount| mount.revert_with(&path, &to, options))?;
    output.report(&done, account(&done, &path, ["Reverted", "Would revert"], "to how"))
}

#[derive(Serialize)]
struct Restored {
    path: Name,
    #[serde(flatten)]
    done: Restoration,
}

/// Goes on past a path that fails.
pub fn restore(Restore { paths, at, target, keep_times, caution }: Restore, output: Output) -> Result {
    if target.is_some() && paths.len() > 1 {
        return Err(Failure::usage("--as gives one new name, so it takes one PATH"));
    } else if let Some(word) = stray_point(&paths).filter(|_| at.is_none()) {
        let word = readable::shell_word(word);
        return Err(Failure::usage(format!(
            "{word} is no path, so nothing was restored; for a point, write --at {word}"
        )));
    }
    let (options, mut reports, mut last_failure) = (options(caution, Some(!keep_times)), Vec::new(), None);
    let mut restore_one = |path: &Path| {
        let place = target.as_deref().unwrap_or(path);
        // Of two mounts of one volume, the source's may be read-only.
        let mount = Mount::containing(place).or_else(|_| Mount::containing(path))?;
        let (name, done) = with_bar(mount, "Restoring", Unit::Items, |mount| {
            Ok((mount.volume_path(place)?, mount.restore(path, at.as_ref(), target.as_deref(), options)?))
        })?;
        if !output.json {
            output.report(&done, account(&done, place, ["Restored", "Would restore"], "as"))?;
        }
        if let Some(earlier) = done.earlier {
            output::warn(left_out(path, earlier, target.is_none() && done.rev.is_some()));
        }
        let is_blocked = !done.blocked.is_empty();
        reports.push(Restored { path: name, done });
        let advice = "a file and a directory would have to change places; move what is in the way, or use --as";
        if is_blocked { Err(Failure::failed(advice).about(readable::path(place))) } else { Ok(()) }
    };
    for path in &paths {
        if let Some(earlier) = restore_one(path).err().and_then(|failure| last_failure.replace(failure)) {
            output::error(earlier);
        }
    }
    if !reports.is_empty() {
        output.report(&reports, "")?;
    }
    last_failure.map_or(Ok(()), Err)
}

/// The last of several paths, if it can only be a point. Without it the others would get the wrong version.
fn stray_point(paths: &[PathBuf]) -> Option<&Path> {
    let [first, .., last] = paths else { return None };
    let mut point: Point = last.to_str()?.parse().ok()?;
    point.resolve(|_| Ok(false)).ok()?;
    let is_point = !matches!(point, Point::Snapshot(_))
        || Mount::containing(first).and_then(|mut mount| mount.revision_at(&point)).is_ok();
    (is_point && last.symlink_metadata().is_err() && rehearse(last).is_err()).then_some(last)
}

fn rehearse(path: &Path) -> cameleon_conduit::Result<Restoration> {
    Mount::containing(path)?.restore(path, None, None, UndoOptions::default().with_dry_run(true))
}

/// For a tree of which more was deleted after revision `earlier` than the restore took.
fn left_out(path: &Path, earlier: u64, is_back_in_place: bool) -> String {
    let word = readable::shell_word(path);
    let advice = match is_back_in_place && rehearse(path).is_ok_and(|next| next.from >= earlier && next.added > 0) {
        true => format!("`cameleon restore {word}` once more brings back more"),
        false => format!("`cameleon restore {word} --at {earlier} --as NEW` gets the tree from before that"),
    };
    format!("this leaves out what was deleted in {word} just before something there was written; {advice}")
}

/// Ends with the command that undoes it.
fn account(done: &Restoration, path: &Path, [did, would]: [&str; 2], link: &str) -> String {
    let limit = if done.rev.is_some() { MAX_NAMED } else { usize::MAX };
    let groups: [(&[Change], u64, &str); 3] = [
        (&[Change::Added], done.added, "added"),
        (&[Change::Modified, Change::Attributes], done.changed, "changed"),
        (&[Change::Removed], done.removed, "removed"),
    ];
    let (mut text, mut counts) = (String::new(), Vec::new());
    for (kinds, count, word) in groups.into_iter().filter(|(_, count, _)| *count > 0) {
        let lines =
            Vec::from_iter(done.changes.iter().filter(|it| kinds.contains(&it.change)).take(limit).map(line_for));
        text += &lines.concat();
        if count > lines.len() as u64 {
            text += &format!("{:10}  and {} more\n", "", count - lines.len() as u64);
        }
        counts.push(format!("{count} {word}"));
    }
    for (word, names) in [("not kept", &done.dropped), ("in the way", &done.blocked)] {
        let shown = |name: &Name| if name.0.is_empty() { "./".into() } else { name.to_string() };
        text.extend(names.iter().map(|name| format!("{:<10}  {}\n", style(word).red(), shown(name))));
        counts.extend((!names.is_empty()).then(|| format!("{} {word}", names.len())));
    }
    let counts = if counts.is_empty() { "nothing differs".into() } else { counts.join(", ") };
    let result =
        done.time.map(|time| format!(" {link} it was at {}: {counts}", readable::time(time))).unwrap_or_default();
    let (shown, word) = (readable::path(path), readable::shell_word(path));
    match done.rev.zip(done.undo) {
        Some((rev, undo)) => {
            format!(
                "{text}{did} {shown}{result}.\nThat is revision {rev}. To undo it:\n  cameleon revert {word} --to {undo}"
            )
        }
        None => format!("{text}{would} {shown}{result}."),
    }
}
