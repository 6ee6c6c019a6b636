//! A file of any kind, with all but its content.

use cameleon_volume::{InodeId, Kind, Result, Timestamp, View};
use rustix::process::{getegid, geteuid};

use super::DumpReport;
use crate::stream::Metadata;

pub(super) struct Item {
    /// From the root, whose own path is empty.
    pub(super) path: Vec<u8>,
    pub(super) inode: InodeId,
    pub(super) kind: Kind,
    pub(super) links: u32,
    pub(super) device: u32,
    pub(super) metadata: Metadata,
    pub(super) xattrs: Vec<(Vec<u8>, Vec<u8>)>,
    /// Where a symlink points.
    pub(super) target: Vec<u8>,
}

impl Item {
    /// Notes any extended attribute that is unreadable, and goes on without it.
    pub(super) fn read(view: &View, inode: InodeId, path: &[u8], report: &mut DumpReport) -> Result<Self> {
        let attributes = view.attributes(inode)?;
        let target = if attributes.kind == Kind::Symlink { view.read_link(inode)? } else { Vec::new() };
        let mut note = |error| report.note_lost(path, format!("an extended attribute is unreadable: {error}"));
        let names = if attributes.has_xattrs { view.xattr_names(inode).map_err(&mut note).ok() } else { None };
        let xattrs = (names.into_iter().flatten())
            .filter_map(|name| view.xattr(inode, &name).map_err(&mut note).ok().map(|value| (name, value)))
            .collect();
        let (kind, links, device) = (attributes.kind, attributes.links, attributes.device);
        Ok(Self { path: path.to_vec(), inode, kind, links, device, metadata: (&attributes).into(), xattrs, target })
    }

    /// Takes the place of a directory whose attributes are lost. It is private, as that may have been.
    pub(super) fn stand_in(inode: InodeId, path: Vec<u8>) -> Self {
        let (uid, gid, time) = (geteuid().as_raw(), getegid().as_raw(), Timestamp::default());
        let metadata = Metadata { mode: 0o700, uid, gid, size: 0, accessed: time, modified: time };
        Self {
            path,
            inode,
            kind: Kind::Directory,
            links: 1,
            device: 0,
            metadata,
            xattrs: Vec::new(),
            target: Vec::new(),
        }
    }

    pub(super) fn name(&self) -> &[u8] {
        self.path.rsplit(|byte| *byte == b'/').next().unwrap_or_default()
    }
}
