//! The choices in creating, opening and extending a pool.

use crate::Tier;

/// How to create a pool.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct CreateOptions {
    /// Makes a sparse image this large for each path that is missing.
    pub size: Option<u64>,
    /// Formats devices even if they hold other data.
    pub force: bool,
}

impl CreateOptions {
    /// Sets [`Self::size`].
    #[must_use]
    pub fn with_size(self, size: impl Into<Option<u64>>) -> Self {
        Self { size: size.into(), ..self }
    }

    /// Sets [`Self::force`].
    #[must_use]
    pub fn with_force(self, force: bool) -> Self {
        Self { force, ..self }
    }
}

/// How to open a pool.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct OpenOptions {
    /// Never writes, and needs no permission to.
    pub read_only: bool,
    /// Goes on without devices that are missing, short or unreadable.
    pub degraded: bool,
    /// If read-only, uses what is left of devices that were cut short or given another filesystem.
    pub salvage: bool,
}

impl OpenOptions {
    /// For reading a pool that has all its devices.
    pub const READ_ONLY: Self = Self { read_only: true, degraded: false, salvage: false };

    /// Sets [`Self::read_only`].
    #[must_use]
    pub const fn with_read_only(self, read_only: bool) -> Self {
        Self { read_only, ..self }
    }

    /// Sets [`Self::degraded`].
    #[must_use]
    pub const fn with_degraded(self, degraded: bool) -> Self {
        Self { degraded, ..self }
    }

    /// Sets [`Self::salvage`].
    #[must_use]
    pub const fn with_salvage(self, salvage: bool) -> Self {
        Self { salvage, ..self }
    }
}

/// How to add a device.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct AddOptions {
    /// Makes a sparse image this large if the path is missing.
    pub size: Option<u64>,
    /// The new device's tier.
    pub tier: Tier,
    /// Formats the device even if it holds other data.
    pub force: bool,
}

impl AddOptions {
    /// Sets [`Self::size`].
    #[must_use]
    pub fn with_size(self, size: impl Into<Option<u64>>) -> Self {
        Self { size: size.into(), ..self }
    }

    /// Sets [`Self::tier`].
    #[must_use]
    pub fn with_tier(self, tier: Tier) -> Self {
        Self { tier, ..self }
    }

    /// Sets [`Self::force`].
    #[must_use]
    pub fn with_force(self, force: bool) -> Self {
        Self { force, ..self }
    }
}
