//! Decoded keys as text: one line, safe for a terminal, which the command reads back.

use std::fmt::{self, Write};

use super::datum::Datum;

impl fmt::Display for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(value) => write!(f, "{value}"),
            Self::U128(number) => write!(f, "{number}"),
            Self::Integer(number) | Self::I128(number) => write!(f, "{number}"),
            Self::F32(number) => write!(f, "{number:?}"),
            Self::F64(number) => write!(f, "{number:?}"),
            Self::Text(text) => {
                write!(f, "\"{}\"", Escaped(&text.replace('\\', r"\\").replace('"', "\\\"")))
            }
            Self::Bytes(bytes) => write!(f, "0x{}", hex::encode(bytes)),
            Self::Uuid(uuid) => {
                let hex = format!("{uuid:032x}");
                write!(
                    f,
                    "{}-{}-{}-{}-{}",
                    &hex[..8],
                    &hex[8..12],
                    &hex[12..16],
                    &hex[16..20],
                    &hex[20..]
                )
            }
            Self::Duration(nanos) => seconds(*nanos, f),
            Self::Time(nanos) => {
                // The calendar ends at the year 9999.
                if let Ok(time) = jiff::Timestamp::from_nanosecond(*nanos) {
                    return write!(f, "{time}");
                }
                seconds(*nanos, f)
            }
            Self::Some(inner) => write!(f, "Some({inner})"),
            Self::None => f.write_str("None"),
            Self::Tuple(parts) => {
                let parts: Vec<String> = parts.iter().map(Self::to_string).collect();
                write!(f, "({})", parts.join(", "))
            }
        }
    }
}

fn seconds(nanos: i128, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let (sign, size) = (if nanos < 0 { "-" } else { "" }, nanos.unsigned_abs());
    let fraction = format!(".{:09}", size % 1_000_000_000);
    write!(f, "{sign}{}{}s", size / 1_000_000_000, fraction.trim_end_matches(['0', '.']))
}

/// Displays text with JSON's escapes for what would break a line, drive a terminal or not be seen.
pub(crate) struct Escaped<'a>(pub(crate) &'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|letter| match u32::from(letter) {
            0x09 | 0x0a | 0x0d => write!(f, "{}", letter.escape_default()),
            // Controls, then zero-width characters, line separators and changes of direction.
            code @ (..0x20
            | 0x7f..0xa0
            | 0x200b..0x2010
            | 0x2028..0x202f
            | 0x2060..0x2070
            | 0xfeff) => {
                write!(f, "\\u{code:04x}")
            }
            _ => f.write_char(letter),
        })
    }
}
