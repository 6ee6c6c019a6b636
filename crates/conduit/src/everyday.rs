//! Times as people say them. Each is also a possible name of a snapshot, which wins.

use jiff::civil::{Date, DateTime, Time};
use jiff::{Span, Timestamp, ZonedDateTime};

use crate::{Error, Result};

const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

#[derive(Clone, Copy)]
pub(crate) enum Said {
    Instant(Timestamp),
    /// The start of that day.
    Day(Date),
    Local(DateTime),
}

/// `None` if the text is no such time.
pub(crate) fn read(text: &str, now: &ZonedDateTime) -> Option<Result<Said>> {
    let text = text.trim().to_lowercase();
    let before = |span: Span| now.checked_sub(span).ok().map(|then| Ok(Said::Instant(then.timestamp())));
    if text == "yesterday" {
        return before(Span::new().days(1));
    } else if let Some(time) = time_of_day(&text) {
        return Some(Ok(Said::Local(now.date().to_datetime(time))));
    } else if let Some(span) = text.parse().ok().filter(|_| text.starts_with(|first: char| first.is_ascii_digit())) {
        return before(span);
    }
    let (rest, is_last) = text.strip_prefix("last ").map_or((&*text, false), |rest| (rest, true));
    let (day, time) = match rest.split_once(' ') {
        Some((day, time)) => (day, Some(time_of_day(time.trim_start())?)),
        None => (rest, None),
    };
    let is_over = |date: &Date| *date < now.date() || (!is_last && time.is_none_or(|time| time <= now.time()));
    let date = match (day, WEEKDAYS.iter().position(|name| *name == day || name[..3] == *day)) {
        (_, Some(weekday)) => {
            let days = std::iter::successors(Some(now.date()), |date| date.yesterday().ok());
            Ok(days.filter(is_over).find(|date| date.weekday().to_monday_zero_offset() as usize == weekday)?)
        }
        _ if is_last => return None,
        ("today", _) => Ok(now.date()),
        ("yesterday", _) => Ok(now.date().yesterday().ok()?),
        _ => numeric_date(day)?,
    };
    Some(date.map(|date| time.map_or(Said::Day(date), |time| Said::Local(date.to_datetime(time)))))
}

fn numbers(text: &str, separators: &[char]) -> Option<Vec<i16>> {
    let number = |digits: &str| digits.parse().ok().filter(|_| digits.bytes().all(|byte| byte.is_ascii_digit()));
    text.split(separators).map(number).collect()
}

/// `9:05`, `17:00:30`, `5pm` or `5:30 pm`.
fn time_of_day(text: &str) -> Option<Time> {
    let half = [("am", 0), ("pm", 12)].into_iter().find_map(|(word, hours)| Some((text.strip_suffix(word)?, hours)));
    let (hour, minute, second) = match numbers(half.map_or(text, |(clock, _)| clock.trim_end()), &[':'])?[..] {
        [hour] if half.is_some() => (hour, 0, 0),
        [hour, minute] => (hour, minute, 0),
        [hour, minute, second] => (hour, minute, second),
        _ => return None,
    };
    let hour = half.map_or(Some(hour), |(_, hours)| (1..=12).contains(&hour).then_some(hour % 12 + hours))?;
    Time::new(hour.try_into().ok()?, minute.try_into().ok()?, second.try_into().ok()?, 0).ok()
}

/// `19.12.2026`, `12/19/2026` or `2026/12/19`. Countries disagree on whether the day or the month comes first.
fn numeric_date(text: &str) -> Option<Result<Date>> {
    let date = |year, month: i16, day: i16| Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok();
    match numbers(text, &['.', '/', '-'])?[..] {
        [year @ 1000..=9999, month, day] => date(year, month, day).map(Ok),
        [first, second, year @ 1000..=9999] => match (date(year, second, first), date(year, first, second)) {
            (Some(one), Some(other)) if one != other => {
                Some(Err(Error::malformed(format!("{text} is ambiguous; write {one} or {other}"))))
            }
            (one, other) => one.or(other).map(Ok),
        },
        _ => None,
    }
}
