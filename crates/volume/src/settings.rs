//! What a user chooses: for a volume, for one mount, and for one file or directory.

use std::sync::Arc;
use std::time::Duration;

use cameleon_pool::{SECTOR_BYTES, Tier};

use crate::codec::{Decoder, Encode};
use crate::time::SystemClock;
use crate::{Clock, Error, Freshness, Result};

/// The most copies that anything has.
pub(crate) const MAX_COPIES: u8 = 3;

/// How data is compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compression {
    /// Not at all.
    Off = 1,
    /// With snappy: the faster.
    Snappy,
    /// With zstd: the smaller.
    Zstd,
}

impl Compression {
    pub(crate) fn from_code(code: u64) -> Option<Self> {
        [Self::Off, Self::Snappy, Self::Zstd].into_iter().find(|known| *known as u64 == code)
    }
}

/// How long revisions stay readable, while there is room for them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keep {
    /// Only snapshots are kept.
    Off,
    /// For this long after they are superseded.
    For(Duration),
    /// Until their space is needed.
    Forever,
}

impl Keep {
    pub(crate) fn time(self) -> Duration {
        match self {
            Self::Off => Duration::ZERO,
            Self::For(time) => time,
            Self::Forever => Duration::MAX,
        }
    }

    pub(crate) fn code(self) -> u64 {
        match self {
            Self::Off => 0,
            Self::Forever => 1,
            Self::For(time) => time.as_secs().saturating_add(2),
        }
    }

    pub(crate) fn from_code(code: u64) -> Self {
        code.checked_sub(2).map_or(if code == 0 { Self::Off } else { Self::Forever }, |seconds| {
            Self::For(Duration::from_secs(seconds))
        })
    }
}

/// What `fsync` waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fsync {
    /// For the devices.
    Durable,
    /// For nothing: order and atomicity hold, and the last two seconds may be lost.
    Ordered,
}

/// A volume's stored settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// Copies of data. When a volume is made, `None` becomes two, or one on a single device.
    pub copies: Option<u8>,
    /// The compression of files that have no choice of their own.
    pub compression: Compression,
    /// How long history is kept.
    pub keep: Keep,
    /// What `fsync` waits for, unless a mount says otherwise.
    pub fsync: Fsync,
    /// The unit of allocation: a power of two from 1 to 4096.
    pub grain_bytes: u32,
    /// A remainder of a sector up to this size goes with the extent before it, unlisted.
    pub acceptable_waste_bytes: u32,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            copies: None,
            compression: Compression::Zstd,
            keep: Keep::For(Duration::from_secs(30 * 24 * 60 * 60)),
            fsync: Fsync::Durable,
            grain_bytes: 16,
            acceptable_waste_bytes: 0,
        }
    }
}

impl Settings {
    /// Sets [`Self::copies`].
    #[must_use]
    pub fn with_copies(self, copies: impl Into<Option<u8>>) -> Self {
        Self { copies: copies.into(), ..self }
    }

    /// Sets [`Self::compression`].
    #[must_use]
    pub fn with_compression(self, compression: Compression) -> Self {
        Self { compression, ..self }
    }

    /// Sets [`Self::keep`].
    #[must_use]
    pub fn with_keep(self, keep: Keep) -> Self {
        Self { keep, ..self }
    }

    /// Sets [`Self::fsync`].
    #[must_use]
    pub fn with_fsync(self, fsync: Fsync) -> Self {
        Self { fsync, ..self }
    }

    /// Sets [`Self::grain_bytes`].
    #[must_use]
    pub fn with_grain_bytes(self, grain_bytes: u32) -> Self {
        Self { grain_bytes, ..self }
    }

    /// Sets [`Self::acceptable_waste_bytes`].
    #[must_use]
    pub fn with_acceptable_waste_bytes(self, acceptable_waste_bytes: u32) -> Self {
        Self { acceptable_waste_bytes, ..self }
    }

    pub(crate) fn data_copies(&self) -> u8 {
        self.copies.unwrap_or(1)
    }

    /// The policy of a file that makes no choice of its own.
    pub(crate) fn policy(&self) -> Policy {
        Policy { copies: Some(self.data_copies()), compression: Some(self.compression), tier: None }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if !self.grain_bytes.is_power_of_two() || u64::from(self.grain_bytes) > SECTOR_BYTES {
            return Err(Error::Invalid("the grain must be a power of two from 1 to 4096 bytes"));
        }
        if u64::from(self.acceptable_waste_bytes) >= SECTOR_BYTES {
            return Err(Error::Invalid("the acceptable waste must be less than 4096 bytes"));
        }
        validate_copies(self.copies)
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put(self.data_copies().into());
        out.put(self.compression as u64);
        out.put(self.keep.code());
        out.put((self.fsync == Fsync::Ordered).into());
        out.put(self.grain_bytes.into());
        out.put(self.acceptable_waste_bytes.into());
    }

