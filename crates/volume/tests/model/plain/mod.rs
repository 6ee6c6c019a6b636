//! The model: what a volume should show, kept in the simplest way.

mod content;
mod history;
mod saves;
mod tree;
mod wipe;

pub use content::Content;
pub use history::History;
pub use tree::{Node, Tree, split};
pub use wipe::Doom;
