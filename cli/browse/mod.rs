//! `cameleon browse`: a path's history in the terminal.
//!
//! Names reach the screen only through `Escaped`, and content only through [`preview::printable`].

mod action;
mod browser;
mod history;
mod preview;
mod screen;
mod search;
mod timeline;
mod tree;

use std::error::Error;
use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::Duration;

use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event, KeyEventKind};

use crate::interrupt::Deferral;
use browser::{Browser, Next};
use history::History;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// How soon a signal is noticed.
const SIGNAL_DELAY: Duration = Duration::from_millis(250);

/// Shows the history at and beneath `path` until the user quits.
pub fn run(path: &Path) -> Result<()> {
    let history = History::open(path)?;
    if !io::stdin().is_terminal() || !io::stdout().is_terminal() {
        return Err("browse needs a terminal; scripts can use `cameleon log`, `deleted` and `restore`".into());
    }
    let mut browser = Browser::open(history)?;
    let signals = Deferral::start();
    let result =
        ratatui::try_init().map_err(Into::into).and_then(|terminal| converse(terminal, &mut browser, &signals));
    ratatui::restore();
    result
}

fn converse(mut terminal: DefaultTerminal, browser: &mut Browser, signals: &Deferral) -> Result<()> {
    loop {
        // A key that is held down does not wait for each preview.
        if !event::poll(Duration::ZERO)? {
            browser.load_preview();
            terminal.draw(|frame| screen::draw(frame, browser))?;
        }
        while !event::poll(SIGNAL_DELAY)? {
            if signals.stop_requested() {
                return Ok(());
            }
        }
        let Event::Key(key) = event::read()? else { continue };
        if key.kind == KeyEventKind::Release {
            continue;
        }
        match browser.press(key) {
            Next::Stay => {}
            Next::Quit => return Ok(()),
            Next::Perform(action) => {
                terminal.draw(|frame| screen::draw(frame, browser))?;
                browser.perform(&action, || !asked_to_cancel());
            }
        }
    }
}

fn asked_to_cancel() -> bool {
    event::poll(Duration::ZERO).unwrap_or(true)
        && event::read().map_or(true, |event| event.as_key_press_event().is_some_and(browser::cancels))
}
