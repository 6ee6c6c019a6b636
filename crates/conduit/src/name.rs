//! Names and paths, which are bytes, and how they become text.

use std::ffi::OsStr;
use std::fmt::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A name or a path. In JSON it is a string, or `{"hex": "…"}` if it is not UTF-8. It displays [`Escaped`].
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(pub Vec<u8>);

impl Name {
    /// The bytes as a path.
    pub fn as_path(&self) -> &Path {
        Path::new(OsStr::from_bytes(&self.0))
    }
}

impl From<Vec<u8>> for Name {
    fn from(bytes: Vec<u8>) -> Self {
        Self(bytes)
    }
}

impl From<&Path> for Name {
    fn from(path: &Path) -> Self {
        Self(path.as_os_str().as_bytes().to_vec())
    }
}

impl fmt::Display for Name {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        Escaped(&self.0).fmt(formatter)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(untagged, expecting = "a name must be a string, or {\"hex\": \"…\"}")]
enum Spelling {
    Text(String),
    Bytes { hex: String },
}

impl Serialize for Name {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match str::from_utf8(&self.0) {
            Ok(text) => serializer.serialize_str(text),
            Err(_) => {
                Spelling::Bytes { hex: self.0.iter().map(|byte| format!("{byte:02x}")).collect() }.serialize(serializer)
            }
        }
    }
}

impl<'de> Deserialize<'de> for Name {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Spelling::deserialize(deserializer)? {
            Spelling::Text(text) => Ok(Self(text.into_bytes())),
            Spelling::Bytes { hex } => {
                from_hex(&hex).map(Self).ok_or_else(|| D::Error::custom("\"hex\" must hold two hex digits per byte"))
            }
        }
    }
}

fn from_hex(hex: &str) -> Option<Vec<u8>> {
    let digit = |byte: Option<&u8>| char::from(*byte?).to_digit(16);
    hex.as_bytes().chunks(2).map(|pair| Some((digit(pair.first())? * 16 + digit(pair.get(1))?) as u8)).collect()
}

/// Displays bytes so that a terminal takes none of them as a command, and no two names look the same.
///
/// ```
/// # use cameleon_conduit::Escaped;
/// assert_eq!(Escaped(b"caf\xe9\n\x1b[2J").to_string(), r"caf\xe9\n\x1b[2J");
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Escaped<'a>(pub &'a [u8]);

impl<'a> Escaped<'a> {
    /// Escapes a path.
    pub fn path(path: &'a Path) -> Self {
        Self(path.as_os_str().as_bytes())
    }
}

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::with_capacity(self.0.len());
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                match character {
                    '\\' | '\n' | '\r' | '\t' => text.extend(character.escape_default()),
                    _ if character.is_ascii_control() => write!(text, "\\x{:02x}", u32::from(character))?,
                    _ if character.is_control() || reorders_text(character) => text.extend(character.escape_unicode()),
                    _ => text.push(character),
                }
            }
            for byte in chunk.invalid() {
                write!(text, "\\x{byte:02x}")?;
            }
        }
        formatter.pad(&text)
    }
}

fn reorders_text(character: char) -> bool {
    matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn any_bytes_cross_json_and_print_harmlessly(bytes: Vec<u8>) {
            let name = Name(bytes);
            prop_assert!(!name.to_string().contains(char::is_control));
            prop_assert_eq!(serde_json::from_str::<Name>(&serde_json::to_string(&name)?)?, name);
        }
    }

    #[test]
    fn bad_hex_is_refused() {
        for json in [r#"{"hex":"f"}"#, r#"{"hex":"+f"}"#, r#"{"hex":"é"}"#, "7"] {
            assert!(serde_json::from_str::<Name>(json).is_err(), "{json}");
        }
    }
}
