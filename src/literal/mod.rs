//! Keys as text, for code that knows their type only at run time: messages, filters as text, the command.

pub(crate) mod datum;
pub(crate) mod display;
pub(crate) mod scalar;

use std::fmt;

/// The start of `text`, for quoting in a message. A key may take a megabyte, and messages end up in logs.
pub(crate) fn excerpt(text: impl fmt::Display) -> String {
    crate::error::cut_short(text, 120)
}
