//! The changes to a pool that need its volumes opened: [`remove`], [`replace`] and [`upgrade`].
//!
//! Each can be stopped at any point. Run again, it finds out how far it got and goes on from there.
//! The changes that need no passphrase are [`cameleon_pool::Maintenance`]'s.

mod error;
mod evacuation;
mod operator;
mod removal;
mod upgrading;

pub use error::Error;
pub use operator::{Operator, Secrets, Stage};
pub use removal::{Outcome, Removal, remove, replace};
pub use upgrading::{Upgrade, upgrade};
