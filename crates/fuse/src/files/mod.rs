//! Content, attributes and names of stored files: what POSIX asks beyond the volume's operations.

pub(crate) mod attributes;
mod content;
mod durability;
pub(crate) mod flags;
mod names;
mod privileges;

pub(crate) use content::Content;
pub(crate) use durability::{Changed, Durability};
pub(crate) use names::Names;
