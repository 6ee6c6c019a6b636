//! Visits every name, depth first. What cannot be read is noted, and the walk goes on.

use std::collections::{HashMap, HashSet};

use cameleon_volume::{Entry, InodeId, Kind, Progress, View};

use super::strays::Strays;
use super::{Content, DumpReport, Item, Output};
use crate::Result;
use crate::error::go_on;
use crate::listing::{Entries, is_safe_name};

/// Starts the name of a directory whose true place is lost.
const FOUND_PREFIX: &str = "lost+found-";

struct OpenDirectory<'a> {
    item: Item,
    /// Gone once it has ended or failed.
    listing: Option<Entries<'a>>,
    last_listed: Vec<u8>,
    /// What was found in place of the rest of a failed listing, last name first.
    rescued: Vec<Entry>,
}

struct Walk<'a, 'p> {
    view: &'a View,
    output: &'a mut dyn Output,
    progress: Progress<'p>,
    report: DumpReport,
    open_directories: Vec<OpenDirectory<'a>>,
    /// Where each file with several names was saved first.
    first_paths: HashMap<InodeId, Vec<u8>>,
    /// Looked for when the first listing fails.
    strays: Option<Strays>,
    last_unplaced: InodeId,
    /// The paths that start with [`FOUND_PREFIX`], so that no name is used twice.
    found_like_paths: HashSet<Vec<u8>>,
}

pub(super) fn walk(view: &View, output: &mut dyn Output, progress: Progress<'_>) -> Result<DumpReport> {
    let mut walk = Walk {
        view,
        output,
        progress,
        report: DumpReport::default(),
        open_directories: Vec::new(),
        first_paths: HashMap::new(),
        strays: None,
        last_unplaced: InodeId::ROOT,
        found_like_paths: HashSet::new(),
    };
    walk.visit(InodeId::ROOT, Kind::Directory, Vec::new())?;
    while let Some(mut directory) = walk.open_directories.pop() {
        go_on(walk.progress, walk.report.content_bytes)?;
        let Some(entry) = walk.next_entry(&mut directory)? else {
            walk.output.leave(&directory.item, &mut walk.report)?;
            continue;
        };
        let separator: &[u8] = if directory.item.path.is_empty() { b"" } else { b"/" };
        let path = [&directory.item.path, separator, &entry.name].concat();
        walk.open_directories.push(directory);
        if is_safe_name(&entry.name) {
            walk.visit(entry.inode, entry.kind, path)?;
        } else {
            walk.report.note_lost(&path, "its name could lead out of the output".to_owned());
        }
    }
    Ok(walk.report)
}

impl Walk<'_, '_> {
    fn next_entry(&mut self, directory: &mut OpenDirectory<'_>) -> Result<Option<Entry>> {
        match directory.listing.as_mut().map(Entries::take) {
            Some(Ok(Some(entry))) => {
                directory.last_listed.clone_from(&entry.name);
                return Ok(Some(entry));
            }
            Some(Err(error)) => {
                self.report.note_lost(&directory.item.path, format!("some of its files may be missing: {error}"));
                directory.rescued = self.strays()?.claim(directory.item.inode);
                directory.rescued.retain(|entry| entry.name > directory.last_listed);
            }
            Some(Ok(None)) | None => {}
        }
        directory.listing = None;
        let is_root = directory.item.path.is_empty();
        Ok(directory.rescued.pop().or_else(|| is_root.then(|| self.next_unplaced())?))
    }

    fn strays(&mut self) -> Result<&mut Strays> {
        let strays = match self.strays.take() {
            Some(strays) => strays,
            None => Strays::find(self.view, &mut || go_on(self.progress, self.report.content_bytes))?,
        };
        Ok(self.strays.insert(strays))
    }

    /// Names a damaged directory that the walk has not come by.
    fn next_unplaced(&mut self) -> Option<Entry> {
        let inode = self.strays.as_ref()?.unclaimed_after(self.last_unplaced)?;
        self.last_unplaced = inode;
        let mut name = format!("{FOUND_PREFIX}{}", inode.0).into_bytes();
        while self.found_like_paths.contains(&name) {
            name.push(b'+');
        }
        Some(Entry { name, inode, kind: Kind::Directory })
    }

    fn visit(&mut self, inode: InodeId, kind: Kind, path: Vec<u8>) -> Result<()> {
        if path.starts_with(FOUND_PREFIX.as_bytes()) && !path.contains(&b'/') {
            self.found_like_paths.insert(path.clone());
        }
        let item = match Item::read(self.view, inode, &path, &mut self.report) {
            Ok(item) => item,
            Err(error) if kind == Kind::Directory => {
                self.report.note_lost(&path, format!("saved without its owner, mode and times: {error}"));
                Item::stand_in(inode, path)
            }
            Err(error) => {
                self.report.note_lost(&path, error.to_string());
                return Ok(());
            }
        };
        let saved = if item.kind == Kind::Directory { self.enter(item)? } else { self.save(item)? };
        self.report.files += u64::from(saved && inode != InodeId::ROOT);
        Ok(())
    }

    fn enter(&mut self, item: Item) -> Result<bool> {
        if self.open_directories.iter().any(|open| open.item.inode == item.inode) {
            self.report.note_lost(&item.path, "the directory contains itself".to_owned());
            return Ok(false);
        }
        let entered = self.output.enter(&item, &mut self.report)?;
        if entered {
            let listing = Some(Entries::new(self.view, item.inode));
            self.open_directories.push(OpenDirectory { item, listing, last_listed: Vec::new(), rescued: Vec::new() });
        }
        Ok(entered)
    }

    fn save(&mut self, item: Item) -> Result<bool> {
        if let Some(first_path) = self.first_paths.get(&item.inode)
            && self.output.hard_link(&item, first_path, &mut self.report)?
        {
            return Ok(true);
        }
        let saved = if item.kind == Kind::File {
            let mut content = Content::new(self.view, &item, self.progress, self.report.content_bytes);
            let saved = self.output.file(&item, &mut content, &mut self.report)?;
            content.report(&item.path, &mut self.report);
            saved
        } else {
            self.output.special(&item, &mut self.report)?
        };
        if saved && item.links > 1 {
            self.first_paths.insert(item.inode, item.path);
        }
        Ok(saved)
    }
}
