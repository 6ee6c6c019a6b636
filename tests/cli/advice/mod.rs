//! Provokes the messages that give advice, does as each says, and sees that it works.
//!
//! The advice on other mounts and on dead servers is followed in `other_mounts`, `nesting` and `health`, and that on
//! formats in `newer_format` and `fixtures`.

mod damage;
mod devices;
mod forgery;
mod keys;
mod mounts;
mod streams;
