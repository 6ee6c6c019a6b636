//! A tar archive that looks like a source tree: many small text files, a few large, in nested directories.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use anyhow::Result;
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use tar::{Builder, EntryType, Header};

use super::{log_normal, seeded};

/// The one name at the archive's top.
pub const TOP: &str = "tree";

const ENTRIES_PER_DIRECTORY: usize = 15;
const SYLLABLES: &str = "a an ar buf c con d de e en er f get i in io k l lo m ma n o on p \
    port q r re s set st t ter to u un v w x y z";
/// Each `@` becomes a name, and each `#` a number.
const LINES: [&str; 12] = [
    "\t@ = @(@, @);\n",
    "\tif (@->@ < #)\n\t\treturn -@;\n",
    "\t\t@->@ = @;\n",
    "\tfor (i = 0; i < @; i++)\n\t\t@(@, i);\n",
    "}\n\nstatic int @(struct @ *@)\n{\n",
    "\t/* Check that the @ is @ before it is used. */\n",
    "\tstruct @ *@;\n",
    "\tif (!@)\n\t\tgoto out;\n\n",
    "\t@(&@->@);\n",
    "\tunsigned long @ = #;\n",
    "\t\tbreak;\n\tcase @:\n",
    "\treturn 0;\n",
];

/// Writes an archive of that many entries, whose files hold `content_bytes` in all.
pub fn write_archive(path: &Path, entries: usize, content_bytes: u64) -> Result<()> {
    let random = &mut seeded(1);
    let syllables = Vec::from_iter(SYLLABLES.split_whitespace());
    let mut word = || -> String {
        let len = random.random_range(2..7);
        (0..len).filter_map(|_| syllables.choose(random).copied()).collect()
    };
    let words = Vec::from_iter((0..5000).map(|_| word()));
    let is_directory = |entry: usize| entry.is_multiple_of(ENTRIES_PER_DIRECTORY);
    let weight = |entry| if is_directory(entry) { 0.0 } else { log_normal(random, 1.0, 1.4) };
    let weights = Vec::from_iter((0..entries).map(weight));
    let bytes_per_weight = content_bytes as f64 / weights.iter().sum::<f64>();

    let (mut archive, mut directory) = (Builder::new(BufWriter::new(File::create(path)?)), vec![]);
    for (entry, weight) in weights.into_iter().enumerate() {
        let name = format!("{}{entry}", words[entry % words.len()]);
        let content = text(random, &words, (weight * bytes_per_weight) as usize);
        let mut header = Header::new_gnu();
        header.set_size(content.len() as u64);
        header.set_mtime(1_700_000_000 + entry as u64);
        header.set_uid(rustix::process::getuid().as_raw().into());
        header.set_gid(rustix::process::getgid().as_raw().into());
        let path = if is_directory(entry) {
            directory.truncate(random.random_range(1..5));
            directory.push(if entry == 0 { TOP.to_owned() } else { name });
            header.set_entry_type(EntryType::Directory);
            header.set_mode(0o755);
            directory.join("/")
        } else {
            header.set_mode(0o644);
            format!("{}/{name}.c", directory.join("/"))
        };
        archive.append_data(&mut header, path, content.as_bytes())?;
    }
    Ok(archive.into_inner()?.into_inner()?.sync_all()?)
}

/// As in real code, each file has its own names, and uses a few of them most.
fn text(random: &mut StdRng, words: &[String], len: usize) -> String {
    let names = Vec::from_iter((0..20 + len / 200).filter_map(|_| words.choose(random)));
    let mut text = String::with_capacity(len + 200);
    while text.len() < len {
        for letter in LINES[random.random_range(0..LINES.len())].chars() {
            match letter {
                '@' => text += names[(names.len() as f64).powf(random.random()) as usize - 1],
                '#' => text += &random.random_range(0..300).to_string(),
                letter => text.push(letter),
            }
        }
    }
    text.truncate(len);
    text
}
