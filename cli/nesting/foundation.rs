//! All that a device rests on: the filesystem of an image, the file behind a loop device, the layers of an
//! overlay, the devices of a volume, and so on down. What cannot be found out is left out.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use cameleon_conduit::Mount;
use cameleon_conduit::mount_table::{MountEntry, MountId, MountTable};
use cameleon_conduit::walk::{Destination, LastLink};
use rustix::fs::{Dev, major, minor};
use rustix::ioctl::{Getter, Opcode, ioctl};

use super::fuse_server;

const SERVER_PATIENCE: Duration = Duration::from_secs(2);

/// The options that name an overlay's layers.
const LAYERS: [&str; 5] = ["lowerdir=", "lowerdir+=", "datadir+=", "upperdir=", "workdir="];

/// `LOOP_GET_STATUS64`, which fills a `struct loop_info64`. That starts with the backing file's device and inode.
const LOOP_STATUS: Opcode = 0x4c05;
type LoopInfo = [u64; 29];

#[derive(Default)]
pub struct Foundation {
    /// Every name that is looked up on the way, and in which mount.
    pub steps: Vec<(MountId, PathBuf)>,
    pub volumes: Vec<MountedVolume>,
    paths: BTreeSet<PathBuf>,
    filesystems: BTreeSet<Dev>,
}

pub struct MountedVolume {
    pub point: PathBuf,
    pub devices: Vec<PathBuf>,
}

impl Foundation {
    /// `device` need not exist yet.
    pub fn of(device: &Path, table: &MountTable) -> Foundation {
        let mut foundation = Foundation::default();
        // A pool knows its devices by absolute path, so the way to the working directory counts.
        foundation.add_path(&std::path::absolute(device).unwrap_or_else(|_| device.to_owned()), table);
        foundation.add_path(device, table);
        foundation
    }

    fn add_path(&mut self, path: &Path, table: &MountTable) {
        if !self.paths.insert(path.to_owned()) {
            return;
        }
        let Ok(found) = Destination::of(path, LastLink::Follow, table) else { return };
        for id in found.steps.iter().map(|(id, _)| *id).chain([found.mount]) {
            table.get(id).into_iter().for_each(|mount| self.add_filesystem(mount, table));
        }
        self.steps.extend(found.steps);
        if let Some(device) = block_device(path) {
            self.add_block_device(&in_sysfs(device), table);
        }
    }

    fn add_filesystem(&mut self, mount: &MountEntry, table: &MountTable) {
        if !self.filesystems.insert(mount.device) {
            return;
        }
        let beneath = match mount.kind.as_str() {
            _ if mount.is_ours() => {
                let devices = devices_of_volume(mount);
                self.volumes.push(MountedVolume { point: mount.point.clone(), devices: devices.clone() });
                devices
            }
            "overlay" => layers(mount),
            "btrfs" => devices_of_btrfs(mount.source.as_ref()),
            // Most FUSE filesystems that rest on files give those as their source.
            kind if kind.starts_with("fuse") || major(mount.device) == 0 => {
                let named = Vec::from_iter(list(mount.source.as_bytes()).filter(|path| path.is_absolute()));
                if named.is_empty() && kind.starts_with("fuse") { fuse_server::paths(mount.device) } else { named }
            }
            _ => Vec::new(),
        };
        beneath.iter().for_each(|path| self.add_path(path, table));
        self.add_block_device(&in_sysfs(mount.device), table);
    }

    fn add_block_device(&mut self, sysfs: &Path, table: &MountTable) {
        let Ok(sysfs) = sysfs.canonicalize() else { return };
        if sysfs.join("partition").exists() {
            self.add_block_device(&sysfs.join(".."), table);
        }
        entries(&sysfs.join("slaves")).for_each(|slave| self.add_block_device(&slave, table));
        if let Ok(file) = fs::read(sysfs.join("loop/backing_file")) {
            self.add_path(OsStr::from_bytes(file.strip_suffix(b"\n").unwrap_or(&file)).as_ref(), table);
            // That path may be covered by now, or belong to another namespace.
            if let Some(Identity::File(filesystem, _)) = backing_file(&node_of(&sysfs)) {
                table.of_device(filesystem).for_each(|mount| self.add_filesystem(mount, table));
            }
        }
    }
}

