//! The choices that requests carry, spelled the same in JSON and on the command line.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use jiff::{Span, SpanRelativeTo, Unit};
use serde::{Deserialize, Serialize};

use crate::{Error, Escaped, Result};

macro_rules! choice {
    ($(#[$attribute:meta])* $name:ident { $($variant:ident = $word:literal),+ }) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub enum $name {
            $(#[doc = concat!("`", $word, "`")] #[serde(rename = $word)] $variant),+
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                match text {
                    $($word => Ok(Self::$variant),)+
                    _ => Err(unreadable(text, &format!("one of {}", [$($word),+].join(", ")))),
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.pad(match self { $(Self::$variant => $word),+ })
            }
        }
    };
}

choice! {
    /// How file data is compressed.
    #[non_exhaustive]
    Compression { Off = "off", Snappy = "snappy", Zstd = "zstd" }
}
choice! {
    /// Which devices hold a file's data. `auto` unpins it.
    Tier { Fast = "fast", Slow = "slow", Auto = "auto" }
}
choice! {
    /// Whether `fsync` waits for the devices.
    Fsync { Durable = "durable", Ordered = "ordered" }
}
choice! {
    /// A kind of digest.
    #[non_exhaustive]
    Algorithm { Blake3 = "blake3", Sha256 = "sha256", Sha1 = "sha1" }
}

fn unreadable(text: &str, wanted: &str) -> Error {
    Error::malformed(format!("\"{}\" is not {wanted}", Escaped(text.as_bytes())))
}

/// How long history is kept: `off`, `forever`, or a length of time such as `30d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Keep {
    /// Only what snapshots hold.
    Off,
    /// For this long.
    For(Duration),
    /// Until space runs short.
    Forever,
}

impl FromStr for Keep {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let seconds = || text.parse::<Span>().ok()?.total((Unit::Second, SpanRelativeTo::days_are_24_hours())).ok();
        match text {
            "off" => Ok(Self::Off),
            "forever" => Ok(Self::Forever),
            _ => match seconds() {
                Some(seconds) if seconds >= 0.0 => Ok(Self::For(Duration::from_secs(seconds as u64))),
                _ => Err(unreadable(text, "off, forever, or a length of time such as 12h, 30d or 8w")),
            },
        }
    }
}

impl fmt::Display for Keep {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Off => formatter.pad("off"),
            Self::Forever => formatter.pad("forever"),
            Self::For(duration) => {
                let seconds = duration.as_secs();
                let units = [(86_400, 'd'), (3600, 'h'), (60, 'm')];
                let (length, unit) = units.into_iter().find(|(length, _)| seconds % length == 0).unwrap_or((1, 's'));
                formatter.pad(&format!("{}{unit}", seconds / length))
            }
        }
    }
}

impl TryFrom<String> for Keep {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl From<Keep> for String {
    fn from(keep: Keep) -> Self {
        keep.to_string()
    }
}

/// Settings to change. Those left as `None` stay as they are.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SettingChanges {
    /// How many devices hold the data: 1 to 3.
    pub copies: Option<u8>,
    /// How the data is compressed.
    pub compress: Option<Compression>,
    /// Which devices hold the data.
    pub tier: Option<Tier>,
    /// How long history is kept. Only on the root.
    pub keep: Option<Keep>,
    /// Whether `fsync` waits. Only on the root.
    pub fsync: Option<Fsync>,
}

impl SettingChanges {
    /// Adds one change, written `KEY=VALUE`.
    pub fn assign(&mut self, assignment: &str) -> Result<()> {
        match assignment.split_once('=') {
            Some(("copies", value)) => {
                let copies = value.parse().ok().filter(|copies| (1..=3).contains(copies));
                self.copies = Some(copies.ok_or_else(|| unreadable(value, "a number of copies from 1 to 3"))?);
            }
            Some(("compress", value)) => self.compress = Some(value.parse()?),
            Some(("tier", value)) => self.tier = Some(value.parse()?),
            Some(("keep", value)) => self.keep = Some(value.parse()?),
            Some(("fsync", value)) => self.fsync = Some(value.parse()?),
            _ => {
                return Err(unreadable(assignment, "KEY=VALUE with a key of copies, compress, tier, keep or fsync"));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_of_time_print_in_their_largest_whole_unit() {
        for (text, printed) in [("30d", "30d"), ("2w", "14d"), ("90m", "90m"), ("61s", "61s"), ("forever", "forever")] {
            assert_eq!(text.parse::<Keep>().unwrap().to_string(), printed);
        }
    }

    #[test]
    fn bad_assignments_change_nothing() {
        let mut changes = SettingChanges::default();
        for assignment in ["copies=0", "copies=4", "compress=lz4", "keep=-1d", "keep=soon", "colour=red", "tier"] {
            assert!(changes.assign(assignment).is_err(), "{assignment}");
        }
        assert_eq!(changes, SettingChanges::default());
    }
}
