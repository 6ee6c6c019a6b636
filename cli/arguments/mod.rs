//! The command line. Help, man pages and completions are all generated from these definitions.

pub mod access;
pub mod backup;
pub mod creation;
pub mod in_mount;
pub mod mount;
pub mod mount_helper;
pub mod pool;
pub mod undo;
pub mod volume;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Arg, CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::terminal::readable;

const OVERVIEW: &str = "\
Examples:
  cameleon mount --create --pool vault.img home ~/Vault
  cameleon log ~/Vault/notes.txt
  cameleon restore ~/Vault/notes.txt
  cameleon unmount ~/Vault

A POINT is a revision number, a snapshot name, or a time: 2026-12-19T10:00, 10:30, 'yesterday 17:00', monday, 1h.
A time is in your zone unless it has an offset; in a name such as 'f?at=TIME' it is in the zone of the mount's server.
A SIZE is in powers of 1024: 4096, 512M, 2G, 1.5T.

Exit codes: 0 done, 1 failed, 2 usage, 11 in use, 12 wrong passphrase, 13 damage remains, 14 conflict.";

/// An encrypted, continuously versioned filesystem
#[derive(Parser)]
#[command(name = "cameleon", bin_name = "cameleon", version, max_term_width = 110, after_help = OVERVIEW)]
#[command(arg_required_else_help = true)]
pub struct Arguments {
    /// Report as one JSON document on standard output
    #[arg(long, global = true, display_order = 900)]
    pub json: bool,

    #[command(subcommand)]
    pub command: Command,
}

impl Arguments {
    /// Parses a command line, taking `-o allow_other` for `--allow-other` and so on. Exits on a usage error.
    pub fn parse_with_mount_options(words: &[OsString]) -> Arguments {
        let arguments = Arguments::parse_words(words);
        let Command::Mount(mount) = &arguments.command else { return arguments };
        let long_forms = mount.options.iter().filter_map(|option| mount_helper::long_form(option));
        Arguments::parse_words(&with_options(words, long_forms.map(OsString::from)))
    }

    /// Where a volume's name may be missing, clap skips it before `--` or an option. So it is first taken as given.
    fn parse_words(words: &[OsString]) -> Arguments {
        let required = |word: Arg| if word.get_id() == "name" { word.default_value(None).required(true) } else { word };
        let named = |command: clap::Command| command.allow_missing_positional(false).mut_args(required);
        let matches = Arguments::command()
            .mut_subcommand("mount", named)
            .mut_subcommand("dump", named)
            .try_get_matches_from(words);
        matches.and_then(|matches| Arguments::from_arg_matches(&matches)).unwrap_or_else(|_| parse_or_exit(words))
    }
}

/// A usage error quotes the word at fault, and a `*` can make that any file's name.
pub fn parse_or_exit<T: Parser>(words: &[OsString]) -> T {
    T::try_parse_from(words).unwrap_or_else(|error| {
        let has_controls = words.iter().any(|word| word.to_string_lossy().contains(readable::is_control));
        if !(has_controls && error.use_stderr()) {
            error.exit();
        }
        let _ = io::stderr().write_all(readable::without_controls(&error.render().to_string()).as_bytes());
        std::process::exit(error.exit_code())
    })
}

/// A command line with more options, which go before any `--`.
pub fn with_options(words: &[OsString], options: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let (before, after) = words.split_at(words.iter().position(|word| word == "--").unwrap_or(words.len()));
    before.iter().cloned().chain(options).chain(after.iter().cloned()).collect()
}

#[derive(Subcommand)]
pub enum Command {
    Mount(mount::Mount),
    Unmount(mount::Unmount),
    /// Create, inspect and change a pool of devices
    #[command(subcommand, after_help = "Example:\n  cameleon pool status --pool a.img,b.img")]
    Pool(pool::Command),
    /// Create, list and destroy volumes, and change their passphrases
    #[command(subcommand, after_help = "Example:\n  cameleon volume list --pool vault.img")]
    Volume(volume::Command),
    Check(volume::Check),
    Dump(volume::Dump),
    Backup(backup::Backup),
    #[command(flatten)]
    InMount(in_mount::Command),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  cameleon completions fish > ~/.config/fish/completions/cameleon.fish")]
    Completions {
        /// The shell to complete for
        shell: clap_complete::Shell,
    },
    /// Write the man pages into a directory
    #[command(after_help = "Example:\n  cameleon manpages ~/.local/share/man/man1")]
    Manpages {
        /// Where they go; made if missing
        #[arg(value_name = "DIR")]
        directory: PathBuf,
    },
}

/// Parses a type from another crate, with its spellings offered in help and completions.
fn one_of<T>(words: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err = cameleon_conduit::Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(words).try_map(|word| word.parse())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_descendants(command: &clap::Command) -> Vec<&clap::Command> {
        std::iter::once(command).chain(command.get_subcommands().flat_map(with_descendants)).collect()
    }

    /// The words of the `cameleon` command in an example, as a shell would split them.
    fn words_of(example: &str) -> Vec<String> {
        let command = example[example.find("cameleon ").unwrap()..].split(['|', '>', '<']).next().unwrap();
        let split = |(index, part): (usize, &str)| match index % 2 {
            0 => part.split_whitespace().map(String::from).collect(),
            _ => vec![part.to_owned()],
        };
        command.split('\'').enumerate().flat_map(split).collect()
    }

    #[test]
    fn the_definitions_are_consistent() {
        Arguments::command().debug_assert();
    }

    #[test]
    fn every_command_has_an_example_that_parses() {
        let root = Arguments::command();
        for command in with_descendants(&root) {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            let commands = help.lines().take_while(|line| !line.contains("/etc/fstab") && *line != "Keys:");
            let examples: Vec<_> = commands.filter(|line| line.starts_with("  ")).collect();
            assert!(examples.iter().any(|line| line.contains(command.get_name())), "{} has none", command.get_name());
            for example in examples {
                if let Err(error) = Arguments::try_parse_from(words_of(example)) {
                    panic!("{example}\n{error}");
                }
            }
        }
    }
}
