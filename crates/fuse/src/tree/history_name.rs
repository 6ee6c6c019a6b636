//! Reads names such as `notes?rev=21`.

use cameleon_conduit::Point;
use cameleon_volume::{Revision, Timestamp};

/// A name with a point in history after it.
#[derive(Debug, PartialEq)]
pub(crate) struct HistoryName<'a> {
    /// Empty for the directory itself.
    pub base: &'a [u8],
    pub point: cameleon_volume::Point,
}

impl<'a> HistoryName<'a> {
    /// The last suffix counts, so that a file that is called `page?rev=3` has a history too.
    pub fn parse(name: &'a [u8]) -> Option<Self> {
        (0..name.len()).rev().filter(|&at| name[at] == b'?').find_map(|at| {
            let point = match str::from_utf8(&name[at + 1..]).ok()?.split_once('=')? {
                ("rev", number) => revision(number.as_bytes())?,
                ("snap", name) if !name.is_empty() => cameleon_volume::Point::Snapshot(name.into()),
                ("at", time) => stored_point(Point::parse_time(time).ok()?)?,
                _ => return None,
            };
            let base = &name[..at];
            Some(Self { base: if base == b"." { b"" } else { base }, point })
        })
    }

    /// Whether the name is one, or would be in another time zone or on another day.
    pub fn could_be(name: &'a [u8]) -> bool {
        let starts_a_date = |part: &[u8]| part.starts_with(b"?at=") && part[4].is_ascii_digit();
        Self::parse(name).is_some() || name.windows(5).any(starts_a_date)
    }
}

/// Reads plain digits as a revision.
pub(super) fn revision(digits: &[u8]) -> Option<cameleon_volume::Point> {
    let digits = str::from_utf8(digits).ok().filter(|digits| !digits.starts_with('+'))?;
    Some(cameleon_volume::Point::Revision(Revision(digits.parse().ok()?)))
}

/// The volume's form of a point. It has none for "now".
pub(crate) fn stored_point(point: Point) -> Option<cameleon_volume::Point> {
    use cameleon_volume::Point as Stored;
    match point {
        Point::Revision(number) => Some(Stored::Revision(Revision(number))),
        Point::Snapshot(name) => Some(Stored::Snapshot(name)),
        Point::Time(time) => Some(Stored::Time(Timestamp::from_nanos(time.as_nanosecond()))),
        Point::Now => None,
    }
}

#[cfg(test)]
mod tests {
    use cameleon_volume::Point::{Revision as AtRevision, Snapshot, Time};
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn each_suffix_gives_its_point() {
        for (name, base, point) in [
            (&b"f?rev=21"[..], &b"f"[..], AtRevision(Revision(21))),
            (b"page?rev=3?rev=9", b"page?rev=3", AtRevision(Revision(9))),
            (b"\xff?snap=why?", b"\xff", Snapshot("why?".into())),
            (b".?snap=a=b", b"", Snapshot("a=b".into())),
            (b"f?at=1970-01-01T00:01Z", b"f", Time(Timestamp { seconds: 60, nanos: 0 })),
        ] {
            assert_eq!(HistoryName::parse(name), Some(HistoryName { base, point }));
        }
    }

    #[test]
    fn other_names_are_ordinary() {
        let too_large = "f?rev=99999999999999999999";
        for name in ["f", "f?", "f?rev=", "f?rev=+1", "f?rev=1x", "f?snap=", "f?at=x", too_large] {
            assert_eq!(HistoryName::parse(name.as_bytes()), None, "{name}");
        }
    }

    proptest! {
        #[test]
        fn the_base_is_always_a_shorter_prefix(base: Vec<u8>, suffix in r"\?(rev|snap|at)=(\PC{0,9}|[-0-9:TZ ]{0,24}|[0-9]{1,20}[smhdy] ago)") {
            let name = [&base, suffix.as_bytes()].concat();
            if let Some(parsed) = HistoryName::parse(&name) {
                prop_assert!(name.starts_with(parsed.base) && parsed.base.len() < name.len());
            }
        }
    }
}
