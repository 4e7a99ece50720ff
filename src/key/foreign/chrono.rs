//! The times of `chrono`. A leap second is a fraction of a billion nanoseconds or more, and is kept.

use std::time::SystemTime;

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike, Utc};

use super::{span_in, stored_as};
use crate::error::{Error, Result};
use crate::key::UnixMicros;

stored_as!(
    "chrono::DateTime<Utc>",
    DateTime<Utc> as (i64, u32),
    shown as SystemTime,
    |time| (time.timestamp(), time.timestamp_subsec_nanos()),
    |(seconds, nanos)| {
        Some(DateTime::from_timestamp(seconds, 0)?.naive_utc().with_nanosecond(nanos)?.and_utc())
    }
);
stored_as!(
    "chrono::NaiveDate",
    NaiveDate as (i32, u8, u8),
    |date| (date.year(), date.month() as u8, date.day() as u8),
    |(year, month, day)| NaiveDate::from_ymd_opt(year, month.into(), day.into()),
    parsed by |text| text.parse().ok()
);
stored_as!(
    "chrono::NaiveTime",
    NaiveTime as (u8, u8, u8, u32),
    |time| (time.hour() as u8, time.minute() as u8, time.second() as u8, time.nanosecond()),
    |(hour, minute, second, nanos)| {
        NaiveTime::from_hms_opt(hour.into(), minute.into(), second.into())?.with_nanosecond(nanos)
    },
    parsed by |text| text.parse().ok()
);
stored_as!(
    "chrono::NaiveDateTime",
    NaiveDateTime as (NaiveDate, NaiveTime),
    |both| (both.date(), both.time()),
    |(date, time)| Some(date.and_time(time)),
    parsed by |text| text.parse().or_else(|_| text.parse::<NaiveDate>().map(NaiveDateTime::from)).ok()
);
// Both parts have the sign of the whole, so they sort as it does.
stored_as!(
    "chrono::TimeDelta",
    TimeDelta as (i64, i32),
    |span| (span.num_seconds(), span.subsec_nanos()),
    span,
    parsed by |text| span(span_in(text)?)
);

fn span((seconds, nanos): (i64, i32)) -> Option<TimeDelta> {
    TimeDelta::try_seconds(seconds)?.checked_add(&TimeDelta::nanoseconds(nanos.into()))
}

impl From<DateTime<Utc>> for UnixMicros {
    fn from(time: DateTime<Utc>) -> Self {
        // A leap second stays before the next second, as it does in chrono's order.
        let nanos = time.timestamp_subsec_nanos().min(999_999_999);
        Self::from_nanos(i128::from(time.timestamp()) * 1_000_000_000 + i128::from(nanos))
    }
}

impl TryFrom<UnixMicros> for DateTime<Utc> {
    type Error = Error;

    fn try_from(time: UnixMicros) -> Result<Self> {
        Self::from_timestamp_micros(time.get()).ok_or_else(|| time.out_of_range("chrono::DateTime"))
    }
}
