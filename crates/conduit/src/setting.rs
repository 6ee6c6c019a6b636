//! The choices that requests carry, spelled the same in JSON and on the command line.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::quantity::{self, unreadable};
use crate::{Error, HistoryLimit, Result, ScrubInterval, SnapshotSchedule};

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
        match text {
            "off" => Ok(Self::Off),
            "forever" => Ok(Self::Forever),
            _ => quantity::time(text)
                .map(Self::For)
                .map_err(|_| unreadable(text, "off, forever, or a length of time such as 12h, 30d, 8w, 6mo or 1y")),
        }
    }
}

impl fmt::Display for Keep {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Off => formatter.pad("off"),
            Self::Forever => formatter.pad("forever"),
            Self::For(time) => formatter.pad(&quantity::spell_time(*time)),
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
#[serde(try_from = "Spelled", into = "Spelled")]
#[non_exhaustive]
pub struct SettingChanges {
    /// How many devices hold the data: 1 to 3.
    pub copies: Option<u8>,
    /// How the data is compressed.
    pub compress: Option<Compression>,
    /// Which devices hold the data.
    pub tier: Option<Tier>,
    /// How long history is kept. Only on a directory.
    pub keep: Option<Keep>,
    /// Have a directory keep history as the one above it does, unless `keep` is given.
    pub inherit_keep: bool,
    /// Whether `fsync` waits. Only on the root.
    pub fsync: Option<Fsync>,
    /// The most room that history may take. Only on the root.
    pub history: Option<HistoryLimit>,
    /// When snapshots are taken, and which stay. Only on the root.
    pub snapshots: Option<SnapshotSchedule>,
    /// How often the volume scrubs in the background. Only on the root.
    pub scrub: Option<ScrubInterval>,
    /// Whether a directory's files are stored together, and read ahead as one. Only on a directory.
    pub preload: Option<bool>,
}

/// The changes in JSON, where `inherit` is one more word for `keep`. An older server refuses fields that it lacks.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Spelled {
    copies: Option<u8>,
    compress: Option<Compression>,
    tier: Option<Tier>,
    keep: Option<String>,
    fsync: Option<Fsync>,
    #[serde(skip_serializing_if = "Option::is_none")]
    history: Option<HistoryLimit>,
    #[serde(skip_serializing_if = "Option::is_none")]
    snapshots: Option<SnapshotSchedule>,
    #[serde(skip_serializing_if = "Option::is_none")]
    scrub: Option<ScrubInterval>,
    #[serde(skip_serializing_if = "Option::is_none")]
    preload: Option<String>,
}

impl From<SettingChanges> for Spelled {
    fn from(changes: SettingChanges) -> Self {
        let SettingChanges { copies, compress, tier, keep, inherit_keep, fsync, history, snapshots, scrub, preload } =
            changes;
        let keep = keep.map(String::from).or(inherit_keep.then(|| INHERIT.into()));
        let preload = preload.map(|is_on| if is_on { "on" } else { "off" }.into());
        Self { copies, compress, tier, keep, fsync, history, snapshots, scrub, preload }
    }
}

impl TryFrom<Spelled> for SettingChanges {
    type Error = Error;

    fn try_from(
        Spelled { copies, compress, tier, keep, fsync, history, snapshots, scrub, preload }: Spelled,
    ) -> Result<Self> {
        let mut changes = Self { copies, compress, tier, fsync, history, snapshots, scrub, ..Self::default() };
        changes.preload = preload.as_deref().map(on_or_off).transpose()?;
        keep.map_or(Ok(()), |keep| changes.assign_keep(&keep)).map(|()| changes)
    }
}

const INHERIT: &str = "inherit";

fn on_or_off(value: &str) -> Result<bool> {
    match value {
        "on" | "off" => Ok(value == "on"),
        _ => Err(unreadable(value, "on or off")),
    }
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
            Some(("keep", value)) => self.assign_keep(value)?,
            Some(("history", value)) => self.history = Some(value.parse()?),
            Some(("snapshots", value)) => self.snapshots = Some(value.parse()?),
            Some(("scrub", value)) => self.scrub = Some(value.parse()?),
            Some(("preload", value)) => self.preload = Some(on_or_off(value)?),
            Some(("fsync", value)) => self.fsync = Some(value.parse()?),
            _ => {
                let keys = "copies, compress, tier, keep, preload, history, snapshots, scrub or fsync";
                return Err(unreadable(assignment, &format!("KEY=VALUE with a key of {keys}")));
            }
        }
        Ok(())
    }

    fn assign_keep(&mut self, value: &str) -> Result<()> {
        self.keep = (value != INHERIT).then(|| value.parse()).transpose()?;
        self.inherit_keep = self.keep.is_none();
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
    fn settings_are_spelled_in_json_as_they_are_typed() {
        for (key, typed, spelled) in [
            ("keep", "inherit", "inherit"),
            ("keep", "6m", "6m"),
            ("keep", "6mo", "183d"),
            ("keep", "1y 2d", "367d"),
            ("history", "1.5g", "1536M"),
            ("history", "0", "0"),
            ("history", "100%", "100%"),
            ("snapshots", "monthly:12,hourly:24", "hourly:24,monthly:12"),
            ("snapshots", "off", "off"),
            ("scrub", "2 weeks", "14d"),
            ("preload", "on", "on"),
            ("preload", "off", "off"),
        ] {
            let mut changes = SettingChanges::default();
            changes.assign(&format!("{key}={typed}")).unwrap();
            let json = serde_json::to_value(&changes).unwrap();
            assert_eq!(json[key], spelled);
            assert_eq!(serde_json::from_value::<SettingChanges>(json).unwrap(), changes);
        }
    }

    #[test]
    fn bad_assignments_change_nothing() {
        let mut changes = SettingChanges::default();
        let bad = "copies=0 copies=4 compress=lz4 keep=-1d keep=-1mo keep=soon colour=red tier history=101% history= \
                   snapshots= snapshots=daily snapshots=daily:1,daily:2 snapshots=yearly:1 scrub=0s scrub=forever";
        for assignment in bad.split(' ') {
            assert!(changes.assign(assignment).is_err(), "{assignment}");
        }
        assert_eq!(changes, SettingChanges::default());
    }
}
