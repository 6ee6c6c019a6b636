//! The names that editors give to swap, lock, backup and temporary files.

/// What goes before and after a document's name.
const AFFIXES: [(&str, &str); 14] = [
    ("", "~"),
    ("", ".bak"),
    ("", ".old"),
    ("", ".orig"),
    ("", ".save"),
    ("", ".tmp"),
    ("", "___jb_old___"),
    ("", "___jb_tmp___"),
    ("#", "#"),
    (".#", ""),
    (".~lock.", "#"),
    (".", ".kate-swp"),
    (".", ".un~"),
    ("~$", ""),
];

/// What `mkstemp` makes of `XXXXXX`.
fn is_random(part: &[u8]) -> bool {
    part.len() == 6 && part.iter().all(u8::is_ascii_alphanumeric)
}

fn is_swap(suffix: &[u8]) -> bool {
    matches!(suffix, [b's', b'w', b'a'..=b'p' | b'x'] | b"swpx")
}

fn between<'a>(name: &'a [u8], before: &str, after: &str) -> Option<&'a [u8]> {
    name.strip_prefix(before.as_bytes())?.strip_suffix(after.as_bytes())
}

/// How the names start for which [`belongs_to`] holds.
pub fn prefixes(document: &[u8]) -> Vec<Vec<u8>> {
    let start = |(before, after): (&str, &str)| [before.as_bytes(), document, after.as_bytes()].concat();
    AFFIXES.into_iter().chain([(".", "."), ("", ".")]).map(start).collect()
}

/// Whether a name is that of such a file of this very document.
pub fn belongs_to(name: &[u8], document: &[u8]) -> bool {
    let suffix = |before| between(name, before, "")?.strip_prefix(document)?.strip_prefix(b".");
    let is_numbered = |suffix| between(suffix, "~", "~").is_some_and(|number| number.iter().all(u8::is_ascii_digit));
    // vim and rsync put no second dot before a name that starts with one.
    let hidden = suffix(".").or(suffix("").filter(|_| document.starts_with(b".")));
    AFFIXES.iter().any(|(before, after)| between(name, before, after) == Some(document))
        || hidden.is_some_and(|suffix| is_swap(suffix) || is_mixed(suffix))
        || suffix("").is_some_and(is_numbered)
}

/// Random, and no word such as `backup`.
fn is_mixed(part: &[u8]) -> bool {
    is_random(part) && !part.iter().all(u8::is_ascii_lowercase)
}

/// A person may choose such a name too, as `.env.prod01`. Only a short life tells them apart.
pub fn has_random_suffix(name: &[u8]) -> bool {
    name.rsplit(|byte| *byte == b'.').next().is_some_and(is_mixed)
}

/// Whether a name is an editor's, whatever the document. People choose names such as `notes.bak` too, so not those.
pub fn is_editor_file(name: &[u8]) -> bool {
    let affixes = [("", "~"), ("#", "#"), (".#", ""), (".~lock.", "#"), ("~$", ""), ("lu", ".tmp"), (".", ".kate-swp")];
    let hidden = name.strip_prefix(b".").filter(|rest| rest.contains(&b'.'));
    affixes.iter().any(|(before, after)| between(name, before, after).is_some())
        || name.ends_with(b"___jb_old___")
        || name.ends_with(b"___jb_tmp___")
        || between(name, ".goutputstream-", "").is_some_and(is_random)
        || between(name, "sed", "").is_some_and(is_mixed)
        || hidden
            .and_then(|rest| rest.rsplit(|byte| *byte == b'.').next())
            .is_some_and(|suffix| is_mixed(suffix) || is_swap(suffix))
}

/// Either of the two.
pub fn is_beside(name: &[u8], document: &[u8]) -> bool {
    is_editor_file(name) || belongs_to(name, document)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_document_s_files_are_told_from_their_neighbours() {
        for name in [".a.txt.swp", ".a.txt.swpx", "a.txt~", "a.txt.~12~", "#a.txt#", ".~lock.a.txt#", ".a.txt.Xy3zQp"] {
            let name = name.as_bytes();
            assert!(belongs_to(name, b"a.txt") && is_editor_file(name) && !belongs_to(name, b"a"));
            assert!(prefixes(b"a.txt").iter().any(|prefix| name.starts_with(prefix)));
        }
        assert!(belongs_to(b".env.swp", b".env") && belongs_to(b"a.txt.bak", b"a.txt"));
        for name in ["a.txt", "a.txt.gz", "a.txt.swp", ".a.txt.backup", "sediments", "#", ".config", "ba.txt.bak"] {
            assert!(!is_beside(name.as_bytes(), b"a.txt"), "{name}");
        }
    }
}
