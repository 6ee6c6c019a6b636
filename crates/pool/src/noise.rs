//! Overwrites parts of a device with random bytes.

use std::ops::Range;

use crate::layout::MIB;
use crate::member::Member;
use crate::{Entropy, Error, Result};

/// Is told the bytes done and the bytes in all. Returning `false` cancels.
pub type Progress<'a> = &'a mut dyn FnMut(u64, u64) -> bool;

/// Does not flush. A failure drops the member.
pub(crate) fn write(member: &Member, range: Range<u64>, entropy: &dyn Entropy) {
    let mut buffer = vec![0; MIB.min(range.end - range.start) as usize];
    for offset in range.clone().step_by(MIB as usize).take_while(|_| member.is_online()) {
        let piece = &mut buffer[..MIB.min(range.end - offset) as usize];
        entropy.fill(piece);
        member.write(offset, &[piece]);
    }
}

/// Durably fills space that the pool does not use yet.
pub(crate) fn fill_new_space(
    member: &Member,
    range: Range<u64>,
    entropy: &dyn Entropy,
    progress: Progress,
) -> Result<()> {
    const STEP_BYTES: u64 = 8 * MIB;
    for offset in range.clone().step_by(STEP_BYTES as usize) {
        let end = range.end.min(offset + STEP_BYTES);
        write(member, offset..end, entropy);
        member.check()?;
        if !progress(end - range.start, range.end - range.start) {
            return Err(Error::Cancelled);
        }
    }
    member.flush();
    member.check()
}
