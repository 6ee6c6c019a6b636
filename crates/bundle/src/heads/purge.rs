//! Which old roots are still to be deleted, so that a wipe that was cut short ends by itself.
//!
//! A slot is condemned before the write that is to destroy its keys. Both pass through the spool in that order, so
//! no head has the write without the duty to delete what it superseded.

use std::collections::BTreeSet;

use cameleon_pool::varint::{Decoder, Encode};

use crate::map::{MAX_ROOTS, MAX_SECTORS};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Purge {
    /// The sectors of the root slots whose next change makes it due.
    pub condemned: BTreeSet<u64>,
    /// Whether every superseded root is to be deleted now.
    pub is_due: bool,
}

impl Purge {
    pub fn note_changes(&mut self, has_changed: impl Fn(u64) -> bool) {
        self.is_due |= self.condemned.extract_if(.., |sector| has_changed(*sector)).count() > 0;
    }

    /// Adds what later changes ask for, once [`Self::note_changes`] has had them.
    pub fn extend(&mut self, later: &Self) {
        self.condemned.extend(&later.condemned);
        self.is_due |= later.is_due;
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_list(self.condemned.iter(), |out, sector| out.put(*sector));
        out.put(self.is_due.into());
    }

    pub fn decode(input: &mut Decoder) -> Option<Self> {
        let condemned = input.list(MAX_ROOTS, |input| input.at_most(MAX_SECTORS - 1))?;
        Some(Self { condemned, is_due: input.flag()? })
    }
}
