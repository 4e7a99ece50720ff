//! A time that is small enough to be a value.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::CustomKey;
use super::scalar::nanos_since_epoch;
use crate::error::{Error, ErrorKind, Result};

/// A time as whole microseconds since 1970, which fits the 8 bytes of a [`Value`](crate::Value).
///
/// It converts from `SystemTime`, and with their features from `jiff::Timestamp` and
/// `chrono::DateTime<Utc>`, rounding down to the microsecond. The range is 292,000 years either way.
/// Only a `SystemTime` can be outside it, and becomes [`MIN`](Self::MIN) or [`MAX`](Self::MAX).
/// Converting back fails if the other type cannot hold the time.
///
/// ```
/// use std::time::{Duration, SystemTime};
/// use fusion_index::{FusionIndex, Options, SecondaryIndex, UnixMicros};
///
/// let (now, hour) = (SystemTime::now(), Duration::from_secs(3600));
/// let expiries = FusionIndex::<String, u64, UnixMicros>::in_memory(Options::default())?;
/// expiries.insert("ada".to_owned(), 1, (now - hour).into())?;
/// expiries.insert("bob".to_owned(), 2, (now + hour).into())?;
///
/// let expired = expiries.snapshot().below(.., now.into())?.collect::<Result<Vec<_>, _>>()?;
/// assert!(expired.len() == 1 && SystemTime::try_from(expired[0].value)? < now);
/// # Ok::<(), fusion_index::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct UnixMicros(i64);

impl UnixMicros {
    /// The earliest time.
    pub const MIN: Self = Self(i64::MIN);

    /// The latest time, which can stand for "never".
    pub const MAX: Self = Self(i64::MAX);

    /// The time this many microseconds after the start of 1970 in UTC, without leap seconds.
    pub const fn new(micros: i64) -> Self {
        Self(micros)
    }

    /// The inverse of [`new`](Self::new).
    pub const fn get(self) -> i64 {
        self.0
    }

    pub(super) fn from_nanos(nanos: i128) -> Self {
        Self(nanos.div_euclid(1000).clamp(i64::MIN.into(), i64::MAX.into()) as i64)
    }

    pub(super) fn out_of_range(self, of: &str) -> Error {
        let message = format!("{} microseconds since 1970 is outside the range of {of}", self.0);
        Error::new(ErrorKind::InvalidInput, message)
    }
}

impl CustomKey for UnixMicros {
    const NAME: &'static str = "UnixMicros";
    type Repr = i64;

    #[cfg(feature = "host")]
    fn from_filter_text(text: &str) -> Option<Self> {
        instant_in(text).filter(|nanos| nanos % 1000 == 0).map(Self::from_nanos)
    }

    fn to_repr(&self) -> i64 {
        self.0
    }

    fn from_repr(micros: i64) -> Option<Self> {
        Some(Self(micros))
    }
}

impl From<SystemTime> for UnixMicros {
    fn from(time: SystemTime) -> Self {
        Self::from_nanos(nanos_since_epoch(time))
    }
}

impl TryFrom<UnixMicros> for SystemTime {
    type Error = Error;

    fn try_from(time: UnixMicros) -> Result<Self> {
        let (epoch, span) = (Self::UNIX_EPOCH, Duration::from_micros(time.0.unsigned_abs()));
        let converted = if time.0 < 0 { epoch.checked_sub(span) } else { epoch.checked_add(span) };
        converted.ok_or_else(|| time.out_of_range("SystemTime"))
    }
}

/// The nanoseconds in a number of seconds such as `-1.5`, if they are whole.
#[cfg(any(feature = "host", feature = "cli", feature = "jiff", feature = "chrono"))]
pub(crate) fn nanos_in(seconds: &str) -> Option<i128> {
    let (whole, fraction) = seconds.split_once('.').unwrap_or((seconds, ""));
    if !whole.ends_with(|last: char| last.is_ascii_digit()) || fraction.len() > 9 {
        return None;
    }
    format!("{whole}{fraction:0<9}").parse().ok()
}

/// The nanoseconds from 1970 to an RFC 3339 time. One without an offset is in UTC.
#[cfg(any(feature = "host", feature = "cli"))]
pub(crate) fn instant_in(text: &str) -> Option<i128> {
    use jiff::{Timestamp, civil::DateTime, tz::Offset};

    // The calendar would also take bare digits for a date, and ignore a named zone.
    if !text.contains('-') || text.contains('[') {
        return None;
    }
    let in_utc = |_| Offset::UTC.to_timestamp(text.parse::<DateTime>()?);
    text.parse().or_else(in_utc).ok().map(Timestamp::as_nanosecond)
}
