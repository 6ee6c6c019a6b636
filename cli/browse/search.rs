//! Finds files by a part of their name, deleted ones too.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use cameleon_conduit::{DeletionQuery, Escaped, FileKind};

use super::timeline::Timeline;
use super::{History, Result};

/// The screen stands still meanwhile.
const MAX_VISITED: usize = 200_000;

pub struct Search {
    matches: Vec<PathBuf>,
    next: usize,
    is_cut_short: bool,
}

impl Search {
    pub fn run(text: &str, history: &mut History, timeline: &Timeline) -> Result<Self> {
        let query = DeletionQuery::default().with_glob(glob_for(text));
        let deleted = history.mount.deleted(history.live(&history.top), &query)?.into_iter();
        let earlier = deleted.filter(|deletion| deletion.rev < timeline.chosen().revision());
        let mut matches: BTreeSet<_> = earlier.map(|deletion| deletion.path.as_path().to_owned()).collect();
        let (mut open, mut visited, part) = (vec![history.top.clone()], 0, text.to_lowercase());
        while visited < MAX_VISITED
            && let Some(directory) = open.pop()
        {
            for (name, kind) in history.list(&directory, &timeline.chosen().point())?.entries {
                visited += 1;
                matches.extend(name.to_string_lossy().to_lowercase().contains(&part).then(|| directory.join(&name)));
                open.extend((kind == FileKind::Directory).then(|| directory.join(&name)));
            }
        }
        Ok(Self { matches: matches.into_iter().collect(), next: 0, is_cut_short: !open.is_empty() })
    }

    /// The next match, going round, and what to say about it.
    pub fn advance(&mut self) -> Result<(&Path, String)> {
        let limit = if self.is_cut_short { " The tree is too large to search whole; browse a part of it." } else { "" };
        let path = self.matches.get(self.next).ok_or_else(|| format!("No name has that in it.{limit}"))?;
        let (number, count) = (self.next + 1, self.matches.len());
        self.next = number % count;
        Ok((path, format!("Match {number} of {count}: /{}. n goes to the next.{limit}", Escaped::path(path))))
    }
}

fn glob_for(text: &str) -> String {
    let literal =
        |character: char| if r"*?[]{}\".contains(character) { format!(r"\{character}") } else { character.into() };
    format!("*{}*", text.chars().map(literal).collect::<String>())
}
