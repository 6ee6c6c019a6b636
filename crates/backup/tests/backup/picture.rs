//! All that a stream or a dump must keep of a tree, read from a volume or from the host.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use cameleon_volume::{Attributes, Kind, Timestamp, View};
use rustix::fs::{FileType, lgetxattr, llistxattr};

const BLOCK_BYTES: usize = 4096;

#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    pub kind: Kind,
    pub mode: u16,
    pub owner: (u32, u32),
    pub accessed: Timestamp,
    pub modified: Timestamp,
    pub device: u32,
    pub size: u64,
    /// Of a file's blocks that are not all zeros, or of a symlink's target.
    pub digest: blake3::Hash,
    pub xattrs: BTreeMap<String, Vec<u8>>,
    /// The least of this file's paths.
    pub same_file_as: String,
}

/// By escaped path, each with a leading slash but the top's, which is empty.
#[derive(Clone, Debug)]
pub struct Picture(pub BTreeMap<String, Node>);

fn beneath(path: &str, name: &[u8]) -> String {
    format!("{path}/{}", name.escape_ascii())
}

fn digest_block(hasher: &mut blake3::Hasher, index: u64, block: &[u8]) {
    if block.iter().any(|byte| *byte != 0) {
        hasher.update(&index.to_le_bytes()).update(block);
    }
}

fn digest_in_volume(view: &View, file: &Attributes) -> blake3::Hash {
    let mut hasher = blake3::Hasher::new();
    if file.kind == Kind::Symlink {
        hasher.update(&view.read_link(file.id).unwrap());
    }
    let mut offset = 0;
    while file.kind == Kind::File
        && let Some(data) = view.next_data(file.id, offset).unwrap()
    {
        let first = data / BLOCK_BYTES as u64;
        let bytes = view.read(file.id, first * BLOCK_BYTES as u64, 16 * BLOCK_BYTES).unwrap();
        (first..).zip(bytes.chunks(BLOCK_BYTES)).for_each(|(index, block)| digest_block(&mut hasher, index, block));
        offset = first * BLOCK_BYTES as u64 + bytes.len() as u64;
    }
    hasher.finalize()
}

fn xattrs_on_host(path: &Path) -> BTreeMap<String, Vec<u8>> {
    let mut buffer = vec![0; 64 << 10];
    let len = llistxattr(path, &mut buffer).unwrap();
    let names = buffer[..len].to_vec();
    let names = names.split(|byte| *byte == 0).filter(|name| !name.is_empty() && *name != b"security.selinux");
    let pair = |name: &[u8]| {
        let len = lgetxattr(path, name, &mut buffer).unwrap();
        (name.escape_ascii().to_string(), buffer[..len].to_vec())
    };
    names.map(pair).collect()
}

impl Picture {
    pub fn of_volume(view: &View, top: &[u8]) -> Self {
        let mut nodes = BTreeMap::new();
        let mut pending = vec![(String::new(), view.resolve(top).unwrap().id)];
        while let Some((path, inode)) = pending.pop() {
            let file = view.attributes(inode).unwrap();
            if file.kind == Kind::Directory {
                let entries = view.entries(inode, None, usize::MAX).unwrap();
                pending.extend(entries.iter().map(|entry| (beneath(&path, &entry.name), entry.inode)));
            }
            let xattr = |name: Vec<u8>| (name.escape_ascii().to_string(), view.xattr(inode, &name).unwrap());
            let node = Node {
                kind: file.kind,
                mode: file.mode,
                owner: (file.uid, file.gid),
                accessed: file.accessed,
                modified: file.modified,
                device: file.device,
                size: if file.kind == Kind::Directory { 0 } else { file.size },
                digest: digest_in_volume(view, &file),
                xattrs: view.xattr_names(inode).unwrap().into_iter().map(xattr).collect(),
                same_file_as: inode.0.to_string(),
            };
            nodes.insert(path, node);
        }
        Self::with_links_named(nodes)
    }

    pub fn of_host(top: &Path) -> Self {
        let mut nodes = BTreeMap::new();
        let mut pending = vec![(String::new(), top.to_owned())];
        while let Some((path, location)) = pending.pop() {
            let file = fs::symlink_metadata(&location).unwrap();
            let mut hasher = blake3::Hasher::new();
            let kind = match FileType::from_raw_mode(file.mode()) {
                FileType::Directory => {
                    let entries = fs::read_dir(&location).unwrap().map(Result::unwrap);
                    pending.extend(entries.map(|entry| (beneath(&path, entry.file_name().as_bytes()), entry.path())));
                    Kind::Directory
                }
                FileType::RegularFile => {
                    let bytes = fs::read(&location).unwrap();
                    (0..).zip(bytes.chunks(BLOCK_BYTES)).for_each(|(at, block)| digest_block(&mut hasher, at, block));
                    Kind::File
                }
                FileType::Symlink => {
                    hasher.update(fs::read_link(&location).unwrap().as_os_str().as_bytes());
                    Kind::Symlink
                }
                FileType::CharacterDevice => Kind::CharDevice,
                FileType::BlockDevice => Kind::BlockDevice,
                FileType::Socket => Kind::Socket,
                _ => Kind::Fifo,
            };
            let node = Node {
                kind,
                mode: (file.mode() & 0o7777) as u16,
                owner: (file.uid(), file.gid()),
                accessed: Timestamp::default(),
                modified: Timestamp { seconds: file.mtime(), nanos: file.mtime_nsec() as u32 },
                device: file.rdev() as u32,
                size: if kind == Kind::Directory { 0 } else { file.len() },
                digest: hasher.finalize(),
                xattrs: xattrs_on_host(&location),
                same_file_as: file.ino().to_string(),
            };
            nodes.insert(path, node);
        }
        Self::with_links_named(nodes)
    }

    fn with_links_named(mut nodes: BTreeMap<String, Node>) -> Self {
        let mut first_paths = HashMap::new();
        for (path, node) in &mut nodes {
            node.same_file_as = first_paths.entry(node.same_file_as.clone()).or_insert(path).clone();
        }
        Self(nodes)
    }

    /// As [`Self::of_host`] has it: there, reading moves the access times.
    pub fn without_access_times(mut self) -> Self {
        self.0.values_mut().for_each(|node| node.accessed = Timestamp::default());
        self
    }

    #[track_caller]
    pub fn assert_same(&self, copy: &Self) {
        for path in self.0.keys().chain(copy.0.keys()) {
            assert_eq!(self.0.get(path), copy.0.get(path), "the trees differ at {path:?}");
        }
    }
}
