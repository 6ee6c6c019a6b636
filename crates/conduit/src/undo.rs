//! The choices of a revert or a restore, and of a search for what was deleted.

use crate::Point;

/// How to revert or restore.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct UndoOptions {
    /// Only report.
    pub dry_run: bool,
    /// Give what changes the present modification time. Unless this says otherwise, a restore does and a revert does not.
    pub touch: Option<bool>,
    /// Leave as it is what history no longer has, instead of failing.
    pub partial: bool,
}

impl UndoOptions {
    /// Sets [`Self::dry_run`].
    #[must_use]
    pub fn with_dry_run(self, dry_run: bool) -> Self {
        Self { dry_run, ..self }
    }

    /// Sets [`Self::touch`].
    #[must_use]
    pub fn with_touch(self, touch: impl Into<Option<bool>>) -> Self {
        Self { touch: touch.into(), ..self }
    }

    /// Sets [`Self::partial`].
    #[must_use]
    pub fn with_partial(self, partial: bool) -> Self {
        Self { partial, ..self }
    }
}

/// Which deletions to list.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeletionQuery {
    /// Only names that match this, or without a wildcard hold it, in either case. With a slash it is about the
    /// path's end. It also looks inside deleted trees.
    pub glob: Option<String>,
    /// Only those after this point.
    pub since: Option<Point>,
    /// Only what was right in the directory, whether or not that is deleted itself.
    pub is_shallow: bool,
}

impl DeletionQuery {
    /// Sets [`Self::glob`].
    #[must_use]
    pub fn with_glob(self, glob: impl Into<Option<String>>) -> Self {
        Self { glob: glob.into(), ..self }
    }

    /// Sets [`Self::since`].
    #[must_use]
    pub fn with_since(self, since: impl Into<Option<Point>>) -> Self {
        Self { since: since.into(), ..self }
    }

    /// Sets [`Self::is_shallow`].
    #[must_use]
    pub fn with_shallow(self, is_shallow: bool) -> Self {
        Self { is_shallow, ..self }
    }
}
