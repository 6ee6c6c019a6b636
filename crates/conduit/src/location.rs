//! Finds the mount that holds a path, whether or not the path still exists.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Component, Path, PathBuf};
use std::{env, fs};

use crate::{Error, ErrorCode, Escaped, Result};

/// A mount's type, as the kernel lists it.
const FILESYSTEM_TYPE: &str = "fuse.cameleon";

/// The kernel's own limit on symbolic links in one path.
const MAX_LINKS: usize = 40;

/// One line of the kernel's table of mounts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct MountEntry {
    /// The same for all bind mounts of one filesystem.
    pub device: Vec<u8>,
    /// The directory of the filesystem that is mounted: `/`, except in a bind mount.
    pub root: PathBuf,
    pub point: PathBuf,
    is_ours: bool,
}

/// Whether a path that ends in a symbolic link means the link or what it points to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LastLink {
    Keep,
    Follow,
}

/// The mount that holds `path`, and the path from its volume's root, starting with `/`.
pub(crate) fn locate(path: &Path, last_link: LastLink) -> Result<(MountEntry, PathBuf)> {
    if path.as_os_str().is_empty() {
        return Err(Error::malformed("a path cannot be empty"));
    }
    let table = fs::read("/proc/self/mountinfo").map_err(|cause| Error::io("cannot list the mounts", &cause))?;
    let mounts: Vec<_> = table.split(|&byte| byte == b'\n').filter_map(parse_entry).collect();
    let absolute = if path.is_absolute() { path.to_owned() } else { working_directory()?.join(path) };
    let find = |last_link| {
        let real = resolve(&absolute, last_link, &mut 0);
        // Of those that hold it, the last one mounted covers the others.
        let holders = mounts.iter().filter(|mount| real.starts_with(&mount.point));
        let mount = holders.max_by_key(|mount| mount.point.as_os_str().len()).filter(|mount| mount.is_ours)?;
        Some((mount.clone(), mount.root.join(real.strip_prefix(&mount.point).ok()?)))
    };
    let bytes = path.as_os_str().as_bytes();
    let names_a_directory = bytes.ends_with(b"/") || bytes.ends_with(b"/.");
    // A link that lies outside every mount can only mean what it points to.
    find(if names_a_directory { LastLink::Follow } else { last_link }).or_else(|| find(LastLink::Follow)).ok_or_else(
        || {
            let message = format!("{} is not in a Cameleonica mount; `cameleon mount` makes one", Escaped::path(path));
            Error::new(ErrorCode::NotMounted, message)
        },
    )
}

/// The working directory, even if it has been deleted.
fn working_directory() -> Result<PathBuf> {
    env::current_dir().or_else(|cause| {
        let link = fs::read_link("/proc/self/cwd").unwrap_or_default();
        let former = link.as_os_str().as_bytes().strip_suffix(b" (deleted)");
        former
            .map(|bytes| OsString::from_vec(bytes.to_vec()).into())
            .ok_or_else(|| Error::io("cannot find the working directory", &cause))
    })
}

/// Follows links as far as the path exists, and takes the rest as written.
fn resolve(absolute: &Path, last_link: LastLink, links_followed: &mut usize) -> PathBuf {
    let mut real = PathBuf::from("/");
    let mut components = absolute.components().peekable();
    while let Some(component) = components.next() {
        match component {
            Component::ParentDir => _ = real.pop(),
            Component::Normal(name) => {
                real.push(name);
                let follows = components.peek().is_some() || last_link == LastLink::Follow;
                if follows
                    && *links_followed < MAX_LINKS
                    && let Ok(target) = fs::read_link(&real)
                {
                    *links_followed += 1;
                    real.pop();
                    real = resolve(&real.join(target), LastLink::Follow, links_followed);
                }
            }
            _ => {}
        }
    }
    real
}

fn parse_entry(line: &[u8]) -> Option<MountEntry> {
    let mut fields = line.split(|&byte| byte == b' ').skip(2);
    let (device, root, point) = (fields.next()?.to_vec(), unescape(fields.next()?), unescape(fields.next()?));
    let kind = fields.skip_while(|&field| field != b"-").nth(1)?;
    Some(MountEntry { device, root, point, is_ours: kind == FILESYSTEM_TYPE.as_bytes() })
}

/// The kernel writes blanks and backslashes as a backslash and three octal digits.
fn unescape(field: &[u8]) -> PathBuf {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut bytes = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        let (digits, rest) = part.split_at(part.len().min(3));
        bytes.extend(str::from_utf8(digits).ok().and_then(|digits| u8::from_str_radix(digits, 8).ok()));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn mount_points_may_hold_blanks() {
        let entry = parse_entry(br"40 1 0:35 /sub /my\040vault\134 rw shared:1 - fuse.cameleon vol rw").unwrap();
        assert_eq!((entry.root, entry.point, entry.is_ours), ("/sub".into(), r"/my vault\".into(), true));
    }

    #[test]
    fn links_are_followed_up_to_a_deleted_tail() {
        let scratch = tempfile::tempdir().unwrap();
        let top = scratch.path().canonicalize().unwrap();
        fs::create_dir_all(top.join("a/b")).unwrap();
        symlink("a/b", top.join("link")).unwrap();
        symlink("loop", top.join("loop")).unwrap();
        let resolved = |path, last_link| resolve(&top.join(path), last_link, &mut 0);
        assert_eq!(resolved("link/../gone/./f", LastLink::Keep), top.join("a/gone/f"));
        assert_eq!(resolved("link", LastLink::Keep), top.join("link"));
        assert_eq!(resolved("link", LastLink::Follow), top.join("a/b"));
        assert_eq!(resolved("loop/f", LastLink::Keep), top.join("loop/f"));
    }

    #[test]
    fn other_filesystems_are_refused() {
        assert_eq!(locate(Path::new("/proc/self"), LastLink::Keep).unwrap_err().code, ErrorCode::NotMounted);
    }
}
