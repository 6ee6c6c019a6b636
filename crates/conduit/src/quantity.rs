//! Sizes and lengths of time as people type them.

use std::time::Duration;

use jiff::{Span, SpanRelativeTo, Unit};

use crate::{Error, Escaped};

const DAY_SECONDS: u64 = 24 * 60 * 60;
const UNITS: &str = "kmgtpe";

/// Reads `4096`, `512M`, `2GiB` or `1.5t` as bytes: powers of 1024, in any letter case.
pub fn size(text: &str) -> Result<u64, String> {
    let unreadable = || "give a number with an optional unit, such as 4096, 512M, 2GiB or 1.5T".to_owned();
    let text = text.trim().to_ascii_lowercase();
    let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let shift = match unit.trim_start().split_at_checked(1) {
        None if unit.is_empty() => 0,
        Some(("b", "")) => 0,
        Some((prefix, "" | "b" | "ib")) => 10 * (UNITS.find(prefix).ok_or_else(unreadable)? + 1),
        _ => return Err(unreadable()),
    };
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if shift == 0 && fraction.bytes().any(|digit| digit != b'0') {
        return Err("a size without a unit is a whole number of bytes".into());
    }
    if whole.len() + fraction.len() > 30 {
        return Err("that has too many digits".into());
    }
    let digits: u128 = format!("{whole}{fraction}").parse().map_err(|_| unreadable())?;
    let bytes = digits.checked_mul(1 << shift).map(|scaled| scaled / 10_u128.pow(fraction.len() as u32));
    let bytes = bytes.and_then(|bytes| i64::try_from(bytes).ok()).map(i64::unsigned_abs);
    bytes.ok_or_else(|| "a size must be less than 8 EiB".into())
}

/// In the largest unit that loses nothing.
pub(crate) fn spell_size(bytes: u64) -> String {
    match (bytes.trailing_zeros() as usize / 10).checked_sub(1).filter(|_| bytes > 0) {
        Some(unit) => format!("{}{}", bytes >> (10 * (unit + 1)), UNITS[unit..=unit].to_uppercase()),
        None => bytes.to_string(),
    }
}

/// Reads `90m`, `30d`, `6mo`, `1y` or `6 months`. Twelve months are 365 days, and fewer round up to whole days.
pub fn time(text: &str) -> Result<Duration, String> {
    let read = || {
        let span = text.trim().parse::<Span>().ok().filter(|span| !span.is_negative())?;
        let months = u64::try_from(12 * i64::from(span.get_years()) + i64::from(span.get_months())).ok()?;
        let rest = span.years(0).months(0).total((Unit::Second, SpanRelativeTo::days_are_24_hours())).ok()?;
        Some(Duration::from_secs((months * 365).div_ceil(12) * DAY_SECONDS + rest as u64))
    };
    read().ok_or_else(|| "give a length of time, such as 90m, 12h, 30d, 8w, 6mo or 1y".into())
}

/// A number and its unit, such as `hour`, that lose nothing.
pub fn in_largest_unit(time: Duration) -> (u64, &'static str) {
    let (seconds, units) = (time.as_secs(), [(DAY_SECONDS, "day"), (60 * 60, "hour"), (60, "minute")]);
    let (length, unit) = units.into_iter().find(|(length, _)| seconds % length == 0).unwrap_or((1, "second"));
    (seconds / length, unit)
}

pub(crate) fn spell_time(time: Duration) -> String {
    let (number, unit) = in_largest_unit(time);
    format!("{number}{}", &unit[..1])
}

pub(crate) fn unreadable(text: &str, wanted: &str) -> Error {
    Error::malformed(format!("\"{}\" is not {wanted}", Escaped(text.as_bytes())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_is_a_power_of_1024() {
        for (text, bytes) in [
            ("4096", 4096),
            ("4096B", 4096),
            ("512M", 512 << 20),
            ("512 mb", 512 << 20),
            ("2G", 2 << 30),
            ("2GiB", 2 << 30),
            ("1.5t", 3 << 39),
            (".5K", 512),
            ("7E", 7 << 60),
        ] {
            assert_eq!(size(text), Ok(bytes), "{text}");
        }
    }

    #[test]
    fn anything_else_is_refused() {
        let endless = "9".repeat(50);
        for text in ["", "G", ".", "-1", "1,5G", "1.2.3M", "1.5", "2X", "2Gi", "1e9", "2é", "8E", &endless] {
            assert!(size(text).is_err(), "{text}");
        }
    }
}
