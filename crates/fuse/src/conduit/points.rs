//! Reads the points that a request names, and says why one names no revision.

use cameleon_conduit::{Error, ErrorCode, Point};
use cameleon_volume::{self as volume, View, Volume};
use jiff::tz::TimeZone;

use super::failure::Failure;
use crate::tree::stored_point;

/// Takes a name that no snapshot has for a time, if it is one.
pub(super) fn resolve(volume: &Volume, point: &mut Point) -> Result<(), Error> {
    point.resolve(|name| Ok(volume.snapshots().iter().any(|snapshot| snapshot.name == name)))
}

/// A volume at a point as a user gave it.
pub fn view_at(volume: &Volume, mut point: Point) -> Result<View, Error> {
    resolve(volume, &mut point)?;
    let Some(stored) = stored_point(point.clone()) else { return Ok(volume.present().clone()) };
    volume.view(&stored).map_err(|error| {
        let message = match &error {
            volume::Error::NoSuchSnapshot => {
                format!("{point}: {error}. Otherwise a point is a revision number or a time, such as {}", Point::TIMES)
            }
            volume::Error::FutureTime { asked, now } => {
                format!("{} is in the future; it is now {}", local(asked.seconds), local(now.seconds))
            }
            volume::Error::ExpiredRevision { horizon } => {
                // Rounded up, it works as a point.
                let Ok(start) = volume.history_since().map(|start| local(start.seconds.saturating_add(1))) else {
                    return Failure::from(error).0;
                };
                format!(
                    "that point is before {start}; only snapshots (`cameleon snapshot --list PATH`) are older than \
                     the history that is kept, which starts at revision {horizon}"
                )
            }
            _ => return Failure::from(error).0,
        };
        Error::new(ErrorCode::NoSuchPoint, message)
    })
}

/// With its offset, since the reader's zone may be another.
fn local(seconds: i64) -> String {
    let time = jiff::Timestamp::from_second(seconds).unwrap_or(jiff::Timestamp::MAX);
    time.to_zoned_datetime(TimeZone::system()).strftime("%Y-%m-%d %H:%M:%S%:z").to_string()
}
