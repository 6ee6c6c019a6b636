//! One module for each command or family of commands.

pub mod check;
pub mod dump;
pub mod in_mount;
pub mod manual;
pub mod mount;
pub mod only_volume;
pub mod pool;
pub mod unmount;
pub mod volume;
