//! Turning what a store or a user's function does wrong into the crate's errors.

use std::ops::{ControlFlow, RangeInclusive};
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::{BoxError, Host};
use crate::{Error, ErrorKind, Result};

/// Turns the error of a [`Host`] into the crate's.
pub(crate) trait HostResult<T> {
    /// The error reads "the store cannot `action` (advice): cause", and has the cause as its source.
    fn or_cannot<H: Host>(self, action: &str) -> Result<T>;
}

impl<T> HostResult<T> for Result<T, BoxError> {
    #[inline]
    fn or_cannot<H: Host>(self, action: &str) -> Result<T> {
        self.map_err(|cause| host_error(action, H::advice(&*cause), cause))
    }
}

#[cold]
fn host_error(action: &str, advice: Option<String>, cause: BoxError) -> Error {
    let advice = advice.map(|advice| format!(" ({advice})")).unwrap_or_default();
    Error::caused(ErrorKind::Host, format!("the store cannot {action}{advice}"), cause)
}

/// A [`Host::scan`] that stops at the first error of `visit`.
pub(crate) fn try_scan<H: Host>(
    host: &H,
    snapshot: &H::Snapshot,
    table: &H::Table,
    mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    until_error::<H>(
        |row| host.scan(snapshot, table, row),
        |key, value| visit(key, value).map(|()| true),
    )
}

/// Takes the key and the value of each row of a scan.
pub(crate) type VisitRow<'a> = &'a mut dyn FnMut(&[u8], &[u8]) -> ControlFlow<()>;

/// Runs any kind of `scan` for as long as `visit` returns `Ok(true)`.
pub(crate) fn until_error<H: Host>(
    scan: impl FnOnce(VisitRow<'_>) -> Result<(), BoxError>,
    mut visit: impl FnMut(&[u8], &[u8]) -> Result<bool>,
) -> Result<()> {
    let mut outcome = Ok(true);
    let scanned = scan(&mut |key, value| {
        outcome = visit(key, value);
        if matches!(outcome, Ok(true)) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    outcome.and(scanned.or_cannot::<H>("scan a table"))
}

/// Refuses `length` bytes of `what` unless the store allows that many.
#[inline]
pub(crate) fn check_length(
    length: usize,
    allowed: RangeInclusive<usize>,
    what: impl FnOnce() -> String,
) -> Result<()> {
    if allowed.contains(&length) {
        return Ok(());
    }
    let (least, most) = allowed.into_inner();
    let kind = if length > most { ErrorKind::TooLarge } else { ErrorKind::InvalidInput };
    let message = format!("{} is {length} bytes long; the store takes {least} to {most}", what());
    Err(Error::new(kind, message))
}

/// Runs code that is not ours and returns its panic as an error. Unwinding through an open
/// transaction would poison fjall's writer lock for good.
#[inline]
pub(crate) fn contain<T>(foreign: impl FnOnce() -> T) -> Result<T, BoxError> {
    catch_unwind(AssertUnwindSafe(foreign)).map_err(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| payload.downcast_ref::<&str>().copied());
        format!("panicked: {}", text.unwrap_or("no message")).into()
    })
}
