//! What the lower pane says about the chosen file: its content, or how it has changed since.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use cameleon_conduit::{Change, Escaped, FileKind, Point};
use ratatui::style::Stylize;
use ratatui::text::Line;
use rustix::fs::{Mode, OFlags};
use similar::ChangeTag;

use super::history::spoken;
use super::tree::{Fate, Row};
use super::{History, Result};

const MAX_CONTENT_BYTES: usize = 1 << 20;
const MAX_LINES: usize = 5000;
const MAX_LINE_BYTES: usize = 1000;
const HEX_LINE_BYTES: usize = 16;
/// After this the diff is still right, but may not be the shortest.
const DIFF_PATIENCE: Duration = Duration::from_millis(300);

type Lines = Vec<Line<'static>>;

#[derive(Default)]
pub struct Preview {
    pub title: String,
    pub lines: Lines,
    pub scroll: usize,
}

impl Preview {
    pub fn load(history: &mut History, row: &Row, point: &Point, as_diff: bool) -> Self {
        let name = format!("/{}", Escaped::path(&row.path));
        let (title, lines) = if as_diff {
            (format!("{name}: from {} to now", spoken(point)), changes(history, row, point))
        } else {
            (format!("{name}: {}", spoken(point)), content(history, row, point))
        };
        let mut lines =
            lines.unwrap_or_else(|error| vec![complaint(&history.gap(&row.path, point).map_or(error, Into::into))]);
        if lines.len() > MAX_LINES {
            lines.truncate(MAX_LINES);
            lines.push(remark("The rest is not shown."));
        }
        Self { title, lines, scroll: 0 }
    }

    pub fn step(&mut self, by: isize) {
        self.scroll = self.scroll.saturating_add_signed(by).min(self.lines.len().saturating_sub(1));
    }
}

/// One line of text with its control codes spelled out. Unlike a name, it keeps its backslashes and tabs.
pub fn printable(line: &[u8]) -> String {
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    let mut text = String::new();
    for part in line[..line.len().min(MAX_LINE_BYTES)].split_inclusive(|byte| b"\\\t".contains(byte)) {
        let (plain, kept) = match part {
            [plain @ .., b'\\'] => (plain, "\\"),
            [plain @ .., b'\t'] => (plain, "    "),
            plain => (plain, ""),
        };
        text += &Escaped(plain).to_string();
        text += kept;
    }
    text
}

fn remark(text: impl Into<String>) -> Line<'static> {
    text.into().dim().into()
}

fn complaint(error: &impl ToString) -> Line<'static> {
    printable(error.to_string().as_bytes()).red().into()
}

/// All that restoring a deleted directory would bring back.
fn whole_tree(history: &mut History, top: &Path, point: &Point) -> Result<Lines> {
    let (mut open, mut names) = (vec![(top.to_owned(), FileKind::Directory)], Lines::new());
    while names.len() <= MAX_LINES
        && let Some((path, kind)) = open.pop()
    {
        let ending = if kind == FileKind::Directory { "/" } else { "" };
        let beneath = path.strip_prefix(top).ok().filter(|_| path != top);
        names.extend(beneath.map(|beneath| format!("{}{ending}", Escaped::path(beneath)).into()));
        if kind == FileKind::Directory {
            open.extend(
                history.list(&path, point)?.entries.into_iter().rev().map(|(name, kind)| (path.join(name), kind)),
            );
        }
    }
    let count = if open.is_empty() { names.len().to_string() } else { format!("more than {MAX_LINES}") };
    let heading = remark(format!("deleted directory; restoring it brings back what it held: {count}"));
    Ok([heading].into_iter().chain(history.gap(top, point).map(|gap| complaint(&gap))).chain(names).collect())
}

fn content(history: &mut History, row: &Row, point: &Point) -> Result<Lines> {
    if row.is_directory() && matches!(row.fate, Fate::Deleted { .. }) {
        return whole_tree(history, &row.path, point);
    }
    let location = history.locate(&row.path, point);
    let metadata = fs::symlink_metadata(&location)?;
    let access = format!("mode {:04o}, owner {}:{}", metadata.mode() & 0o7777, metadata.uid(), metadata.gid());
    if row.is_directory() {
        let listing = history.list(&row.path, point)?;
        let heading = remark(format!("directory of {}, {access}", listing.entries.len()));
        let gap = listing.is_partial.then(|| history.gap(&row.path, point)).flatten();
        let names = listing.entries.keys().take(MAX_LINES).map(|name| Escaped::path(name.as_ref()).to_string().into());
        return Ok([heading].into_iter().chain(gap.map(|gap| complaint(&gap))).chain(names).collect());
    }
    if row.kind == FileKind::Symlink {
        return Ok(vec![remark("symbolic link to"), Escaped::path(&fs::read_link(location)?).to_string().into()]);
    }
    if row.kind != FileKind::File {
        return Ok(vec![remark(format!("pipe, socket or device, {access}"))]);
    }
    let bytes = read_start(&location)?;
    let mut lines = vec![remark(format!("{}, {access}", indicatif::BinaryBytes(metadata.len())))];
    if bytes.contains(&0) {
        lines.extend(bytes.chunks(HEX_LINE_BYTES).take(MAX_LINES).enumerate().map(hex_line));
    } else {
        lines.extend(bytes.split_inclusive(|byte| *byte == b'\n').take(MAX_LINES).map(|line| printable(line).into()));
    }
    if bytes.len() > MAX_CONTENT_BYTES {
        lines.push(remark("The rest is not shown."));
    }
    Ok(lines)
}

