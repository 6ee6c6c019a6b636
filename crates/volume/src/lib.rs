//! A versioned, log-structured filesystem as a library.

mod seal;

pub use seal::{Key, MAX_ROOT_BYTES, Sealer, TAG_BYTES};
