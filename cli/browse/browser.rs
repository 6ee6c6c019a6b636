//! The browser's state, and what each key does to it.

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::action::{Action, Answer, Question};
use super::preview::Preview;
use super::search::Search;
use super::timeline::Timeline;
use super::tree::Tree;
use super::{History, Result};

const PAGE_ROWS: isize = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pane {
    Timeline,
    Files,
    Preview,
}

pub enum Next {
    Stay,
    Quit,
    Perform(Action),
}

/// What a line that is being typed is for.
#[derive(Clone, Copy)]
pub enum Prompt {
    Name,
    Point,
}

pub struct Browser {
    pub history: History,
    pub timeline: Timeline,
    pub tree: Tree,
    /// Missing while it is out of date.
    pub preview: Option<Preview>,
    pub shows_diff: bool,
    pub focus: Pane,
    pub question: Option<Question>,
    pub typing: Option<(Prompt, String)>,
    search: Option<Search>,
    /// What came of the last key.
    pub message: Option<Result<String>>,
}

pub fn cancels(key: KeyEvent) -> bool {
    key.code == KeyCode::Esc || (key.code == KeyCode::Char('c') && key.modifiers.contains(KeyModifiers::CONTROL))
}

impl Browser {
    pub fn open(history: History) -> Result<Self> {
        let mut browser = Self {
            timeline: Timeline::new(),
            tree: Tree::new(&history.top),
            history,
            preview: None,
            shows_diff: false,
            focus: Pane::Files,
            question: None,
            typing: None,
            search: None,
            message: None,
        };
        browser.reload()?;
        Ok(browser)
    }

    pub fn load_preview(&mut self) {
        if let (None, Some(row)) = (&self.preview, self.tree.chosen()) {
            self.preview = Some(Preview::load(&mut self.history, row, &row.point(&self.timeline), self.shows_diff));
        }
    }

    pub fn press(&mut self, key: KeyEvent) -> Next {
        self.message = None;
        if let Some(mut question) = self.question.take() {
            match if cancels(key) { Answer::No } else { question.press(key) } {
                Answer::Pending => self.question = Some(question),
                Answer::No => self.message = Some(Ok("Nothing was changed.".into())),
                Answer::Yes(action) => {
                    self.message = Some(Ok("Working; Esc cancels.".into()));
                    return Next::Perform(action);
                }
            }
        } else if let Some((prompt, mut typed)) = self.typing.take() {
            match key.code {
                _ if cancels(key) => return Next::Stay,
                KeyCode::Enter => {
                    self.message = self.answer(prompt, typed.trim()).transpose();
                    return Next::Stay;
                }
                KeyCode::Backspace => _ = typed.pop(),
                code => typed.extend(code.as_char()),
            }
            self.typing = Some((prompt, typed));
        } else if key.code == KeyCode::Char('n') {
            self.message = Some(self.next_match());
        } else if cancels(key) || key.code == KeyCode::Char('q') {
            return Next::Quit;
        } else if !key.modifiers.intersects(KeyModifiers::CONTROL | KeyModifiers::ALT) {
            self.message = self.obey(key.code).err().map(Err);
        }
        Next::Stay
    }

    pub fn perform(&mut self, action: &Action, mut go_on: impl FnMut() -> bool + Send + 'static) {
        self.history.mount.on_progress(move |_, _| go_on());
        let outcome = action.perform(&mut self.history);
        self.history.mount.on_progress(|_, _| true);
        if outcome.is_ok() {
            // The old points may name what has just been wiped, so they go even if no new ones come.
            (self.timeline, self.search) = (Timeline::new(), None);
        }
        let reloaded = self.reload();
        self.message = Some(outcome.map(|said| match reloaded {
            Ok(()) => said,
            Err(_) if matches!(action, Action::Wipe { path } if *path == self.history.top) => {
                format!("{said} Nothing is left to browse; q quits.")
            }
            Err(error) => format!("{said} The list cannot be read again: {error}"),
        }));
    }

