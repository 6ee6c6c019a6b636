//! A dump as a pax archive, with the extensions of GNU tar for extended attributes and holes.

use std::io::{self, BufWriter, Write};

use cameleon_volume::{Kind, Timestamp};
use tar::{EntryType, Header};

use super::{Content, DumpReport, Item, Output};
use crate::{Error, Result};

const BLOCK_BYTES: u64 = 512;
/// The most that a header's own fields hold.
const MAX_NAME_BYTES: usize = 100;
const MAX_OCTAL_ID: u32 = 0o7_777_777;
const MAX_OCTAL_SIZE: u64 = 0o77_777_777_777;

pub(super) struct TarOutput<'a>(BufWriter<&'a mut dyn Write>);

/// The records of an extended header. The `tar` crate's own take only UTF-8 keys.
#[derive(Default)]
struct Extensions(Vec<u8>);

impl Extensions {
    fn add(&mut self, key: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        let rest = [b" ", key.as_ref(), b"=", value.as_ref(), b"\n"].concat();
        // The length counts its own digits.
        let digits = |number: usize| number.to_string().len();
        let len = rest.len() + digits(rest.len() + digits(rest.len()));
        self.0.extend(len.to_string().bytes().chain(rest));
    }

    fn add_time(&mut self, key: &str, time: Timestamp) {
        let (sign, nanos) = (if time.seconds < 0 { "-" } else { "" }, time.as_nanos().unsigned_abs());
        self.add(key, format!("{sign}{}.{:09}", nanos / 1_000_000_000, nanos % 1_000_000_000));
    }

    fn add_xattr(&mut self, name: &[u8], value: &[u8]) {
        let mut key = b"SCHILY.xattr.".to_vec();
        for byte in name {
            match byte {
                b'%' => key.extend(b"%25"),
                b'=' => key.extend(b"%3D"),
                _ => key.push(*byte),
            }
        }
        self.add(key, value);
    }

    /// Puts a name into its header field, and here too if it is too long for that.
    fn add_name(&mut self, key: &str, name: &[u8], field: &mut [u8; MAX_NAME_BYTES]) {
        let len = name.len().min(MAX_NAME_BYTES);
        field[..len].copy_from_slice(&name[..len]);
        if len < name.len() {
            self.add(key, name);
        }
    }
}

/// What differs between the kinds of archive member.
struct Member<'a> {
    kind: EntryType,
    path: Vec<u8>,
    link: &'a [u8],
    stored_bytes: u64,
    extensions: Extensions,
}

impl Member<'_> {
    fn new(kind: EntryType, item: &Item) -> Self {
        let mut path = archived(&item.path);
        if kind == EntryType::Directory && !item.path.is_empty() {
            path.push(b'/');
        }
        Self { kind, path, link: b"", stored_bytes: 0, extensions: Extensions::default() }
    }
}

fn archived(path: &[u8]) -> Vec<u8> {
    [b"./", path].concat()
}

impl<'a> TarOutput<'a> {
    pub(super) fn new(output: &'a mut dyn Write) -> Self {
        Self(BufWriter::with_capacity(64 << 10, output))
    }

    pub(super) fn finish(mut self) -> Result<()> {
        self.write(&[0; 2 * BLOCK_BYTES as usize])?;
        self.0.flush().map_err(Error::Write)
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.0.write_all(bytes).map_err(Error::Write)
    }

    fn pad(&mut self, after_bytes: u64) -> Result<()> {
        self.write(&[0; BLOCK_BYTES as usize][..(after_bytes.next_multiple_of(BLOCK_BYTES) - after_bytes) as usize])
    }

    fn begin(&mut self, item: &Item, member: Member<'_>) -> Result<()> {
        let (header, extensions) = headers(item, member).map_err(Error::Write)?;
        let mut leader = Header::new_ustar();
        leader.set_path("PaxHeader").map_err(Error::Write)?;
        leader.set_entry_type(EntryType::XHeader);
        leader.set_mode(0o644);
        leader.set_size(extensions.0.len() as u64);
        leader.set_cksum();
        self.write(leader.as_bytes())?;
        self.write(&extensions.0)?;
        self.pad(extensions.0.len() as u64)?;
        self.write(header.as_bytes())
    }

    /// Writes the header and the map of a file with holes, in GNU's sparse format 1.0.
    fn begin_sparse(&mut self, item: &Item, content: &mut Content<'_>, layout: &Layout) -> Result<()> {
        let size = item.metadata.size;
        let (first_line, last_lines) = (format!("{}\n", layout.runs + 1), map_lines(size, 0));
        let map_bytes = layout.map_bytes + (first_line.len() + last_lines.len()) as u64;
        let mut member = Member::new(EntryType::Regular, item);
        member.extensions.add("GNU.sparse.major", "1");
        member.extensions.add("GNU.sparse.minor", "0");
        member.extensions.add("GNU.sparse.name", &member.path);
        member.extensions.add("GNU.sparse.realsize", size.to_string());
        member.path = format!("./GNUSparseFile.0/{}", item.inode.0).into_bytes();
        member.stored_bytes = map_bytes.next_multiple_of(BLOCK_BYTES) + layout.data_bytes;
        self.begin(item, member)?;
        self.write(first_line.as_bytes())?;
        for_each_run(content, size, |_, run| self.write(map_lines(run.start, run.end - run.start).as_bytes()))?;
        self.write(last_lines.as_bytes())?;
        self.pad(map_bytes)
    }
}

