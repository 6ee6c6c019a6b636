//! What to tell someone whose files have lost data, and how to be rid of the report.

use cameleon_conduit::Name;

use crate::terminal::readable::{self, count};

/// The files with data that no copy holds.
pub struct Damage<'a> {
    pub files: &'a [Name],
    /// Those of them that are deleted, or whole at present.
    pub only_past: &'a [Name],
    /// The snapshots that hold a damaged version.
    pub snapshots: &'a [String],
}

impl Damage<'_> {
    /// One line for each file, behind `label`.
    pub fn listing(&self, label: &str) -> String {
        let remark = |file| if self.only_past.contains(file) { "  (only in the past)" } else { "" };
        self.files.iter().map(|file| format!("{label}  {file}{}\n", remark(file))).collect()
    }

    /// Deleting a file is not enough, since history and snapshots keep its data. `mount` is a word for a shell.
    pub fn advice(&self, mount: &str) -> String {
        let files = count(self.files.len() as u64, "file has", "files have");
        let mut steps = Vec::new();
        let finding = if self.only_past.len() == self.files.len() {
            format!("{files} data with no good copy, but only in the past: the present files are whole")
        } else {
            steps.push(
                "revert each damaged file to a version that reads, restore it from a backup, or delete it".into(),
            );
            format!("{files} data with no good copy")
        };
        steps.extend(self.snapshots.iter().map(|name| {
            let name = readable::shell_text(name.as_bytes());
            format!("`cameleon snapshot {mount} --delete={name}`, since that snapshot holds a damaged version")
        }));
        steps.push(format!("`cameleon gc {mount} --before now`, which drops all history but for snapshots"));
        format!(
            "{finding}. To clear this report:\n  {}\nIn an encrypted volume, `cameleon wipe` of each file clears it too. That \
             keeps the other files' history and the snapshots, but destroys every version of the file, the present one too.",
            steps.join("\n  ")
        )
    }
}
