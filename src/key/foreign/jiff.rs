//! The times of `jiff`.

use std::time::SystemTime;

use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::temporal::Pieces;
use jiff::{SignedDuration, Timestamp};

use super::{span_in, stored_as};
use crate::error::{Error, Result};
use crate::key::UnixMicros;

const NANOS: i32 = 1_000_000_000;

stored_as!(
    "jiff::Timestamp",
    Timestamp as (i64, u32),
    shown as SystemTime,
    // Before 1970 jiff counts the fraction backwards, and the encoding forwards.
    |time| match time.subsec_nanosecond() {
        nanos @ 0.. => (time.as_second(), nanos.cast_unsigned()),
        nanos => (time.as_second() - 1, (nanos + NANOS).cast_unsigned()),
    },
    |(seconds, nanos)| timestamp(i128::from(seconds) * i128::from(NANOS) + i128::from(nanos))
);
stored_as!(
    "jiff::Date",
    Date as (i16, i8, i8),
    |date| (date.year(), date.month(), date.day()),
    |(year, month, day)| Date::new(year, month, day).ok(),
    parsed by |text| civil(text).filter(|pieces| pieces.time().is_none()).map(|pieces| pieces.date())
);
stored_as!(
    "jiff::Time",
    Time as (i8, i8, i8, i32),
    |time| (time.hour(), time.minute(), time.second(), time.subsec_nanosecond()),
    |(hour, minute, second, nanos)| Time::new(hour, minute, second, nanos).ok(),
    parsed by |text| text.parse().ok().filter(|_| !text.contains(['-', '+', '[', 'T', 't', ' ']))
);
stored_as!(
    "jiff::DateTime",
    DateTime as (Date, Time),
    |both| (both.date(), both.time()),
    |(date, time)| Some(DateTime::from_parts(date, time)),
    parsed by |text| civil(text).map(|pieces| pieces.date().to_datetime(pieces.time().unwrap_or(Time::MIN)))
);
// Both parts have the sign of the whole, so they sort as it does.
stored_as!(
    "jiff::SignedDuration",
    SignedDuration as (i64, i32),
    |span| (span.as_secs(), span.subsec_nanos()),
    |(seconds, nanos)| {
        (nanos.unsigned_abs() < NANOS.cast_unsigned()).then(|| SignedDuration::new(seconds, nanos))
    },
    parsed by |text| span_in(text).map(|(seconds, nanos)| SignedDuration::new(seconds, nanos))
);

/// A date, perhaps with a time, and nothing more. The types' own parsers drop what they cannot hold.
fn civil(text: &str) -> Option<Pieces<'_>> {
    let pieces = Pieces::parse(text).ok()?;
    (pieces.offset().is_none() && pieces.time_zone_annotation().is_none()).then_some(pieces)
}

fn timestamp(nanos: i128) -> Option<Timestamp> {
    Timestamp::from_nanosecond(nanos).ok()
}

impl From<Timestamp> for UnixMicros {
    fn from(time: Timestamp) -> Self {
        Self::from_nanos(time.as_nanosecond())
    }
}

impl TryFrom<UnixMicros> for Timestamp {
    type Error = Error;

    fn try_from(time: UnixMicros) -> Result<Self> {
        timestamp(i128::from(time.get()) * 1000).ok_or_else(|| time.out_of_range("jiff::Timestamp"))
    }
}
