//! The `log` request.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use cameleon_conduit::wire::{self, Done, Reply};
use cameleon_conduit::{ErrorCode, Escaped, LogEnd, LogEntry, LogQuery, Name};
use cameleon_volume as volume;
use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

use super::failure::Failure;
use super::history::time;
use super::job::{Job, Result};

const MAX_GLOBS: usize = 256;
const MAX_GLOB_BYTES: usize = 1024;

pub(super) fn log(job: &Job, path: &Name, wanted: LogQuery) -> Result<LogEnd> {
    let (path, excluded, mut query) = (job.path(path)?, Exclusions::new(&wanted.exclude)?, volume::LogQuery::default());
    query.all = wanted.all;
    query.since = match wanted.since.map(|since| job.volume().view(&job.point(since))).transpose() {
        Err(volume::Error::ExpiredRevision { .. }) => None,
        since => since?.map(|view| view.revision()),
    };
    query.until = wanted.until.map(|until| job.view(Some(until))).transpose()?.map(|view| view.revision());
    query.limit = wanted.limit.filter(|limit| *limit == 0 || (wanted.exclude.is_empty() && !wanted.skip_steps));
    let (mut left, mut is_heard) = (wanted.limit.unwrap_or(usize::MAX), true);
    let mut send = |entry: volume::LogEntry| {
        if (entry.is_step && wanted.skip_steps) || excluded.cover(&path, &entry.path) {
            is_heard = job.pipe.progress(0, 0);
        } else {
            is_heard = job.pipe.send(&wire::line(&Reply::<Done>::Entry(report(entry))), &[]);
            left -= 1;
        }
        is_heard && left > 0
    };
    let gap = job.volume().search_log(&path, &query, &mut send).map_err(|error| match error {
        volume::Error::Dropped { whole_since, time: since } => {
            let message = format!(
                "{}: no such file or directory in the history that is kept, which is whole there since {:.0} \
                 (revision {whole_since})",
                Escaped(&path),
                time(since)
            );
            Failure::new(ErrorCode::NotFound, message)
        }
        error => Failure::at(&path)(error),
    })?;
    let mut end = LogEnd::default();
    (end.whole_since_rev, end.whole_since) = gap.map(|(revision, since)| (revision.0, time(since))).unzip();
    if is_heard { Ok(end) } else { Err(volume::Error::Cancelled.into()) }
}

fn report(found: volume::LogEntry) -> LogEntry {
    let mut entry = LogEntry::new(found.revision.0, time(found.time), found.kind.name().into(), found.path.into());
    (entry.from, entry.to, entry.size) = (found.from.map(Name), found.to.map(Name), found.size);
    (entry.save, entry.step, entry.dropped) = (found.is_save, found.is_step, found.is_dropped);
    entry
}

struct Exclusions {
    /// For what lies beneath the path that was asked for.
    at_any_depth: GlobSet,
    /// For a whole path, as the log shows it.
    from_the_top: GlobSet,
}

impl Exclusions {
    fn new(globs: &[String]) -> Result<Self> {
        if globs.len() > MAX_GLOBS || globs.iter().any(|glob| glob.len() > MAX_GLOB_BYTES) {
            let message = format!("a log can exclude at most {MAX_GLOBS} globs, of {MAX_GLOB_BYTES} bytes each");
            return Err(Failure::new(ErrorCode::Malformed, message));
        }
        let (mut at_any_depth, mut from_the_top) = (GlobSetBuilder::new(), GlobSetBuilder::new());
        for text in globs {
            let (inner, build) = (text.trim_start_matches("./").trim_matches('/'), |pattern: String| {
                GlobBuilder::new(&pattern).literal_separator(true).build().map_err(|error| unreadable(text, &error))
            });
            for beneath in ["", "/**"] {
                at_any_depth.add(build(format!("**/{inner}{beneath}"))?);
                if inner.contains('/') {
                    from_the_top.add(build(format!("{inner}{beneath}"))?);
                }
            }
        }
        let finish = |set: GlobSetBuilder| set.build().map_err(|error| unreadable("what is excluded", &error));
        Ok(Self { at_any_depth: finish(at_any_depth)?, from_the_top: finish(from_the_top)? })
    }

    fn cover(&self, top: &[u8], path: &[u8]) -> bool {
        let beneath = path.strip_prefix(top).filter(|rest| rest.is_empty() || rest.starts_with(b"/")).unwrap_or(path);
        self.at_any_depth.is_match(OsStr::from_bytes(beneath)) || self.from_the_top.is_match(OsStr::from_bytes(path))
    }
}

fn unreadable(glob: &str, error: &globset::Error) -> Failure {
    let message =
        format!("cannot read {} as a glob: {}", Escaped(glob.as_bytes()), Escaped(error.kind().to_string().as_bytes()));
    Failure::new(ErrorCode::Malformed, message)
}
