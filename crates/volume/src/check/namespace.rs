//! Checks each present inode against its facts, and that the directories form a tree.

use super::findings::Findings;
use crate::catalog::keys::{Aspect, KeyParts, RecordKey};
use crate::catalog::paths;
use crate::catalog::{Inode, Reader};
use crate::{Error, InodeId, Kind, Result};

const BATCH: usize = 1024;

pub(super) fn check(reader: Reader, findings: &mut Findings) -> Result<()> {
    let root = reader.try_inode(InodeId::ROOT)?;
    findings.require(root.is_some_and(|root| root.is_directory()), || "the top directory is missing".to_owned());
    let mut next = Some(0);
    while let Some(from) = next {
        let first =
            reader.facts(&[], (&RecordKey::default().number(from), None), 1, |key, _| KeyParts(key).subject())?;
        let Some(&(id, aspect)) = first.first() else { break };
        findings.require(aspect == Aspect::Attributes, || format!("inode {} has facts but no attributes", id.0));
        if let Some(inode) = reader.try_inode(id)? {
            let mut require = |holds: bool, what: &str| findings.require(holds, || format!("inode {} {what}", id.0));
            check_names(reader, &inode, &mut require)?;
            check_content(reader, &inode, &mut require)?;
        }
        next = id.0.checked_add(1);
    }
    Ok(())
}

fn check_names(reader: Reader, inode: &Inode, require: &mut dyn FnMut(bool, &str)) -> Result<()> {
    let links = reader.links(inode.id, usize::MAX)?.len() + usize::from(inode.id == InodeId::ROOT);
    require(links == inode.names as usize, "has another number of names than it counts");
    if inode.is_directory() {
        require(links <= 1, "is a directory with several names");
        match paths::climb(reader, inode.id, |_, _| false) {
            Err(Error::Malformed("directory")) => require(false, "is a directory within a loop"),
            outcome => drop(outcome?),
        }
    }
    let (mut entries, mut subdirectories, mut after) = (0, 0, None);
    loop {
        let mut batch = reader.entries(inode.id, after.as_deref(), BATCH)?;
        for entry in &batch {
            let child = reader.try_inode(entry.inode)?;
            let fits = child.is_some_and(|child| (child.kind, child.transaction) == (entry.kind, inode.transaction));
            require(fits, "has an entry for an inode that is missing or of another kind");
            (entries, subdirectories) = (entries + 1, subdirectories + u32::from(entry.kind == Kind::Directory));
        }
        after = batch.drain(..).nth(BATCH - 1).map(|entry| entry.name);
        if after.is_none() {
            break;
        }
    }
    let size = if inode.is_directory() { inode.size } else { 0 };
    require((entries, subdirectories) == (size, inode.subdirectories), "has another number of entries than it counts");
    require(inode.names > 0 || entries == 0 || inode.is_scratch || inode.is_private(), "has entries but no name");
    Ok(())
}

fn check_content(reader: Reader, inode: &Inode, require: &mut dyn FnMut(bool, &str)) -> Result<()> {
    // The reaper takes an orphan apart in steps.
    if inode.names == 0 {
        return Ok(());
    }
    let (mut end, mut data_bytes) = (0, 0);
    let (prefix, mut from) = (Aspect::Range.of(inode.id), Some(0));
    while let Some(offset) = from {
        let ranges =
            reader.facts(&prefix, (&prefix.number(offset), None), BATCH, crate::catalog::ContentRange::decode)?;
        for range in &ranges {
            require(range.offset >= end, "has content ranges that overlap");
            (end, data_bytes) = (range.end(), data_bytes + range.len());
        }
        from = ranges.get(BATCH - 1).map(|last| last.offset + 1);
    }
    require(
        end <= inode.size && (end == 0 || matches!(inode.kind, Kind::File | Kind::Symlink)),
        "has content beyond its end",
    );
    require(data_bytes == inode.data_bytes, "has another amount of data than it counts");
    require(
        inode.has_xattrs != reader.xattr_names(inode.id, None, 1)?.is_empty(),
        "is wrong about having extended attributes",
    );
    Ok(())
}
