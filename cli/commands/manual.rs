//! `completions` and `manpages`, generated from the command definitions.

use std::io::{self, Write};
use std::path::Path;

use clap::CommandFactory;
use clap_mangen::Man;

use crate::arguments::Arguments;
use crate::arguments::mount_helper::MountHelper;
use crate::failure::{Failure, Result};
use crate::terminal::{output, readable};

pub fn completions(shell: clap_complete::Shell) -> Result {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "cameleon", &mut script);
    output::print(&script)
}

pub fn manpages(directory: &Path) -> Result {
    let mut root = Arguments::command().disable_help_subcommand(true);
    root.build();
    std::fs::create_dir_all(directory)
        .and_then(|()| write_pages(&root, "1", directory))
        .and_then(|()| write_pages(&MountHelper::command(), "8", directory))
        .map_err(|error| Failure::failed(format!("cannot write into {}: {error}", readable::path(directory))))
}

fn write_pages(command: &clap::Command, section: &str, directory: &Path) -> io::Result<()> {
    let man = Man::new(command.clone().after_help(None))
        .section(section)
        .source(concat!("cameleon ", env!("CARGO_PKG_VERSION")))
        .manual("Cameleonica");
    let mut page = Vec::new();
    man.render(&mut page)?;
    // Left to the generator, the examples would run together as one paragraph.
    writeln!(page, ".SH EXAMPLES")?;
    for line in command.get_after_help().map(ToString::to_string).unwrap_or_default().lines().skip(1) {
        let text = line.replace('\\', r"\e").replace('-', r"\-").replace('\'', r"\(aq");
        match text.strip_prefix("  ") {
            Some(example) => writeln!(page, ".EX\n{example}\n.EE")?,
            None if text.is_empty() => writeln!(page, ".PP")?,
            None => writeln!(page, "{text}")?,
        }
    }
    std::fs::write(directory.join(man.get_filename()), page)?;
    command.get_subcommands().try_for_each(|subcommand| write_pages(subcommand, section, directory))
}