    /// Returns what there is to say.
    fn answer(&mut self, prompt: Prompt, typed: &str) -> Result<Option<String>> {
        match prompt {
            _ if typed.is_empty() => Ok(None),
            Prompt::Name => {
                self.search = Some(Search::run(typed, &mut self.history, &self.timeline)?);
                self.next_match().map(Some)
            }
            Prompt::Point => {
                self.timeline.jump(typed, &mut self.history)?;
                self.reload_tree().map(|()| None)
            }
        }
    }

    fn next_match(&mut self) -> Result<String> {
        let (path, said) = self.search.as_mut().ok_or("Press / to find a name first.")?.advance()?;
        self.tree.reveal(path);
        self.focus = Pane::Files;
        self.reload_tree().map(|()| said)
    }

    fn obey(&mut self, key: KeyCode) -> Result<()> {
        use Pane::{Files, Preview, Timeline};
        match (key, self.focus) {
            (KeyCode::Tab, Timeline) | (KeyCode::BackTab, Preview) | (KeyCode::Enter, Timeline) => self.focus = Files,
            (KeyCode::Tab, Files) | (KeyCode::BackTab, Timeline) => self.focus = Preview,
            (KeyCode::Tab, Preview) | (KeyCode::BackTab, Files) => self.focus = Timeline,
            (KeyCode::Up | KeyCode::Char('k'), pane) => self.step(pane, -1)?,
            (KeyCode::Down | KeyCode::Char('j'), pane) => self.step(pane, 1)?,
            (KeyCode::PageUp, pane) => self.step(pane, -PAGE_ROWS)?,
            (KeyCode::PageDown, pane) => self.step(pane, PAGE_ROWS)?,
            (KeyCode::Home, pane) => self.step(pane, isize::MIN)?,
            (KeyCode::End, pane) => self.step(pane, isize::MAX)?,
            (KeyCode::Char('['), _) => self.step(Timeline, 1)?,
            (KeyCode::Char(']'), _) => self.step(Timeline, -1)?,
            (KeyCode::Right | KeyCode::Enter | KeyCode::Char('l'), _) => {
                self.tree.unfold();
                self.reload_tree()?;
            }
            (KeyCode::Left | KeyCode::Char('h'), _) => {
                self.tree.fold();
                self.reload_tree()?;
            }
            (KeyCode::Char('d'), _) => (self.shows_diff, self.preview) = (!self.shows_diff, None),
            (KeyCode::Char('/'), _) => self.typing = Some((Prompt::Name, String::new())),
            (KeyCode::Char('t'), _) => self.typing = Some((Prompt::Point, String::new())),
            (KeyCode::Char('u'), _) => self.reload()?,
            (KeyCode::Char(letter @ ('r' | 'c' | 'w')), _) => {
                let row = self.tree.chosen().ok_or("Nothing is here at this point.")?;
                self.question = Some(match letter {
                    'r' => Question::restore(row, &self.timeline)?,
                    'c' => Question::clone(row, &self.timeline),
                    _ => Question::wipe(row, &mut self.history)?,
                });
            }
            _ => {}
        }
        Ok(())
    }

    fn step(&mut self, pane: Pane, by: isize) -> Result<()> {
        match pane {
            Pane::Timeline => {
                let fetched = self.timeline.step(by, &mut self.history);
                return self.reload_tree().and(fetched);
            }
            Pane::Files => {
                self.tree.step(by);
                self.preview = None;
            }
            Pane::Preview => {
                self.load_preview();
                self.preview.iter_mut().for_each(|preview| preview.step(by));
            }
        }
        Ok(())
    }

    fn reload(&mut self) -> Result<()> {
        self.history.forget_deletions();
        let fetched = self.timeline.reload(&mut self.history);
        fetched.and(self.reload_tree())
    }

    fn reload_tree(&mut self) -> Result<()> {
        self.preview = None;
        self.tree.reload(&mut self.history, &self.timeline)
    }
}