fn hex_line((index, bytes): (usize, &[u8])) -> Line<'static> {
    let hex: String = bytes.iter().map(|byte| format!("{byte:02x} ")).collect();
    let text: String = bytes.iter().map(|byte| if byte.is_ascii_graphic() { char::from(*byte) } else { '.' }).collect();
    format!("{:08x}  {hex:48} {text}", index * HEX_LINE_BYTES).into()
}

/// Reads one byte more than is shown. A live file may have become a pipe or a link since it was listed.
fn read_start(location: &Path) -> Result<Vec<u8>> {
    let file = rustix::fs::open(location, OFlags::NONBLOCK | OFlags::NOFOLLOW | OFlags::CLOEXEC, Mode::empty())?;
    let mut bytes = Vec::new();
    File::from(file).take(MAX_CONTENT_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn changes(history: &mut History, row: &Row, point: &Point) -> Result<Lines> {
    if *point == Point::Now {
        return Ok(vec![remark("Choose an earlier point to see what has changed since.")]);
    }
    let now = history.kind(&row.path, &Point::Now);
    if row.kind == FileKind::File && now.is_none_or(|kind| kind == FileKind::File) {
        let before = read_start(&history.locate(&row.path, point))?;
        let after = if now.is_some() { read_start(&history.live(&row.path))? } else { Vec::new() };
        let is_text = |bytes: &[u8]| bytes.len() <= MAX_CONTENT_BYTES && !bytes.contains(&0);
        if before != after && is_text(&before) && is_text(&after) {
            return Ok(changed_lines(&before, &after));
        }
    }
    let lines = changed_paths(history, row, point)?;
    Ok(if lines.is_empty() { vec![remark("Nothing has changed.")] } else { lines })
}

fn changed_lines(before: &[u8], after: &[u8]) -> Lines {
    let split = |text| <[u8]>::split_inclusive(text, |byte| *byte == b'\n').collect::<Vec<_>>();
    let (before, after) = (split(before), split(after));
    let deadline = std::time::Instant::now() + DIFF_PATIENCE;
    let steps = similar::capture_diff_slices_deadline(similar::Algorithm::Myers, &before, &after, Some(deadline));
    let mut lines = Lines::new();
    for hunk in similar::group_diff_ops(steps, 3) {
        lines.push(similar::udiff::UnifiedHunkHeader::new(&hunk).to_string().cyan().into());
        for change in hunk.iter().flat_map(|step| step.iter_changes(&before, &after)).take(MAX_LINES) {
            let text = format!("{}{}", change.tag(), printable(change.value()));
            lines.push(match change.tag() {
                ChangeTag::Delete => text.red().into(),
                ChangeTag::Insert => text.green().into(),
                ChangeTag::Equal => text.into(),
            });
        }
    }
    lines
}

fn changed_paths(history: &mut History, row: &Row, point: &Point) -> Result<Lines> {
    let mut lines = Lines::new();
    let listed = history.mount.diff(history.live(&row.path), point, None, |difference| {
        let word = match difference.change {
            Change::Added => "added       ".green(),
            Change::Removed => "deleted     ".red(),
            Change::Modified => "modified    ".yellow(),
            Change::Attributes => "attributes  ".dim(),
        };
        lines.push(Line::from_iter([word, format!("/{}", difference.path).into()]));
        lines.len() <= MAX_LINES
    });
    if lines.len() <= MAX_LINES {
        listed?;
    }
    Ok(lines)
}

#[cfg(test)]
mod tests {
    use super::printable;

    #[test]
    fn no_pair_of_bytes_prints_as_a_control_code() {
        for pair in (0..=u16::MAX).map(u16::to_be_bytes) {
            assert!(!printable(&pair).contains(char::is_control), "{pair:?}");
        }
        assert_eq!(printable(b"a\\n\tb\x1b[2J\n"), r"a\n    b\x1b[2J");
    }
}
