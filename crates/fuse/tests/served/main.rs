//! Real mounts of volumes in states that the `cameleon` command cannot bring about.
#![cfg(test)]

mod covered_conduit;
mod damage;
mod escort;
mod panics;
mod rig;
