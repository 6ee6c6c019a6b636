//! Sizes, times and names as people read them.

use std::fmt::Display;
use std::path::Path;

use cameleon_conduit::Escaped;
use jiff::Timestamp;
use jiff::tz::TimeZone;

/// Such as `1.50 GiB`.
pub fn size(bytes: u64) -> String {
    indicatif::HumanBytes(bytes).to_string()
}

/// Such as `1 file` or `12,000 files`.
pub fn count(number: u64, singular: &str, plural: &str) -> String {
    format!("{} {}", indicatif::HumanCount(number), if number == 1 { singular } else { plural })
}

/// Local time, in a form that reads back as a point: with its offset where the clocks show it twice.
pub fn time(time: Timestamp) -> String {
    let local = time.to_zoned_datetime(TimeZone::system());
    let is_ambiguous = local.time_zone().to_ambiguous_timestamp(local.datetime()).is_ambiguous();
    local.strftime(if is_ambiguous { "%Y-%m-%d %H:%M:%S%:z" } else { "%Y-%m-%d %H:%M:%S" }).to_string()
}

/// Such as `5m ago`, in the largest whole unit.
pub fn age(time: Timestamp, now: Timestamp) -> String {
    let seconds = now.as_second().saturating_sub(time.as_second());
    let unit = [(86_400, 'd'), (3600, 'h'), (60, 'm'), (1, 's')].into_iter().find(|(length, _)| seconds >= *length);
    unit.map_or_else(|| "just now".into(), |(length, unit)| format!("{}{unit} ago", seconds / length))
}

pub fn list(items: impl IntoIterator<Item: Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

pub fn name(name: &str) -> Escaped<'_> {
    Escaped(name.as_bytes())
}

pub fn path(path: &Path) -> Escaped<'_> {
    Escaped::path(path)
}

/// A path as one word that can be pasted into a shell.
pub fn shell_word(path: &Path) -> String {
    let bytes = path.as_os_str().as_encoded_bytes();
    shell_text(&[if bytes.starts_with(b"-") { &b"./"[..] } else { b"" }, bytes].concat())
}

/// Any bytes, quoted for a shell.
pub fn shell_text(bytes: &[u8]) -> String {
    match str::from_utf8(bytes).ok().filter(|text| name(text).to_string() == *text) {
        Some(text) if text.chars().all(|c| c.is_alphanumeric() || "/._-+,:@".contains(c)) => text.into(),
        Some(text) => format!("'{}'", text.replace('\'', r"'\''")),
        None => format!("$'{}'", bytes.escape_ascii()),
    }
}

/// Whether a terminal would take it as a command. Tabs and newlines are only layout.
pub fn is_control(character: char) -> bool {
    !matches!(character, '\t' | '\n' | ' '..='~') && escaped(character).starts_with('\\')
}

/// Escapes control codes, and leaves tabs, newlines and backslashes.
pub fn without_controls(text: &str) -> String {
    replace_controls(text, escaped)
}

/// JSON need only escape the codes below 32, but a terminal obeys others too.
pub fn json_without_controls(json: &str) -> String {
    replace_controls(json, |character| format!("\\u{:04x}", u32::from(character)))
}

fn replace_controls(text: &str, spell: impl Fn(char) -> String) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if is_control(character) { safe += &spell(character) } else { safe.push(character) }
    }
    safe
}

fn escaped(character: char) -> String {
    name(character.encode_utf8(&mut [0; 4])).to_string()
}

#[cfg(test)]
mod tests {
    use std::ffi::OsStr;
    use std::os::unix::ffi::OsStrExt;
    use std::process::Command;

    use super::*;

    #[test]
    fn a_shell_reads_a_quoted_path_back() {
        for bytes in [&b"plain/f.txt"[..], b"it's $HOME", b"a\\b", b"caf\xe9\n\x1b[2J'\"", "é ?*".as_bytes()] {
            let word = shell_word(Path::new(OsStr::from_bytes(bytes)));
            assert!(!word.contains(char::is_control), "{word}");
            let echoed = Command::new("bash").args(["-c", &format!("printf %s {word}")]).output().unwrap();
            assert_eq!(echoed.stdout, bytes, "{word}");
        }
    }

    #[test]
    fn ages_use_the_largest_whole_unit() {
        let ago = |seconds| age(Timestamp::UNIX_EPOCH, Timestamp::from_second(seconds).unwrap());
        assert_eq!(
            [-5, 0, 59, 60, 7199, 200_000].map(ago),
            ["just now", "just now", "59s ago", "1m ago", "1h ago", "2d ago"]
        );
    }
}
