//! The background scrub. It goes in slices, and stores how far it has come.

use std::time::Duration;

use super::scrub::{Aim, Pass};
use crate::catalog::keys::Note;
use crate::catalog::{Edit, Reader};
use crate::cleaner::Cleaner;
use crate::codec::{Decoder, Encode, EncodeNear};
use crate::commit::Committer;
use crate::ids::At;
use crate::state::State;
use crate::{ExtentId, InodeId, Result, ScrubReport, Timestamp};

/// What is read before it looks whether the volume is still idle.
const SLICE_BYTES: u64 = 32 << 20;

/// What the scrub that is under way has found, or else the last one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ScrubStatus {
    /// When the last one ended, in the background or on request.
    pub finished: Option<Timestamp>,
    /// How much was read.
    pub checked_bytes: u64,
    /// How many bad copies were written again.
    pub repaired: u64,
    /// How many pieces found no room for that.
    pub unrepaired: u64,
    /// How many files and pieces of metadata no copy holds. A scrub on request names the files.
    pub lost: u64,
    next: Option<ExtentId>,
}

impl ScrubStatus {
    /// Whether a background scrub has begun and not ended.
    pub fn is_under_way(&self) -> bool {
        self.next.is_some()
    }

    pub(crate) fn read(reader: Reader) -> Result<Self> {
        let stored = reader.record(&Note::Scrub.of(InodeId::ROOT), |value| {
            let mut input = Decoder::new(value, "note");
            Ok(Self {
                finished: Some(input.time(Timestamp::default())?).filter(|time| *time != Timestamp::default()),
                checked_bytes: input.number()?,
                repaired: input.number()?,
                unrepaired: input.number()?,
                lost: input.number()?,
                next: input.number::<u64>()?.checked_sub(1).map(ExtentId),
            })
        });
        stored.map(Option::unwrap_or_default)
    }

    /// Stores it with what one more slice has found. With no `next`, that was the last.
    pub(crate) fn record(self, edit: &mut Edit, found: &ScrubReport, next: Option<ExtentId>) -> Result<()> {
        let mut value = Vec::new();
        value.put_time(if next.is_some() { self.finished.unwrap_or_default() } else { edit.now }, Timestamp::default());
        let more =
            [found.checked_bytes, found.repaired, found.unrepaired, found.lost.len() as u64 + found.lost_metadata];
        for (sum, more) in [self.checked_bytes, self.repaired, self.unrepaired, self.lost].into_iter().zip(more) {
            value.put(sum.saturating_add(more));
        }
        value.put(next.map_or(0, |next| next.0.saturating_add(1)));
        edit.put(&Note::Scrub.of(InodeId::ROOT), Some(&value)).map(drop)
    }
}

/// How long until a slice is due, if scrubbing is on. A last scrub that lies in the future counts by its distance.
pub fn time_left(reader: Reader, now: Timestamp) -> Result<Option<Duration>> {
    let Some(every) = reader.housekeeping()?.scrub_every else { return Ok(None) };
    let status = ScrubStatus::read(reader)?;
    let last = status.finished.filter(|_| !status.is_under_way());
    Ok(Some(last.map_or(Duration::ZERO, |last| every.saturating_sub(last.distance(now)))))
}

/// Scrubs one slice, if that is due. The first has all the pages. Returns whether it was.
pub fn patrol(state: &State, committer: &Committer, cleaner: &Cleaner) -> Result<bool> {
    if state.read(At::Now, |reader| time_left(reader, state.clock.now()))? != Some(Duration::ZERO) {
        return Ok(false);
    }
    let (mut status, go_on) = (state.read(At::Now, ScrubStatus::read)?, &mut |_, _| state.health.go_on().is_ok());
    let mut pass = Pass::new(state, cleaner, Aim { verifies: true, replaces_absent: false }, go_on);
    if !status.is_under_way() {
        status = ScrubStatus { finished: status.finished, ..ScrubStatus::default() };
        pass.anchors(committer)?;
        pass.pages()?;
    }
    let next = pass.extents(status.next.unwrap_or_default(), SLICE_BYTES)?;
    let found = pass.finish()?;
    cleaner.step(|edit| status.record(edit, &found, next))?;
    if next.is_none() {
        state.store.has_lost_data.store(false, std::sync::atomic::Ordering::Relaxed);
    }
    if found.repaired > 0 { committer.checkpoint().map(|()| true) } else { Ok(true) }
}
