//! Every route and spelling gives the same passphrase.

use std::ffi::OsStr;
use std::path::Path;
use std::{fs, io};

use cameleon_crypto::{Error, Passphrase};
use proptest::prelude::*;
use tempfile::NamedTempFile;

use crate::{assert_fails, phrase};

/// With spaces at both ends, a surrogate pair, and letters whose UTF-16 holds a line feed's byte.
const COMPOSED: &str = " caf\u{e9} \u{1f98e} \u{a05}\u{10a} ";
const DECOMPOSED: &str = " cafe\u{301} \u{1f98e} \u{a05}C\u{307} ";

fn encodings(text: &str) -> [Vec<u8>; 4] {
    let marked = format!("\u{feff}{text}");
    let utf16 = |order: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(order).collect();
    [text.into(), marked.clone().into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
}

fn from_command(command: &str) -> cameleon_crypto::Result<Passphrase> {
    Passphrase::from_command(OsStr::new(command))
}

#[test]
fn every_spelling_by_every_route_is_one_passphrase() {
    let file = NamedTempFile::new().unwrap();
    for text in [COMPOSED, DECOMPOSED] {
        for ending in ["", "\n", "\r\n", "\r", "\n\n", "\r\nanother line\r\n"] {
            for bytes in encodings(&format!("{text}{ending}")) {
                fs::write(&file, &bytes).unwrap();
                let routes = [
                    Passphrase::from_text(&bytes),
                    Passphrase::from_file(file.path()),
                    from_command(&format!("cat '{}'", file.path().display())),
                ];
                for passphrase in routes {
                    assert_eq!(passphrase.unwrap().expose(), COMPOSED.as_bytes(), "{bytes:?}");
                }
            }
        }
    }
}

#[test]
fn a_stream_loses_exactly_one_line() {
    for line in encodings("old\r\n") {
        let bytes = [&line[..], b"new\nrest"].concat();
        let mut stream = &bytes[..];
        assert_eq!(Passphrase::from_reader(&mut stream).unwrap(), phrase("old"));
        assert_eq!(Passphrase::from_reader(&mut stream).unwrap(), phrase("new"));
        assert_eq!(stream, b"rest");
    }
}

#[test]
fn what_is_empty_endless_or_no_text_is_refused() {
    for bytes in ["", "\n", "\r\n", "\nsecond"].into_iter().flat_map(encodings) {
        assert_fails!(Passphrase::from_text(&bytes), Error::EmptyPassphrase);
    }
    let (latin1, unmarked, utf32) = (b"caf\xe9", b"a\0b\0", b"\xff\xfe\0\0a\0\0\0");
    for bytes in [&latin1[..], unmarked, utf32, b"\xff\xfea", b"\xff\xfe\0\xd8"] {
        assert_fails!(Passphrase::from_text(bytes), Error::NotText);
    }
    for bytes in encodings(&"x".repeat(4096)) {
        assert_eq!(Passphrase::from_text(&bytes).unwrap().expose().len(), 4096);
    }
    assert_fails!(Passphrase::from_text(&[b'x'; 4097]), Error::PassphraseTooLong(_));
    assert_fails!(Passphrase::from_reader(io::repeat(b'x')), Error::PassphraseTooLong(_));
    for path in ["/", "/no/such/file"] {
        assert_fails!(Passphrase::from_file(Path::new(path)), Error::File { .. });
    }
}

#[test]
fn a_command_that_fails_gives_no_passphrase() {
    for command in ["echo secret; exit 3", "echo secret; kill -9 $$", "false", "yes secret"] {
        let error = from_command(command).unwrap_err();
        assert!(matches!(error, Error::CommandFailed(_)), "{command}: {error}");
        assert!(!error.to_string().contains("secret"));
    }
    assert_fails!(from_command("true"), Error::EmptyPassphrase);
    assert_eq!(from_command("echo secret; seq 50000").unwrap(), phrase("secret"));
}

#[test]
fn a_key_file_is_taken_byte_for_byte() {
    let file = NamedTempFile::new().unwrap();
    assert_fails!(Passphrase::from_keyfile(file.path()), Error::KeyFileSize(_));
    assert_fails!(Passphrase::from_keyfile(Path::new("/dev/zero")), Error::KeyFileSize(_));
    fs::write(&file, b"\xff\xfe\n\0raw\r\n").unwrap();
    assert_eq!(Passphrase::from_keyfile(file.path()).unwrap().expose(), b"\xff\xfe\n\0raw\r\n");
}

proptest! {
    #[test]
    fn any_text_is_the_same_in_every_encoding(text in "\\PC{1,40}") {
        let [first, rest @ ..] = encodings(&text).map(|bytes| Passphrase::from_text(&bytes).unwrap());
        prop_assert!(rest.iter().all(|other| *other == first));
        prop_assert_eq!(&Passphrase::from_text(first.expose()).unwrap(), &first);
    }
}

#[test]
fn every_single_slip_in_a_recovery_key_fails_its_check() {
    let (pool, _devices) = cameleon_pool::fake::pool(&[16 << 20], 1);
    let key = Passphrase::recovery_key(&pool);
    assert!(!key.is_mistyped_recovery_key() && key != Passphrase::recovery_key(&pool));
    let symbols = Vec::from_iter(key.expose().iter().copied().filter(|symbol| *symbol != b'-'));
    for place in 0..symbols.len() {
        let (before, after) = (&symbols[..place], &symbols[place + 1..]);
        let replaced = (b'0'..=b'Z').map(|other| [before, &[other], after].concat());
        let swapped = after.split_first().map(|(next, rest)| [before, &[*next, symbols[place]], rest].concat());
        for slip in replaced.chain(swapped).chain([[before, after].concat()]).filter(|slip| *slip != symbols) {
            assert!(Passphrase::from_text(&slip).unwrap().is_mistyped_recovery_key());
        }
    }
}

#[test]
fn a_recovery_key_survives_a_word_processor() {
    let (pool, _devices) = cameleon_pool::fake::pool(&[16 << 20], 1);
    let key = Passphrase::recovery_key(&pool);
    let joined_by = |separator| {
        Passphrase::from_text(str::from_utf8(key.expose()).unwrap().replace('-', separator).as_bytes()).unwrap()
    };
    for separator in ["\u{2011}", " \u{2013} ", "\u{2014}", "\u{2212}", "\u{a0}"] {
        assert!(joined_by(separator).is_recovery_key(), "{separator:?}");
    }
    assert!(!joined_by("é").is_recovery_key());
}
