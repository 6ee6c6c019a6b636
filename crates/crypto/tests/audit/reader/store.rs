//! `docs/format.md`: frames, blobs, pages and extents. `None` means that no copy opens.

use std::ops::Range;

use super::fields::{Fields, Key, Place};
use super::pool::Pool;

const BLOCK: usize = 64 << 10;
const FRAME: usize = 8 << 10;
const TAG: usize = 16;

pub type Record = (Vec<u8>, Vec<u8>);

/// The copies of one blob or extent.
struct Frames<'a> {
    pool: &'a Pool,
    key: Key,
    context: Vec<u8>,
    copies: Vec<Vec<u8>>,
}

impl<'a> Frames<'a> {
    fn new(pool: &'a Pool, key: Key, kind: u8, id: u64, places: &[Place]) -> Self {
        let context = [&pool.identity[..], &[kind], &id.to_le_bytes()].concat();
        Self { pool, key, context, copies: places.iter().map(|place| pool.copy(place)).collect() }
    }

    fn open(&self, number: usize, within: Range<usize>) -> Option<Vec<u8>> {
        (0..).zip(&self.copies).find_map(|(copy, bytes)| {
            let nonce = [&[0; 16][..], &[copy, 0, 0, 0], &(number as u32).to_le_bytes()].concat();
            let sealed = bytes.get(within.clone())?;
            self.pool.open(&self.key, nonce.first_chunk()?, &self.context, sealed)
        })
    }
}

/// The content of a blob, from its opened frame.
pub fn unpack(frame: &[u8]) -> Vec<u8> {
    let mut fields = Fields(frame);
    match fields.var() {
        0 => fields.0.to_vec(),
        len => zstd::bulk::decompress(fields.0, len as usize).unwrap(),
    }
}

#[derive(Clone)]
pub struct Pointer {
    id: u64,
    key: Key,
    len: u64,
    pub places: Vec<Place>,
}

impl Pointer {
    pub fn parse(fields: &mut Fields) -> Self {
        Self { id: fields.var(), key: fields.array(), len: fields.var(), places: fields.places() }
    }

    pub fn content(&self, pool: &Pool) -> Option<Vec<u8>> {
        let frames = Frames::new(pool, self.key, b'B', self.id, &self.places);
        Some(unpack(&frames.open(0, 0..self.len as usize)?))
    }

    /// The records at and beneath a page. Adds the pages to `pages`.
    pub fn records(&self, pool: &Pool, pages: &mut Vec<Self>) -> Option<Vec<Record>> {
        pages.push(self.clone());
        let content = self.content(pool)?;
        let mut fields = Fields(&content);
        assert_eq!(fields.var(), 1);
        let (level, lengths) = (fields.var(), fields.list(Fields::vars));
        let (mut suffixes, mut key) = (Fields(fields.bytes()), Vec::new());
        let own = lengths.into_iter().map(|[shared, own, value]| {
            key.splice(shared as usize.., suffixes.take(own).iter().copied());
            (key.clone(), fields.take(value).to_vec())
        });
        let mut records: Vec<Record> = own.collect();
        if level > 0 {
            for (first_key, _) in std::mem::take(&mut records) {
                let beneath = Self::parse(&mut fields).records(pool, pages)?;
                assert_eq!(beneath[0].0, first_key);
                records.extend(beneath);
            }
        }
        fields.end();
        Some(records)
    }
}

#[derive(Clone)]
pub struct Extent {
    id: u64,
    key: Key,
    compression: u64,
    pub spans: Vec<Range<u64>>,
    pub compressed: Vec<u64>,
    pub places: Vec<Place>,
}

impl Extent {
    pub fn parse(id: u64, entry: &[u8]) -> Self {
        let mut fields = Fields(entry);
        let (key, compression, spans) = (fields.array(), fields.var() / 4 % 4, fields.gapped());
        let (compressed, places) = (fields.list(Fields::var), fields.places());
        fields.end();
        Self { id, key, compression, spans, compressed, places }
    }

    /// The bytes that it holds, end to end.
    pub fn held(&self, pool: &Pool) -> Option<Vec<u8>> {
        let frames = Frames::new(pool, self.key, b'E', self.id, &self.places);
        let total: usize = self.spans.iter().map(|span| (span.end - span.start) as usize).sum();
        let (mut held, mut end) = (Vec::new(), 0);
        while held.len() < total {
            let compressed = self.compressed.get(held.len() / BLOCK).map_or(0, |len| *len as usize);
            let start = end;
            end += TAG + if compressed > 0 { compressed } else { FRAME.min(total - held.len()) };
            let frame = frames.open(held.len() / FRAME, start..end)?;
            held.extend(match (compressed, self.compression) {
                (0, _) => frame,
                (_, 2) => snap::raw::Decoder::new().decompress_vec(&frame).unwrap(),
                _ => zstd::bulk::decompress(&frame, BLOCK).unwrap(),
            });
        }
        Some(held)
    }

    /// Where an original offset lies among the held bytes.
    pub fn position(&self, offset: u64) -> usize {
        assert!(self.spans.iter().any(|span| span.contains(&offset)));
        self.spans.iter().map(|span| span.end.min(offset).saturating_sub(span.start) as usize).sum()
    }
}