/// What a device is, by whichever name.
#[derive(PartialEq)]
pub enum Identity {
    Block(Dev),
    File(Dev, u64),
}

impl Identity {
    /// A loop device is also its file.
    pub fn all_of(path: &Path) -> Vec<Identity> {
        match block_device(path) {
            Some(device) => {
                let is_loop = in_sysfs(device).join("loop").exists();
                [Identity::Block(device)].into_iter().chain(is_loop.then(|| backing_file(path)).flatten()).collect()
            }
            None => path.metadata().iter().map(|found| Identity::File(found.dev(), found.ino())).collect(),
        }
    }
}

/// The server also knows those that joined after it was mounted.
pub fn devices_of_volume(mount: &MountEntry) -> Vec<PathBuf> {
    let volume = Mount::all().into_iter().flatten().find(|volume| volume.entry().device == mount.device);
    let told = volume.and_then(|volume| volume.health(SERVER_PATIENCE).ok()).into_iter().flat_map(|told| told.devices);
    told.map(|device| device.path.as_path().to_owned()).chain(mount.devices_and_volume().0).collect()
}

/// The kernel shows layers as they were typed. One that is relative most likely starts near the mount, or here.
fn layers(overlay: &MountEntry) -> Vec<PathBuf> {
    let values = overlay
        .options
        .iter()
        .flat_map(|option| LAYERS.iter().filter_map(|name| option.as_bytes().strip_prefix(name.as_bytes())));
    let found = |layer: PathBuf| {
        let starts = overlay.point.ancestors().skip(1).chain([Path::new(".")]);
        starts.map(|start| start.join(&layer)).find(|path| layer.is_absolute() || path.exists())
    };
    values.flat_map(|value| list(value).chain(escaped_list(value))).filter_map(found).collect()
}

fn devices_of_btrfs(source: &Path) -> Vec<PathBuf> {
    let members = |filesystem: PathBuf| entries(&filesystem.join("devices")).map(|member| node_of(&member)).collect();
    let holds_source = |nodes: &Vec<PathBuf>| nodes.iter().any(|node| block_device(node) == block_device(source));
    entries("/sys/fs/btrfs".as_ref()).map(members).find(holds_source).unwrap_or_else(|| vec![source.to_owned()])
}

/// The paths of a list with colons. A colon may also be part of a name, so the whole counts too.
fn list(text: &[u8]) -> impl Iterator<Item = PathBuf> {
    let parts = text.split(|&byte| byte == b':').chain([text]).filter(|part| !part.is_empty());
    parts.map(|part| OsStr::from_bytes(part).into())
}

/// The same where a backslash makes the next byte part of a name.
fn escaped_list(text: &[u8]) -> Vec<PathBuf> {
    let (mut paths, mut name, mut bytes) = (Vec::new(), Vec::new(), text.iter().chain(b":"));
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' => name.extend(bytes.next()),
            b':' if name.is_empty() => {}
            b':' => paths.push(OsString::from_vec(std::mem::take(&mut name)).into()),
            _ => name.push(*byte),
        }
    }
    paths
}

#[allow(unsafe_code, reason = "there is no safe way to make an ioctl")]
fn backing_file(loop_device: &Path) -> Option<Identity> {
    let device = File::open(loop_device).ok()?;
    // SAFETY: the loop driver writes one `struct loop_info64`, which has the size and alignment of `LoopInfo`.
    let [filesystem, inode, ..] = unsafe { ioctl(device, Getter::<LOOP_STATUS, LoopInfo>::new()) }.ok()?;
    Some(Identity::File(filesystem, inode))
}

fn block_device(path: &Path) -> Option<Dev> {
    path.metadata().ok().filter(|found| found.file_type().is_block_device()).map(|found| found.rdev())
}

fn in_sysfs(device: Dev) -> PathBuf {
    format!("/sys/dev/block/{}:{}", major(device), minor(device)).into()
}

fn node_of(sysfs: &Path) -> PathBuf {
    Path::new("/dev").join(sysfs.file_name().unwrap_or_default())
}

fn entries(directory: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.path())
}
