//! Content, attributes and names of stored files: what POSIX asks beyond the volume's operations.

pub(crate) mod attributes;
mod content;
mod names;
mod open;

pub(crate) use content::Content;
pub(crate) use names::Names;
pub(crate) use open::OpenFiles;
