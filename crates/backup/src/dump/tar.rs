//! A dump as a pax archive, with the extensions of GNU tar for extended attributes, ACLs and holes.
//!
//! Readers take a name in a pax record for UTF-8, and fail to convert what is not. So a long name that is more than
//! ASCII goes in one of GNU's long-name members, whose bytes they leave alone.

use std::io::{self, BufWriter, Write};

use cameleon_volume::{Kind, Timestamp};
use tar::{EntryType, Header};

use super::{Content, DumpReport, Item, Output, acl};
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

    /// GNU tar decodes `%3D` and `%25` in the name, and bsdtar nothing. So as little as possible is encoded.
    fn add_xattr(&mut self, name: &[u8], value: &[u8]) {
        let mut key = b"SCHILY.xattr.".to_vec();
        for at in 0..name.len() {
            match name[at..] {
                [b'%', b'2', b'5', ..] | [b'%', b'3', b'D', ..] => key.extend(b"%25"),
                [b'=', ..] => key.extend(b"%3D"),
                _ => key.push(name[at]),
            }
        }
        self.add(key, value);
        if let Some((key, text)) = acl::pax_record(name, value) {
            self.add(key, text);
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

    fn begin(&mut self, item: &Item, mut member: Member<'_>) -> Result<()> {
        let mut long_names = Vec::new();
        for (key, kind, name) in
            [("path", EntryType::GNULongName, &member.path[..]), ("linkpath", EntryType::GNULongLink, member.link)]
        {
            match name.len() {
                ..=MAX_NAME_BYTES => {}
                _ if name.is_ascii() => member.extensions.add(key, name),
                _ => long_names.push((kind, [name, b"\0"].concat())),
            }
        }
        let (header, extensions) = headers(item, member).map_err(Error::Write)?;
        self.describe(EntryType::XHeader, &extensions.0)?;
        long_names.into_iter().try_for_each(|(kind, name)| self.describe(kind, &name))?;
        self.write(header.as_bytes())
    }

    /// Writes a member that only describes the next file.
    fn describe(&mut self, kind: EntryType, text: &[u8]) -> Result<()> {
        let mut header = Header::new_ustar();
        header.set_path(if kind == EntryType::XHeader { "PaxHeader" } else { "@LongLink" }).map_err(Error::Write)?;
        header.set_entry_type(kind);
        header.set_mode(0o644);
        header.set_size(text.len() as u64);
        header.set_cksum();
        self.write(header.as_bytes())?;
        self.write(text)?;
        self.pad(text.len() as u64)
    }

    /// Writes the header and the map of a file with holes, in GNU's sparse format 1.0.
    fn begin_sparse(&mut self, item: &Item, content: &mut Content<'_>, layout: &Layout) -> Result<()> {
        let size = item.metadata.size;
        let (first_line, last_lines) = (format!("{}\n", layout.runs + 1), map_lines(size, 0));
        let map_bytes = layout.map_bytes + (first_line.len() + last_lines.len()) as u64;
        let mut member = Member::new(EntryType::Regular, item);
        member.extensions.add("GNU.sparse.major", "1");
        member.extensions.add("GNU.sparse.minor", "0");
        // A reader that knows no holes then leaves the map and the data under another name.
        if member.path.is_ascii() {
            member.extensions.add("GNU.sparse.name", &member.path);
            member.path = format!("./GNUSparseFile.0/{}", item.inode.0).into_bytes();
        }
        member.extensions.add("GNU.sparse.realsize", size.to_string());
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
    let fields = header.as_old_mut();
    for (field, name) in [(&mut fields.name, &path[..]), (&mut fields.linkname, link)] {
        field.iter_mut().zip(name).for_each(|(place, byte)| *place = *byte);
    }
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
