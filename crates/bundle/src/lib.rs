//! Bundles: devices made of objects, in a directory that may be synced, or on S3.
//!
//! A bundle is a device of a pool, so it sees only ciphertext. `docs/bundles.md` gives its format.
//!
//! ```no_run
//! use cameleon_bundle::{Bundles, Settings};
//! use cameleon_pool::{OpenOptions, Pool};
//!
//! let bundles = Bundles::new(Settings::from_environment(), |warning| eprintln!("{warning}")).install();
//! let pool = Pool::open(&["s3://bucket/vault".into()], OpenOptions::default())?;
//! drop(pool);
//! bundles.finish()?;
//! # Ok::<(), cameleon_pool::Error>(())
//! ```
//!
//! A write goes to the spool. The uploader makes objects of the spool's epochs, then the pages of the map
//! that lead to them, and last a head. A read takes from the spool what is there, and the rest through the map.

mod backlog;
mod bundle;
mod cache;
#[doc(hidden)]
pub mod fake;
mod fetched;
mod heads;
mod local;
mod map;
mod name;
mod object;
mod objects;
mod opener;
mod opening;
mod parallel;
mod read_ahead;
mod runs;
mod settings;
mod spool;
mod store;
mod upload;
mod warm_up;
mod writer;

pub use opener::{Bundles, is_url};
pub use settings::Settings;

#[doc(hidden)]
pub use self::{
    bundle::Bundle,
    opening::Purpose,
    store::{Remote, Store, Version},
};
