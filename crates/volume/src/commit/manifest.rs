//! The manifest: all that a checkpoint stores besides the trees' pages. It is a list of blobs.

use std::collections::BTreeSet;

use cameleon_pool::Run;
use zeroize::Zeroizing;

use crate::catalog::Summary;
use crate::codec::{Decoder, Encode};
use crate::space::{Lifetime, Place, runs};
use crate::state::Section;
use crate::store::{Batch, BlobRef, Store};
use crate::{Error, ExtentId, Result};

const VERSION: u64 = 1;
/// The same with sections, which only format 2 has.
const VERSION_WITH_SECTIONS: u64 = 2;
const PART_BYTES: usize = 64 << 10;

/// What is left to do after the set of devices changed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Balance {
    #[default]
    Settled,
    /// Some things may have too few copies.
    Uneven,
    /// A device was away, so its copies must be read as well.
    Doubtful,
}

pub(crate) struct Manifest {
    pub summary: Summary,
    pub catalog: BlobRef,
    pub extents: BlobRef,
    pub journal: Vec<Place>,
    pub page_bytes: usize,
    pub catalog_bytes: u64,
    pub next_blob: u64,
    pub balance: Balance,
    /// With the sections, all space in use but theirs and the manifest's own. The rest of the volume's segments is free.
    pub used: Vec<Run>,
    pub sections: Vec<Section>,
    /// Extents that a crash left with only some of their copies, while a mount is mending them.
    pub torn: BTreeSet<ExtentId>,
}

impl Manifest {
    fn encode(&self) -> Zeroizing<Vec<u8>> {
        let mut out = Zeroizing::new(Vec::with_capacity(4096 + self.used.len() * 12 + self.sections.len() * 256));
        out.put(if self.sections.is_empty() { VERSION } else { VERSION_WITH_SECTIONS });
        self.summary.encode(&mut out);
        self.catalog.encode(&mut out);
        self.extents.encode(&mut out);
        Place::encode_all(&self.journal, &mut out);
        for number in [self.page_bytes as u64, self.catalog_bytes, self.next_blob, self.balance as u64] {
            out.put(number);
        }
        runs::encode(&self.used, &mut out);
        if !self.sections.is_empty() {
            out.put(self.sections.len() as u64);
            self.sections.iter().for_each(|section| section.encode(&mut out));
        }
        self.torn.iter().for_each(|id| out.put(id.0));
        out
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let mut input = Decoder::new(bytes, "manifest");
        let has_sections = match input.number()? {
            version @ (VERSION | VERSION_WITH_SECTIONS) => version == VERSION_WITH_SECTIONS,
            version => return Err(Error::UnknownVersion(version)),
        };
        Ok(Self {
            summary: Summary::decode(&mut input)?,
            catalog: BlobRef::decode(&mut input)?,
            extents: BlobRef::decode(&mut input)?,
            journal: Place::decode_all(&mut input)?,
            page_bytes: input.at_most(1 << 20)? as usize,
            catalog_bytes: input.number()?,
            next_blob: input.at_most(1 << 62)?,
            balance: [Balance::Settled, Balance::Uneven, Balance::Doubtful][input.at_most(2)? as usize],
            used: runs::decode(&mut input)?,
            sections: if has_sections { input.list(Section::decode)? } else { Vec::new() },
            torn: std::iter::from_fn(|| (!input.is_empty()).then(|| input.number().map(ExtentId)))
                .collect::<Result<_>>()?,
        })
    }

    /// Writes the parts last to first, each holding the key of the next. Returns them first to last.
    pub fn write(&self, batch: &mut Batch) -> Result<Vec<BlobRef>> {
        let mut parts: Vec<BlobRef> = Vec::new();
        for (id, bytes) in (self.next_blob..).zip(self.encode().chunks(PART_BYTES).rev()) {
            let mut part = Zeroizing::new(Vec::with_capacity(bytes.len() + 1024));
            part.put(parts.last().is_some().into());
            parts.last().into_iter().for_each(|next| next.encode(&mut part));
            part.extend_from_slice(bytes);
            parts.push(batch.write_blob(id, &part, Lifetime::Short)?);
        }
        parts.reverse();
        Ok(parts)
    }

    pub fn read(store: &Store, first: &BlobRef) -> Result<(Self, Vec<BlobRef>)> {
        let (mut parts, mut contents) = (Vec::new(), Vec::new());
        let mut next = Some(first.clone());
        while let Some(blob) = next {
            let part = store.read_blob(&blob)?;
            let mut input = Decoder::new(&part, "manifest");
            next = input.flag()?.then(|| BlobRef::decode(&mut input)).transpose()?;
            if next.as_ref().is_some_and(|next| next.id >= blob.id) || blob.id > 1 << 62 {
                return Err(Error::Malformed("manifest"));
            }
            contents.push(Zeroizing::new(input.rest().to_vec()));
            parts.push(blob);
        }
        let slices: Vec<_> = contents.iter().map(|bytes| bytes.as_slice()).collect();
        Ok((Self::decode(&Zeroizing::new(slices.concat()))?, parts))
    }
}
