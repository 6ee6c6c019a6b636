//! Talking to a person or a script: reports on standard output, all else on standard error.

pub mod confirm;
pub mod output;
pub mod pager;
pub mod progress;
pub mod readable;
pub mod table;