    pub(crate) fn decode(input: &mut Decoder) -> Result<Self> {
        let settings = Self {
            copies: Some(input.number()?),
            compression: Compression::from_code(input.number()?).ok_or_else(|| input.malformed())?,
            keep: Keep::from_code(input.number()?),
            fsync: if input.flag()? { Fsync::Ordered } else { Fsync::Durable },
            grain_bytes: input.number()?,
            acceptable_waste_bytes: input.number()?,
        };
        input.require(settings.validate().is_ok())?;
        Ok(settings)
    }
}

pub(crate) fn validate_copies(copies: Option<u8>) -> Result<()> {
    match copies {
        None | Some(1..=MAX_COPIES) => Ok(()),
        Some(_) => Err(Error::Invalid("copies must be 1, 2 or 3")),
    }
}

/// How one file's data is stored. New files take their directory's; `None` is the volume's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Policy {
    /// Copies, each on another device.
    pub copies: Option<u8>,
    /// The compressor.
    pub compression: Option<Compression>,
    /// The tier that the data is pinned to.
    pub tier: Option<Tier>,
}

impl Policy {
    /// Sets [`Self::copies`].
    #[must_use]
    pub fn with_copies(self, copies: impl Into<Option<u8>>) -> Self {
        Self { copies: copies.into(), ..self }
    }

    /// Sets [`Self::compression`].
    #[must_use]
    pub fn with_compression(self, compression: impl Into<Option<Compression>>) -> Self {
        Self { compression: compression.into(), ..self }
    }

    /// Sets [`Self::tier`].
    #[must_use]
    pub fn with_tier(self, tier: impl Into<Option<Tier>>) -> Self {
        Self { tier: tier.into(), ..self }
    }

    /// This policy, with `fallback`'s choice wherever it makes none.
    pub(crate) fn or(self, fallback: Self) -> Self {
        Self {
            copies: self.copies.or(fallback.copies),
            compression: self.compression.or(fallback.compression),
            tier: self.tier.or(fallback.tier),
        }
    }

    pub(crate) fn code(self) -> u64 {
        let tier = self.tier.map_or(0, |tier| if tier == Tier::Fast { 1 } else { 2 });
        u64::from(self.copies.unwrap_or(0)) | self.compression.map_or(0, |choice| choice as u64) << 2 | tier << 4
    }

    pub(crate) fn decode(input: &mut Decoder) -> Result<Self> {
        let code = input.at_most(0b10_11_11)?;
        Ok(Self {
            copies: Some((code & 3) as u8).filter(|copies| *copies > 0),
            compression: Compression::from_code(code >> 2 & 3),
            tier: [None, Some(Tier::Fast), Some(Tier::Slow)][(code >> 4) as usize],
        })
    }
}

/// Choices that last while a volume is open.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// The memory for opened pages and data.
    pub cache_bytes: u64,
    /// Overrides the stored setting.
    pub fsync: Option<Fsync>,
    /// Opens a volume whose journal is damaged, at the last revision before the damage.
    pub accept_journal_loss: bool,
    /// The newest state that the volume was seen in. An older one is a [`crate::Concern`].
    pub seen: Option<Freshness>,
    /// Fails on an older state, before anything is written to it.
    pub refuse_rollback: bool,
    /// The source of file and revision times.
    pub clock: Arc<dyn Clock>,
    /// Tests lower it, so that a small volume stores its used space as a large one does.
    #[doc(hidden)]
    pub section_runs: usize,
}

impl Options {
    /// Sets [`Self::cache_bytes`].
    #[must_use]
    pub fn with_cache_bytes(self, cache_bytes: u64) -> Self {
        Self { cache_bytes, ..self }
    }

    /// Sets [`Self::fsync`].
    #[must_use]
    pub fn with_fsync(self, fsync: impl Into<Option<Fsync>>) -> Self {
        Self { fsync: fsync.into(), ..self }
    }

    /// Sets [`Self::accept_journal_loss`].
    #[must_use]
    pub fn with_accept_journal_loss(self, accept_journal_loss: bool) -> Self {
        Self { accept_journal_loss, ..self }
    }

    /// Sets [`Self::seen`].
    #[must_use]
    pub fn with_seen(self, seen: impl Into<Option<Freshness>>) -> Self {
        Self { seen: seen.into(), ..self }
    }

    /// Sets [`Self::refuse_rollback`].
    #[must_use]
    pub fn with_refuse_rollback(self, refuse_rollback: bool) -> Self {
        Self { refuse_rollback, ..self }
    }

    /// Sets [`Self::clock`].
    #[must_use]
    pub fn with_clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { clock, ..self }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            cache_bytes: 256 << 20,
            fsync: None,
            accept_journal_loss: false,
            seen: None,
            refuse_rollback: false,
            clock: Arc::new(SystemClock),
            section_runs: 1024,
        }
    }
}