fn headers(item: &Item, member: Member<'_>) -> io::Result<(Header, Extensions)> {
    let Member { kind, path, link, stored_bytes, mut extensions } = member;
    let metadata = &item.metadata;
    let mut header = Header::new_ustar();
    header.set_entry_type(kind);
    extensions.add_name("path", &path, &mut header.as_old_mut().name);
    extensions.add_name("linkpath", link, &mut header.as_old_mut().linkname);
    header.set_mode(metadata.mode.into());
    header.set_uid(metadata.uid.into());
    header.set_gid(metadata.gid.into());
    for (key, id) in [("uid", metadata.uid), ("gid", metadata.gid)] {
        if id > MAX_OCTAL_ID {
            extensions.add(key, id.to_string());
        }
    }
    header.set_size(stored_bytes);
    if stored_bytes > MAX_OCTAL_SIZE {
        extensions.add("size", stored_bytes.to_string());
    }
    header.set_mtime(metadata.modified.seconds.try_into().unwrap_or(0));
    extensions.add_time("mtime", metadata.modified);
    extensions.add_time("atime", metadata.accessed);
    header.set_device_major(rustix::fs::major(item.device.into()))?;
    header.set_device_minor(rustix::fs::minor(item.device.into()))?;
    for (name, value) in &item.xattrs {
        extensions.add_xattr(name, value);
    }
    header.set_cksum();
    Ok((header, extensions))
}

/// The totals that a file's header needs. Its runs are walked again for each use, not kept.
#[derive(Default)]
struct Layout {
    runs: u64,
    map_bytes: u64,
    data_bytes: u64,
}

fn map_lines(offset: u64, len: u64) -> String {
    format!("{offset}\n{len}\n")
}

/// Visits a file's runs of data, widened to whole blocks: GNU tar reads each from a block of its own.
fn for_each_run(
    content: &mut Content<'_>,
    size: u64,
    mut visit: impl FnMut(&mut Content<'_>, std::ops::Range<u64>) -> Result<()>,
) -> Result<()> {
    let mut offset = 0;
    while let Some(run) = content.next_run(offset) {
        offset = run.end.next_multiple_of(BLOCK_BYTES).min(size);
        visit(content, run.start - run.start % BLOCK_BYTES..offset)?;
    }
    Ok(())
}

impl Output for TarOutput<'_> {
    fn enter(&mut self, item: &Item, _: &mut DumpReport) -> Result<bool> {
        self.begin(item, Member::new(EntryType::Directory, item)).map(|()| true)
    }

    fn leave(&mut self, _: &Item, _: &mut DumpReport) -> Result<()> {
        Ok(())
    }

    fn file(&mut self, item: &Item, content: &mut Content<'_>, _: &mut DumpReport) -> Result<bool> {
        let size = item.metadata.size;
        let mut layout = Layout::default();
        for_each_run(content, size, |_, run| {
            layout.runs += 1;
            layout.map_bytes += map_lines(run.start, run.end - run.start).len() as u64;
            layout.data_bytes += run.end - run.start;
            Ok(())
        })?;
        if layout.data_bytes < size {
            self.begin_sparse(item, content, &layout)?;
        } else {
            self.begin(item, Member { stored_bytes: size, ..Member::new(EntryType::Regular, item) })?;
        }
        let mut written_bytes = 0;
        for_each_run(content, size, |content, run| {
            written_bytes += run.end - run.start;
            content.copy(run, &mut |_, bytes| self.0.write_all(bytes))
        })?;
        if written_bytes != layout.data_bytes {
            return Err(Error::Write(io::Error::other("a device failed half way through a file; dump again")));
        }
        self.pad(written_bytes).map(|()| true)
    }

    fn special(&mut self, item: &Item, report: &mut DumpReport) -> Result<bool> {
        let kind = match item.kind {
            Kind::Symlink => EntryType::Symlink,
            Kind::CharDevice => EntryType::Char,
            Kind::BlockDevice => EntryType::Block,
            Kind::Fifo => EntryType::Fifo,
            _ => {
                report.note_incomplete(&item.path, "tar cannot hold a socket".to_owned());
                return Ok(false);
            }
        };
        self.begin(item, Member { link: &item.target, ..Member::new(kind, item) }).map(|()| true)
    }

    fn hard_link(&mut self, item: &Item, first_path: &[u8], _: &mut DumpReport) -> Result<bool> {
        self.begin(item, Member { link: &archived(first_path), ..Member::new(EntryType::Link, item) }).map(|()| true)
    }
}
