//! Send, receive and dump, between volumes on fake devices.

#![allow(clippy::panic, clippy::unwrap_used, reason = "a failure in a helper fails its test")]

mod changes;
mod damage;
mod dumps;
mod forgery;
mod fuzz;
mod model;
mod picture;
mod refusals;
mod rig;
mod sealing;
mod streams;
