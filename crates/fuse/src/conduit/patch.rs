//! The differences of a tree as one patch, in the form that git writes and `patch -p1` applies.

use std::time::Duration;

use cameleon_conduit::Name;
use cameleon_conduit::wire::literal::PatchReport;
use cameleon_volume::{Difference, InodeId, Kind, Result, View};
use similar::TextDiff;

/// Larger files are only said to differ.
pub const MAX_TEXT_BYTES: usize = 64 << 20;
/// So are those with more lines, each of which takes the server far more memory than its bytes.
const MAX_LINES: usize = 1 << 20;
/// After this the diff is still right, but may not be the shortest.
const SEARCH_TIME: Duration = Duration::from_secs(3);
const MAX_OMITTED: usize = 10_000;
const LINK_MODE: u32 = 0o120_000;
const FILE_MODE: u32 = 0o100_000;
/// Git's name for no content. By it, patch(1) knows an empty file from a damaged patch.
const EMPTY: &str = "e69de29";
const ABSENT: &str = "0000000";

/// One version of a path, as a patch sees it.
enum Version {
    /// Directories come and go with their files.
    Absent,
    Text {
        mode: u32,
        content: Vec<u8>,
    },
    Binary,
}

impl Version {
    fn read(view: &View, inode: Option<InodeId>) -> Result<Self> {
        let Some(file) = inode.map(|inode| view.attributes(inode)).transpose()? else { return Ok(Self::Absent) };
        let (mode, content) = match file.kind {
            Kind::Directory => return Ok(Self::Absent),
            Kind::Symlink => (LINK_MODE, view.read_link(file.id)?),
            Kind::File if file.size <= MAX_TEXT_BYTES as u64 => {
                (FILE_MODE | u32::from(file.mode & 0o777), view.read(file.id, 0, MAX_TEXT_BYTES)?)
            }
            _ => return Ok(Self::Binary),
        };
        let is_long = content.iter().filter(|byte| **byte == b'\n').count() > MAX_LINES;
        Ok(if is_long || content.contains(&0) { Self::Binary } else { Self::Text { mode, content } })
    }

    fn text(&self) -> Option<(u32, &[u8])> {
        if let Self::Text { mode, content } = self { Some((*mode, content)) } else { None }
    }
}

/// Hands `send` the patch for `top` in pieces. Its names start at `top`, or for a file at its directory.
pub(super) fn write(views: [&View; 2], top: &[u8], send: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<PatchReport> {
    let (mut omitted, mut outcome) = (Vec::new(), Ok(()));
    // patch(1) removes files last, so it cannot have a file and a directory change places.
    let mut swapped: Option<Vec<u8>> = None;
    let mut add = |Difference { path, inodes, change, .. }: Difference| -> Result<()> {
        let is_directory = |side: usize| {
            inodes[side].map(|inode| views[side].attributes(inode).map(|it| it.kind == Kind::Directory)).transpose()
        };
        let own_name = path.rsplit(|&byte| byte == b'/').next().unwrap_or_default();
        let name = path.strip_prefix(top).filter(|rest| !rest.is_empty());
        let name = name.map_or(own_name, |rest| rest.strip_prefix(b"/").unwrap_or(rest));
        if is_directory(0)?.zip(is_directory(1)?).is_some_and(|(old, new)| old != new) {
            swapped = Some([&path[..], b"/"].concat());
        } else if swapped.as_ref().is_some_and(|swapped| path.starts_with(swapped)) {
            return Ok(());
        } else if change == cameleon_volume::Change::Attributes {
            return send(&mode_change(views, name, inodes)?);
        } else {
            match [Version::read(views[0], inodes[0])?, Version::read(views[1], inodes[1])?] {
                [Version::Binary, _] | [_, Version::Binary] => {
                    send(format!("Binary files {} and {} differ\n", quoted("a", name), quoted("b", name)).as_bytes())?;
                }
                [old, new] => return send(&sections(name, old.text(), new.text())),
            }
        }
        omitted.extend((omitted.len() < MAX_OMITTED).then_some(Name(path)));
        Ok(())
    };
    views[1].differences(views[0], top, &mut |difference| {
        outcome = add(difference);
        outcome.is_ok()
    })?;
    outcome.map(|()| PatchReport { omitted })
}

/// Of a file's attributes, a patch carries only the permissions.
fn mode_change(views: [&View; 2], name: &[u8], inodes: [Option<InodeId>; 2]) -> Result<Vec<u8>> {
    let mode = |side: usize| {
        let file = inodes[side].map(|inode| views[side].attributes(inode)).transpose();
        file.map(|file| {
            file.filter(|it| it.kind == Kind::File).map(|it| (FILE_MODE | u32::from(it.mode & 0o777), &[][..]))
        })
    };
    Ok(sections(name, mode(0)?, mode(1)?))
}

fn sections(name: &[u8], old: Option<(u32, &[u8])>, new: Option<(u32, &[u8])>) -> Vec<u8> {
    let index =
        |content: &[u8], from, to| if content.is_empty() { format!("index {from}..{to}\n") } else { String::new() };
    let extended = match (old, new) {
        _ if old == new => return Vec::new(),
        (Some((LINK_MODE, _)), Some(_)) | (Some(_), Some((LINK_MODE, _))) => {
            return [sections(name, old, None), sections(name, None, new)].concat();
        }
        (Some((old, _)), Some((new, _))) if old != new => format!("old mode {old:o}\nnew mode {new:o}\n"),
        (None, Some((mode, content))) => format!("new file mode {mode:o}\n{}", index(content, ABSENT, EMPTY)),
        (Some((mode, content)), None) => format!("deleted file mode {mode:o}\n{}", index(content, EMPTY, ABSENT)),
        _ => String::new(),
    };
    let (a, b) = (quoted("a", name), quoted("b", name));
    let mut header = format!("diff --git {a} {b}\n{extended}");
    let hunks = hunks(old.unwrap_or_default().1, new.unwrap_or_default().1);
    if !hunks.is_empty() {
        header += &format!("--- {}\n+++ {}\n", old.map_or("/dev/null", |_| &a), new.map_or("/dev/null", |_| &b));
    }
    [header.into_bytes(), hunks].concat()
}

/// A name behind its side's prefix, as a C string unless it is plain.
fn quoted(side: &str, name: &[u8]) -> String {
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"\\".contains(byte);
    let spell =
        |byte: &u8| if is_plain(byte) || *byte == b' ' { char::from(*byte).into() } else { format!("\\{byte:03o}") };
    let text: String = name.iter().map(spell).collect();
    if name.iter().all(is_plain) { format!("{side}/{text}") } else { format!("\"{side}/{text}\"") }
}

/// As patch(1) reads them: bytes stay as they are, and only a line feed ends a line.
pub fn hunks(old: &[u8], new: &[u8]) -> Vec<u8> {
    let [old, new] = [old, new].map(|text| text.split_inclusive(|&byte| byte == b'\n').collect::<Vec<_>>());
    let lines = TextDiff::configure().timeout(SEARCH_TIME).diff_slices(&old, &new);
    let mut text = Vec::new();
    for hunk in lines.unified_diff().iter_hunks() {
        text.extend(format!("{}\n", hunk.header()).bytes());
        for change in hunk.iter_changes() {
            text.extend(change.tag().to_string().bytes());
            text.extend(change.value());
            if !change.value().ends_with(b"\n") {
                text.extend(b"\n\\ No newline at end of file\n");
            }
        }
    }
    text
}
