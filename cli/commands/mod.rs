//! One module for each command or family of commands.

mod anonymous_dump;
pub mod backup;
pub mod check;
pub mod dump;
pub mod in_mount;
pub mod manual;
pub mod mount;
pub mod only_volume;
mod passwd;
pub mod pool;
pub mod unmount;
pub mod volume;
