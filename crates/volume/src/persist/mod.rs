//! Commits, checkpoints and recovery.
//!
//! The root holds the keys of the manifest and of the journal. The manifest holds those of the two
//! trees' top pages. A commit appends to the journal; a checkpoint writes a new root, and so
//! destroys every key that only the old one led to.

mod checkpoint;
#[cfg(test)]
mod forged;
mod journal;
mod manifest;
mod recovery;
mod root;
mod writer;

pub(crate) use recovery::{format, open};
pub(crate) use writer::{Durability, Writer};
