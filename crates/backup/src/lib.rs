//! Getting data out of a volume, and back in.
//!
//! [`send`] writes a snapshot, or the difference between two, as a plain stream, and [`receive`]
//! applies one. [`seal`] and [`Incoming`] put such a stream into an age file and take it out again.
//! [`dump_to_directory`] and [`dump_to_tar`] give ordinary files, also from a damaged volume.
//! The stream format is in `docs/stream.md`.

#![forbid(unsafe_code)]

mod dump;
mod error;
mod listing;
mod loss;
mod receive;
mod recipient;
mod sealing;
mod send;
mod stream;

pub use dump::{DumpReport, Problem, dump_to_directory, dump_to_tar};
pub use error::{Error, Result};
#[doc(hidden)]
pub use loss::Loss;
pub use receive::{Received, receive};
pub use recipient::{Identity, Recipient};
pub use sealing::{Incoming, Sealed, seal, seal_to};
pub use send::{Sent, send};
