//! Keys decoded by their stored description, for printing them without their Rust types.

use crate::key::codec::{Codec, Input};
use crate::key::encoded::read_whole;
use crate::key::{KeyType, Part};

/// A decoded key of any type. Its displayed form is one line, which the command reads back.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Datum {
    Bool(bool),
    /// An integer of up to 64 bits.
    Integer(i128),
    U128(u128),
    I128(i128),
    F32(f32),
    F64(f64),
    /// A string or a `char`.
    Text(String),
    Bytes(Vec<u8>),
    Uuid(u128),
    /// In nanoseconds.
    Duration(i128),
    /// In nanoseconds since 1970.
    Time(i128),
    None,
    /// Only where it tells `Some(None)` from `None`. Any other `Some` is its contents.
    Some(Box<Datum>),
    /// A tuple or `()`.
    Tuple(Vec<Datum>),
}

impl KeyType {
    /// The key that `part` encodes, if it encodes one of this type.
    pub(crate) fn datum(&self, part: Part<'_>) -> Option<Datum> {
        read_whole(part, self.width(), |input| self.read(input))
    }

    fn read(&self, input: &mut Input<'_>) -> Option<Datum> {
        let nanos = |seconds: i128, nanos: u32| seconds * 1_000_000_000 + i128::from(nanos);
        Some(match self {
            Self::Unit => Datum::Tuple(Vec::new()),
            Self::Bool => Datum::Bool(bool::read_key(input)?),
            Self::Char => Datum::Text(char::read_key(input)?.into()),
            Self::Unsigned(128) => Datum::U128(u128::read_key(input)?),
            Self::Signed(128) => Datum::I128(i128::read_key(input)?),
            Self::Unsigned(bits) => Datum::Integer(integer(*bits, input)?),
            Self::Signed(bits) => Datum::Integer(integer(*bits, input)? - (1 << (bits - 1))),
            Self::F32 => Datum::F32(f32::read_key(input)?),
            Self::F64 => Datum::F64(f64::read_key(input)?),
            Self::String => Datum::Text(String::read_key(input)?),
            Self::Bytes => Datum::Bytes(Vec::read_key(input)?),
            Self::Array(len) => {
                Datum::Bytes((0..*len).map(|_| u8::read_key(input)).collect::<Option<_>>()?)
            }
            Self::Duration => {
                Datum::Duration(nanos(u64::read_key(input)?.into(), u32::read_key(input)?))
            }
            Self::SystemTime => {
                Datum::Time(nanos(i64::read_key(input)?.into(), u32::read_key(input)?))
            }
            Self::Uuid => Datum::Uuid(u128::read_key(input)?),
            Self::Option(inner) if bool::read_key(input)? => match inner.read(input)? {
                empty @ (Datum::None | Datum::Some(_)) => Datum::Some(Box::new(empty)),
                datum => datum,
            },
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

#[cfg(feature = "cli")]
impl crate::key::Schema {
    /// Whether these are the encodings of a key, an id and a value of these types.
    pub(crate) fn decodes(&self, key: Part<'_>, id: Part<'_>, value: u64) -> bool {
        self.key
            .datum(key)
            .and(self.id.datum(id))
            .and(self.value.datum(Part::word(value)))
            .is_some()
    }
}

fn integer(bits: u8, input: &mut Input<'_>) -> Option<i128> {
    if !matches!(bits, 8 | 16 | 32 | 64) {
        return None;
    }
    (0..bits / 8).try_fold(0, |number, _| Some(number << 8 | i128::from(u8::read_key(input)?)))
}
