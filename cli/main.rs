//! The `cameleon` command.

fn main() {}
