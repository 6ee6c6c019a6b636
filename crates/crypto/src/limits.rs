//! The limits of the format.

/// The most passphrases that open one volume.
pub const MAX_PASSPHRASES: usize = 8;
