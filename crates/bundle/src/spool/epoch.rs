//! One file of the spool: a run of changes, in the order in which they were made.
//!
//! Each record's checksum covers the one before, also across files. So whatever a crash leaves is read as some
//! first part of all the changes.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use crate::heads::{MAX_DEVICE_BYTES, Purge};
use crate::map::MAX_SECTORS;
use crate::runs::{Runs, SECTOR, Source};

pub(super) const MAX_RECORD_BYTES: usize = 1 << 20;
const FIELDS_BYTES: usize = 3 * size_of::<u64>();
const HEADER_BYTES: usize = FIELDS_BYTES + size_of::<Checksum>();

pub(super) type Checksum = [u8; 16];

#[derive(Clone, Copy)]
pub(crate) enum Record<'a> {
    Write { sector: u64, bytes: &'a [u8], is_root: bool },
    Discard { sector: u64, sectors: u64 },
    Resize { bytes: u64 },
    Condemn { sector: u64 },
    Purge,
}

impl<'a> Record<'a> {
    pub fn data(&self) -> &'a [u8] {
        if let Self::Write { bytes, .. } = self { bytes } else { &[] }
    }

    fn fields(&self) -> [u64; 3] {
        match *self {
            Self::Write { sector, bytes, is_root } => [is_root.into(), sector, (bytes.len() / SECTOR) as u64],
            Self::Discard { sector, sectors } => [2, sector, sectors],
            Self::Resize { bytes } => [3, bytes, 0],
            Self::Condemn { sector } => [4, sector, 1],
            Self::Purge => [5, 0, 0],
        }
    }

    fn header(&self, before: &Checksum) -> [u8; HEADER_BYTES] {
        let mut header = [0; HEADER_BYTES];
        let (fields, checksum) = header.split_at_mut(FIELDS_BYTES);
        fields.copy_from_slice(self.fields().map(u64::to_le_bytes).as_flattened());
        let data = blake3::hash(self.data());
        blake3::Hasher::new().update(before).update(fields).update(data.as_bytes()).finalize_xof().fill(checksum);
        header
    }
}

/// What has become of a run of sectors.
#[derive(Clone)]
pub(crate) enum Change {
    Zeros,
    Data { file: Arc<File>, offset: u64, is_root: bool },
}

impl Change {
    pub fn read(&self, into: &mut [u8]) -> io::Result<()> {
        match self {
            Self::Zeros => into.fill(0),
            Self::Data { file, offset, .. } => file
                .read_exact_at(into, *offset)
                .map_err(|error| io::Error::other(format!("cannot read the local cache: {error}")))?,
        }
        Ok(())
    }
}

impl Source for Change {
    fn skip(&self, sectors: u64) -> Self {
        let mut later = self.clone();
        if let Self::Data { offset, .. } = &mut later {
            *offset += sectors * SECTOR as u64;
        }
        later
    }
}

pub(super) struct Epoch {
    pub number: u64,
    pub file: Arc<File>,
    pub len: u64,
    pub synced_len: u64,
    pub changes: Runs<Change>,
    pub new_size: Option<u64>,
    pub purge: Purge,
    pub checksum: Checksum,
}

impl Epoch {
    /// The file starts with the last checksum of the one before.
    pub fn begin(number: u64, file: File, checksum: Checksum) -> io::Result<Self> {
        file.write_all_at(&checksum, 0).map(|()| Self::empty(number, file, checksum))
    }

    /// Takes the records up to the first that is not whole. `None` if it does not continue `before`.
    pub fn recover(number: u64, file: File, before: Option<Checksum>) -> io::Result<Option<Self>> {
        let mut checksum = Checksum::default();
        if !read_whole(&file, &mut checksum, 0)? || before.is_some_and(|before| before != checksum) {
            return Ok(None);
        }
        let (mut epoch, mut header, mut data) = (Self::empty(number, file, checksum), [0; HEADER_BYTES], Vec::new());
        while read_whole(&epoch.file, &mut header, epoch.len)? {
            let [kind, first, sectors] = std::array::from_fn(|index| u64::from_le_bytes(header.as_chunks().0[index]));
            let is_in_range = first.checked_add(sectors).is_some_and(|end| end <= MAX_SECTORS);
            let record = match kind {
                0 | 1 if is_in_range && sectors <= (MAX_RECORD_BYTES / SECTOR) as u64 => {
                    data.resize(sectors as usize * SECTOR, 0);
                    if !read_whole(&epoch.file, &mut data, epoch.len + HEADER_BYTES as u64)? {
                        break;
                    }
                    Record::Write { sector: first, bytes: &data, is_root: kind == 1 }
                }
                2 if is_in_range => Record::Discard { sector: first, sectors },
                3 if first <= MAX_DEVICE_BYTES => Record::Resize { bytes: first },
                4 if is_in_range => Record::Condemn { sector: first },
                5 => Record::Purge,
                _ => break,
            };
            if record.header(&epoch.checksum) != header {
                break;
            }
            epoch.accept(record, &header);
        }
        Ok(Some(epoch))
    }

    /// After a failure the epoch is as it was.
    pub fn append(&mut self, record: Record) -> io::Result<()> {
        let header = record.header(&self.checksum);
        self.file.write_all_at(record.data(), self.len + HEADER_BYTES as u64)?;
        self.file.write_all_at(&header, self.len)?;
        self.accept(record, &header);
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.len == size_of::<Checksum>() as u64
    }

    pub fn overlay(&self, sectors: Range<u64>, onto: &mut Runs<Change>) {
        self.changes.within(sectors).for_each(|(run, change)| onto.insert(run, change));
    }

    fn empty(number: u64, file: File, checksum: Checksum) -> Self {
        let (file, len) = (Arc::new(file), size_of::<Checksum>() as u64);
        let (changes, purge) = Default::default();
        Self { number, file, len, synced_len: 0, changes, new_size: None, purge, checksum }
    }

    fn accept(&mut self, record: Record, header: &[u8; HEADER_BYTES]) {
        let offset = self.len + HEADER_BYTES as u64;
        match record {
            Record::Write { sector, bytes, is_root } => {
                let change = Change::Data { file: Arc::clone(&self.file), offset, is_root };
                self.change(sector..sector + (bytes.len() / SECTOR) as u64, change);
            }
            Record::Discard { sector, sectors } => self.change(sector..sector + sectors, Change::Zeros),
            Record::Resize { bytes } => self.new_size = Some(bytes),
            Record::Condemn { sector } => _ = self.purge.condemned.insert(sector),
            Record::Purge => self.purge.is_due = true,
        }
        self.checksum.copy_from_slice(&header[FIELDS_BYTES..]);
        self.len = offset + record.data().len() as u64;
    }

    fn change(&mut self, sectors: Range<u64>, change: Change) {
        self.purge.note_changes(|sector| sectors.contains(&sector));
        self.changes.insert(sectors, change);
    }
}

fn read_whole(file: &File, into: &mut [u8], offset: u64) -> io::Result<bool> {
    match file.read_exact_at(into, offset) {
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(false),
        outcome => outcome.map(|()| true),
    }
}
