//! A progress bar on standard error, drawn only on a terminal and only for work that takes a while.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::interrupt::Deferral;

const PATIENCE: Duration = Duration::from_millis(200);

/// What the figures of some work count.
#[derive(Clone, Copy)]
pub enum Unit {
    Bytes,
    Items,
}

/// Dropping it clears the bar.
pub struct Progress {
    bar: ProgressBar,
    unit: Unit,
    started: Instant,
    /// The total that the bar is drawn for, once it is drawn.
    shown_total: Option<u64>,
    deferral: Option<Deferral>,
}

impl Progress {
    /// For work that Ctrl-C can end at any moment, because a server undoes it.
    pub fn new(activity: &str, unit: Unit) -> Progress {
        let bar = ProgressBar::hidden().with_message(activity.to_owned());
        Progress { bar, unit, started: Instant::now(), shown_total: None, deferral: None }
    }

    /// For work that stops by itself once [`Progress::update`] returns false.
    pub fn stoppable(activity: &str, unit: Unit) -> Progress {
        let mut progress = Progress::new(activity, unit);
        progress.deferral = Some(Deferral::start());
        progress
    }

    /// Shows a spinner during work that cannot tell how far it is.
    pub fn during<T>(activity: &str, work: impl FnOnce() -> T) -> T {
        let (running, ended) = mpsc::channel::<()>();
        thread::scope(|scope| {
            scope.spawn(move || {
                let mut progress = Progress::new(activity, Unit::Items);
                while ended.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
                    progress.update(0, 0);
                }
            });
            let _running = running;
            work()
        })
    }

    /// Shows how far the work is; `total` is 0 if unknown. Returns whether to go on.
    pub fn update(&mut self, done: u64, total: u64) -> bool {
        if self.shown_total != Some(total) && self.started.elapsed() >= PATIENCE {
            self.bar.set_style(self.style(total));
            self.bar.set_length(total);
            if self.shown_total.replace(total).is_none() {
                self.bar.set_draw_target(ProgressDrawTarget::stderr());
            }
        }
        self.bar.set_position(done);
        !self.deferral.as_ref().is_some_and(Deferral::stop_requested)
    }

    fn style(&self, total: u64) -> ProgressStyle {
        let template = match (self.unit, total) {
            (Unit::Bytes, 0) => "{spinner} {msg} {bytes}, {bytes_per_sec}",
            (Unit::Items, 0) => "{spinner} {msg} {elapsed}",
            (Unit::Bytes, _) => "{msg} [{wide_bar:.green}] {bytes}/{total_bytes}, {bytes_per_sec}, {eta} left",
            (Unit::Items, _) => "{msg} [{wide_bar:.green}] {percent}%, {eta} left",
        };
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ")
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
