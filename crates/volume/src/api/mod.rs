//! The public types through which a volume is used. They check arguments and delegate.

mod files;
mod health;
mod history;
mod jobs;
mod retention;
mod stats;
mod undo;
mod view;
mod volume;

pub use stats::{Space, Stats};
pub use view::View;
pub use volume::Volume;
