//! Frames: compressed runs of whole records, each with a checksum that covers all before it.

use std::io::{Read, Write};

use cameleon_volume::Progress;
use zstd::bulk::{Compressor, Decompressor};

use super::Record;
use crate::error::go_on;
use crate::{Error, Result};

const MAGIC: &[u8; 16] = b"cameleon stream\n";
const VERSION: u32 = 1;
/// A frame is closed once it holds this much. No record is long enough to take it past the limit.
const FULL_FRAME_BYTES: usize = 512 << 10;
const MAX_FRAME_BYTES: usize = 2 << 20;
const STORED: u8 = 0;
const ZSTD: u8 = 1;
const ZSTD_LEVEL: i32 = 1;

type Checksum = [u8; 32];

fn preamble() -> Vec<u8> {
    [MAGIC.as_slice(), &VERSION.to_le_bytes()].concat()
}

fn chain(previous: &Checksum, codec: u8, payload: &[u8]) -> Checksum {
    blake3::Hasher::new().update(previous).update(&[codec]).update(payload).finalize().into()
}

/// Writes records as a stream.
pub(crate) struct FrameWriter<'a> {
    output: &'a mut dyn Write,
    progress: Progress<'a>,
    compressor: Compressor<'static>,
    records: Vec<u8>,
    checksum: Checksum,
    written_bytes: u64,
}

impl<'a> FrameWriter<'a> {
    pub(crate) fn start(output: &'a mut dyn Write, progress: Progress<'a>) -> Result<Self> {
        let preamble = preamble();
        output.write_all(&preamble).map_err(Error::Write)?;
        Ok(Self {
            output,
            progress,
            compressor: Compressor::new(ZSTD_LEVEL).map_err(Error::Write)?,
            records: Vec::new(),
            checksum: blake3::hash(&preamble).into(),
            written_bytes: preamble.len() as u64,
        })
    }

    pub(crate) fn put(&mut self, record: &Record<'_>) -> Result<()> {
        if self.records.len() >= FULL_FRAME_BYTES {
            self.close_frame()?;
        }
        record.encode(&mut self.records);
        Ok(())
    }

    /// Lets the caller cancel during work that writes nothing.
    pub(crate) fn go_on(&mut self) -> Result<()> {
        go_on(self.progress, self.written_bytes)
    }

    /// Ends the stream and returns its length.
    pub(crate) fn finish(mut self) -> Result<u64> {
        self.put(&Record::End)?;
        self.close_frame()?;
        self.output.flush().map_err(Error::Write)?;
        Ok(self.written_bytes)
    }

    fn close_frame(&mut self) -> Result<()> {
        self.go_on()?;
        let compressed = self.compressor.compress(&self.records).map_err(Error::Write)?;
        let (codec, payload) =
            if compressed.len() < self.records.len() { (ZSTD, &compressed) } else { (STORED, &self.records) };
        self.checksum = chain(&self.checksum, codec, payload);
        let len = payload.len() as u32;
        let header = [&len.to_le_bytes()[..], &(!len).to_le_bytes(), &[codec]].concat();
        for part in [&header[..], payload, &self.checksum] {
            self.output.write_all(part).map_err(Error::Write)?;
            self.written_bytes += part.len() as u64;
        }
        self.records.clear();
        Ok(())
    }
}

/// Reads a stream's records. It hands out none before their frame's checksum has matched.
pub(crate) struct FrameReader<'a> {
    input: &'a mut dyn Read,
    decompressor: Decompressor<'static>,
    records: Vec<u8>,
    position: usize,
    checksum: Checksum,
    read_bytes: u64,
}

impl<'a> FrameReader<'a> {
    pub(crate) fn start(input: &'a mut dyn Read) -> Result<Self> {
        let magic = read_up_to(input, MAGIC.len())?;
        if magic.is_empty() || !MAGIC.starts_with(&magic) {
            return Err(Error::NotAStream);
        }
        let version = u32::from_le_bytes(read_array(input)?);
        if version != VERSION {
            return Err(Error::UnknownVersion(version));
        }
        let preamble = preamble();
        Ok(Self {
            input,
            decompressor: Decompressor::new().map_err(Error::Read)?,
            records: Vec::new(),
            position: 0,
            checksum: blake3::hash(&preamble).into(),
            read_bytes: preamble.len() as u64,
        })
    }

    pub(crate) fn read_bytes(&self) -> u64 {
        self.read_bytes
    }

    pub(crate) fn take(&mut self) -> Result<Record<'_>> {
        if self.position == self.records.len() {
            self.records = self.read_frame()?;
            self.position = 0;
        }
        let (record, len) = Record::decode(&self.records[self.position..])?;
        self.position += len;
        Ok(record)
    }

    /// Checks that nothing follows the last record taken.
    pub(crate) fn finish(self) -> Result<()> {
        if self.position < self.records.len() || !read_up_to(self.input, 1)?.is_empty() {
            return Err(Error::Malformed("bytes follow its end; receive one stream at a time"));
        }
        Ok(())
    }

    fn read_frame(&mut self) -> Result<Vec<u8>> {
        let len = u32::from_le_bytes(read_array(self.input)?);
        // Without the complement, a damaged length would pass for a stream that is cut short.
        if !len != u32::from_le_bytes(read_array(self.input)?) {
            return Err(Error::Altered);
        }
        if len as usize > MAX_FRAME_BYTES {
            return Err(Error::Malformed("a frame is over 2 MiB"));
        }
        let [codec] = read_array(self.input)?;
        let mut payload = vec![0; len as usize];
        self.input.read_exact(&mut payload).map_err(Error::from_read)?;
        self.checksum = chain(&self.checksum, codec, &payload);
        if self.checksum != read_array(self.input)? {
            return Err(Error::Altered);
        }
        self.read_bytes += (2 * size_of::<u32>() + 1 + payload.len() + size_of::<Checksum>()) as u64;
        match codec {
            STORED => Ok(payload),
            ZSTD => self
                .decompressor
                .decompress(&payload, MAX_FRAME_BYTES)
                .map_err(|_| Error::Malformed("a frame does not decompress to at most 2 MiB")),
            _ => Err(Error::Malformed("a frame has an unknown compression")),
        }
    }
}

fn read_array<const LEN: usize>(input: &mut dyn Read) -> Result<[u8; LEN]> {
    let mut bytes = [0; LEN];
    input.read_exact(&mut bytes).map_err(Error::from_read)?;
    Ok(bytes)
}

fn read_up_to(input: &mut dyn Read, limit: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(limit as u64).read_to_end(&mut bytes).map_err(Error::from_read)?;
    Ok(bytes)
}
