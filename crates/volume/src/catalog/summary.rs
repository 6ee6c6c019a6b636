//! The volume's counters and settings. Every commit and checkpoint stores them whole.

use crate::codec::{Decoder, Encode, EncodeNear};
use crate::settings::MAX_COPIES;
use crate::{ExtentId, InodeId, Result, Revision, Settings, Timestamp};

/// Counters stay far below this, so that adding to them cannot overflow.
const MAX_COUNTER: u64 = 1 << 62;
const WIPING: u64 = 1;
const INDEXED: u64 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Summary {
    pub revision: Revision,
    /// The newest revision's, or the time that the clock has stepped back to since.
    pub time: Timestamp,
    pub next_inode: InodeId,
    pub next_extent: ExtentId,
    /// Every revision from this one on can be read.
    pub horizon: Revision,
    /// Facts that died from the first to the second of these must be judged again.
    pub review: Option<(Revision, Revision)>,
    /// The earliest death among the facts that are kept only for an open view.
    pub held_back: Option<Revision>,
    /// The next revision is being built in steps. Inodes from this one on are its own.
    pub staged: Option<InodeId>,
    /// The doomed table is complete, and must be carried out. Otherwise it is void.
    pub is_wiping: bool,
    /// The indexes of [`super::traces`] are complete, and so are kept up. Never in format 1.
    pub is_indexed: bool,
    /// The revision of the last wipe, or zero.
    pub last_wipe: Revision,
    /// The most copies that any file has been given. Metadata gets as many, and two at least.
    pub metadata_copies: u8,
    pub settings: Settings,
    pub totals: Totals,
}

/// Sums over the catalog. They wrap, so that a wrong one shows in `check` and harms nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Totals {
    pub files: u64,
    pub directories: u64,
    pub small_files: u64,
    pub content_bytes: u64,
    pub history_cost: u64,
    pub snapshot_cost: u64,
    /// What `fallocate` has set aside, with all copies.
    pub promised_bytes: u64,
    /// The keys and values of all records.
    pub record_bytes: u64,
    /// Those of the ended facts that no snapshot holds.
    pub history_record_bytes: u64,
    /// What ending every live fact would add to them.
    pub ending_bytes: u64,
}

/// Moves a total from counting `old` to counting `new`.
pub(crate) fn shift(total: &mut u64, old: u64, new: u64) {
    *total = total.wrapping_sub(old).wrapping_add(new);
}

impl Totals {
    /// Each total, with its name.
    pub fn named(mut self) -> impl Iterator<Item = (&'static str, u64)> {
        let names = [
            "files",
            "directories",
            "small files",
            "content bytes",
            "history's cost",
            "the snapshots' cost",
            "promised bytes",
            "record bytes",
            "history's record bytes",
            "ending bytes",
        ];
        names.into_iter().zip(self.fields().map(|total| *total))
    }

    fn fields(&mut self) -> [&mut u64; 10] {
        [
            &mut self.files,
            &mut self.directories,
            &mut self.small_files,
            &mut self.content_bytes,
            &mut self.history_cost,
            &mut self.snapshot_cost,
            &mut self.promised_bytes,
            &mut self.record_bytes,
            &mut self.history_record_bytes,
            &mut self.ending_bytes,
        ]
    }

    /// Adds a live inode, or with `sign` of `u64::MAX` takes it away.
    pub fn count(&mut self, inode: &super::Inode, sign: u64) {
        if inode.names == 0 || inode.is_private() {
            return;
        }
        let add = |total: &mut u64, amount: u64| shift(total, 0, amount.wrapping_mul(sign));
        if inode.is_directory() {
            add(&mut self.directories, 1);
        } else {
            add(&mut self.files, 1);
            add(&mut self.small_files, inode.is_small_file().into());
            add(&mut self.content_bytes, inode.size);
        }
    }
}

impl Summary {
    pub fn new(settings: Settings) -> Self {
        Self {
            revision: Revision(0),
            time: Timestamp::default(),
            next_inode: InodeId::ROOT,
            next_extent: ExtentId(1),
            horizon: Revision(1),
            review: None,
            held_back: None,
            staged: None,
            is_wiping: false,
            is_indexed: false,
            last_wipe: Revision(0),
            metadata_copies: settings.data_copies().max(2),
            settings,
            totals: Totals::default(),
        }
    }

    pub fn encode(mut self, out: &mut Vec<u8>) {
        let (review_from, review_to) = self.review.unwrap_or_default();
        let counters =
            [self.revision.0, self.next_inode.0, self.next_extent.0, self.horizon.0, review_from.0, review_to.0];
        let markers = [self.held_back.unwrap_or_default().0, self.staged.unwrap_or_default().0];
        counters.into_iter().chain(markers).for_each(|number| out.put(number));
        out.put(WIPING * u64::from(self.is_wiping) + INDEXED * u64::from(self.is_indexed));
        out.put(self.last_wipe.0);
        out.put(self.metadata_copies.into());
        out.put_time(self.time, Timestamp::default());
        self.settings.encode(out);
        self.totals.fields().into_iter().for_each(|total| out.put(*total));
    }

    pub fn decode(input: &mut Decoder) -> Result<Self> {
        let mut counters = [0; 8];
        for counter in &mut counters {
            *counter = input.at_most(MAX_COUNTER)?;
        }
        let [revision, next_inode, next_extent, horizon, review_from, review_to, held_back, staged] = counters;
        let flags = input.at_most(WIPING | INDEXED)?;
        let mut summary = Self {
            revision: Revision(revision),
            next_inode: InodeId(next_inode),
            next_extent: ExtentId(next_extent),
            horizon: Revision(horizon),
            review: (review_to > 0).then_some((Revision(review_from), Revision(review_to))),
            held_back: (held_back > 0).then_some(Revision(held_back)),
            staged: (staged > 0).then_some(InodeId(staged)),
            is_wiping: flags & WIPING != 0,
            is_indexed: flags & INDEXED != 0,
            last_wipe: Revision(input.number()?),
            metadata_copies: input.at_most(MAX_COPIES.into())? as u8,
            time: input.time(Timestamp::default())?,
            settings: Settings::decode(input)?,
            totals: Totals::default(),
        };
        for total in summary.totals.fields() {
            *total = input.number()?;
        }
        input.require((1..=revision).contains(&horizon) && summary.metadata_copies >= 2)?;
        Ok(summary)
    }
}
