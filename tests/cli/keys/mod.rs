//! Revoking, recovering and forgetting keys, and noticing a swap.

mod anonymous;
mod idle;
mod memory;
mod passwd;
mod recipes;
mod streams;
