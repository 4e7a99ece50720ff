//! Keys decoded by their stored description, for printing them without their Rust types.

use std::fmt;

use super::encoded::read_whole;
use super::{Codec, KeyType, Part, Source};

/// A decoded key of any type.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Datum {
    Bool(bool),
    Unsigned(u128),
    Signed(i128),
    F32(f32),
    F64(f64),
    /// A string or a `char`.
    Text(String),
    Bytes(Vec<u8>),
    Uuid(u128),
    /// A duration, or a time since 1970, in nanoseconds.
    Nanos(i128),
    None,
    /// A tuple or `()`.
    Tuple(Vec<Datum>),
}

impl KeyType {
    /// The key that `part` encodes, if it encodes one of this type.
    pub(crate) fn datum(&self, part: Part<'_>) -> Option<Datum> {
        read_whole(part, self.width(), |input| self.read(input))
    }

    /// `part` as a person would write it.
    #[cfg(feature = "host")]
    pub(crate) fn show(&self, part: Part<'_>) -> String {
        self.datum(part).map_or_else(|| format!("an invalid {self}"), |datum| datum.to_string())
    }

    fn read(&self, input: &mut Source<'_>) -> Option<Datum> {
        let nanos =
            |seconds: i128, nanos: u32| Datum::Nanos(seconds * 1_000_000_000 + i128::from(nanos));
        Some(match self {
            Self::Unit => Datum::Tuple(Vec::new()),
            Self::Bool => Datum::Bool(bool::read_key(input)?),
            Self::Char => Datum::Text(char::read_key(input)?.into()),
            Self::Unsigned(bits) => Datum::Unsigned(integer(*bits, input)?),
            Self::Signed(bits) => {
                Datum::Signed(integer(*bits, input)?.wrapping_sub(1 << (bits - 1)).cast_signed())
            }
            Self::F32 => Datum::F32(f32::read_key(input)?),
            Self::F64 => Datum::F64(f64::read_key(input)?),
            Self::String => Datum::Text(String::read_key(input)?),
            Self::Bytes => Datum::Bytes(Vec::read_key(input)?),
            Self::Array(len) => {
                Datum::Bytes((0..*len).map(|_| u8::read_key(input)).collect::<Option<_>>()?)
            }
            Self::Duration => nanos(u64::read_key(input)?.into(), u32::read_key(input)?),
            Self::SystemTime => nanos(i64::read_key(input)?.into(), u32::read_key(input)?),
            Self::Uuid => Datum::Uuid(u128::read_key(input)?),
            Self::Option(inner) if bool::read_key(input)? => inner.read(input)?,
            Self::Option(inner) => {
                input.padding(inner.width().unwrap_or(0)).map(|()| Datum::None)?
            }
            Self::Reverse(inner) => input.reversed(|input| inner.read(input))?,
            Self::Custom(_, repr) => repr.read(input)?,
            Self::Tuple(parts) => {
                Datum::Tuple(parts.iter().map(|part| part.read(input)).collect::<Option<_>>()?)
            }
        })
    }
}

fn integer(bits: u8, input: &mut Source<'_>) -> Option<u128> {
    if !matches!(bits, 8 | 16 | 32 | 64 | 128) {
        return None;
    }
    (0..bits / 8).try_fold(0, |number, _| Some(number << 8 | u128::from(u8::read_key(input)?)))
}

impl fmt::Display for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(value) => write!(f, "{value}"),
            Self::Unsigned(number) => write!(f, "{number}"),
            Self::Signed(number) => write!(f, "{number}"),
            Self::F32(number) => write!(f, "{number:?}"),
            Self::F64(number) => write!(f, "{number:?}"),
            Self::Text(text) => write!(f, "{text:?}"),
            Self::Bytes(bytes) => {
                f.write_str("0x")?;
                bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
            }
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
            Self::Nanos(nanos) => {
                let (sign, size) = (if *nanos < 0 { "-" } else { "" }, nanos.unsigned_abs());
                write!(f, "{sign}{}.{:09}s", size / 1_000_000_000, size % 1_000_000_000)
            }
            Self::None => f.write_str("None"),
            Self::Tuple(parts) => {
                let parts: Vec<String> = parts.iter().map(Self::to_string).collect();
                write!(f, "({})", parts.join(", "))
            }
        }
    }
}
