//! The two levels of the map: branches name leaves, and leaves say which object holds each sector.

use std::collections::BTreeMap;
use std::ops::Range;

use cameleon_pool::varint::{Decoder, Encode};

use crate::name::Folder;
use crate::object::Object;
use crate::runs::{Runs, SECTOR, Source};

/// 4 MiB. No object holds sectors of two bands.
pub(crate) const BAND_SECTORS: u64 = 1024;
/// 512 MiB.
pub(crate) const LEAF_SECTORS: u64 = 128 * BAND_SECTORS;
/// 64 GiB.
pub(crate) const LEAVES_PER_BRANCH: u64 = 128;
pub(crate) const MAX_SECTORS: u64 = 1 << 36;
pub(crate) const MAX_BRANCHES: u64 = MAX_SECTORS / LEAF_SECTORS / LEAVES_PER_BRANCH;

/// A sector of an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stored {
    pub object: Object,
    pub sector: u64,
}

impl Stored {
    pub fn offset(&self) -> usize {
        self.sector as usize * SECTOR
    }
}

impl Source for Stored {
    fn skip(&self, sectors: u64) -> Self {
        Self { sector: self.sector + sectors, ..*self }
    }
}

/// Sectors that it leaves out are zeros.
pub(crate) type Leaf = Runs<Stored>;
/// Pages by their numbers, which count from the start of the device.
pub(crate) type Pages = BTreeMap<u64, Object>;

pub(crate) fn sectors_of_leaf(number: u64) -> Range<u64> {
    number * LEAF_SECTORS..(number + 1) * LEAF_SECTORS
}

pub(crate) fn encode_leaf(number: u64, leaf: &Leaf) -> Vec<u8> {
    let (mut out, mut position) = (Vec::new(), sectors_of_leaf(number).start);
    out.put_list(leaf.iter(), |out, (run, stored)| {
        out.put(run.start - std::mem::replace(&mut position, run.end));
        out.put(run.end - run.start);
        stored.object.encode(out);
        out.put(stored.sector);
    });
    out
}

pub(crate) fn decode_leaf(number: u64, bytes: &[u8]) -> Option<Leaf> {
    let (mut input, mut leaf, mut left) = (Decoder::new(bytes), Leaf::default(), sectors_of_leaf(number));
    for _ in 0..input.at_most(LEAF_SECTORS)? {
        let start = left.start + input.at_most(left.end - left.start)?;
        let sectors = input.at_most((left.end - start).min(BAND_SECTORS))?;
        let object = Object::decode(Folder::Bands(number), &mut input)?;
        let sector = input.at_most(((object.bytes / SECTOR) as u64).checked_sub(sectors)?)?;
        left.start = start + sectors;
        leaf.insert(start..left.start, Stored { object, sector });
    }
    input.is_empty().then_some(leaf)
}

pub(crate) fn encode_pages(pages: &Pages, out: &mut Vec<u8>) {
    out.put_list(pages.iter(), |out, (number, object)| {
        out.put(*number);
        object.encode(out);
    });
}

pub(crate) fn decode_pages(input: &mut Decoder, numbers: Range<u64>, folder: fn(u64) -> Folder) -> Option<Pages> {
    input.list((numbers.end - numbers.start) as usize, |input| {
        let number = input.number().filter(|number| numbers.contains(number))?;
        Some((number, Object::decode(folder(number), input)?))
    })
}

pub(crate) fn decode_branch(number: u64, bytes: &[u8]) -> Option<Pages> {
    let (mut input, first) = (Decoder::new(bytes), number * LEAVES_PER_BRANCH);
    decode_pages(&mut input, first..first + LEAVES_PER_BRANCH, Folder::Bands).filter(|_| input.is_empty())
}
