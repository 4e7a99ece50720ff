//! `NonZero`, and the times and decimals of other crates, as keys.
//! Each is stored as a tuple or a number, under its own name.

#[cfg(feature = "chrono")]
mod chrono;
#[cfg(feature = "rust_decimal")]
mod decimal;
#[cfg(feature = "jiff")]
mod jiff;

use std::num::NonZero;

/// Implements `Key` for a type by mapping it, in order, onto `$repr`. The names and the mappings are
/// part of the stored format. Tools print it as `$shown`, which has the same encoding. In the text of
/// a filter it is spelled like that too, or as `$parse` reads it.
macro_rules! stored_as {
    ($name:expr, $type:ty as $repr:ty, $to:expr, $from:expr $(, parsed by $parse:expr)?) => {
        stored_as!($name, $type as $repr, shown as $repr, $to, $from $(, parsed by $parse)?);
    };
    ($name:expr, $type:ty as $repr:ty, shown as $shown:ty, $to:expr, $from:expr $(, parsed by $parse:expr)?) => {
        const _: () = {
            use crate::key::{Codec, Input, Key, KeyType, Sink};

            const TO: fn($type) -> $repr = $to;
            const FROM: fn($repr) -> Option<$type> = $from;

            impl Key for $type {}

            impl Codec for $type {
                const KEY_WIDTH: Option<usize> = <$repr>::KEY_WIDTH;
                const MAY_NOT_DECODE: bool = true;

                fn key_type() -> KeyType {
                    KeyType::Custom($name.to_owned(), Box::new(<$shown>::key_type()))
                }

                $(fn spellings(all: &mut Vec<crate::key::codec::Spelling>) {
                    const PARSE: fn(&str) -> Option<$type> = $parse;
                    all.push(($name, |text| PARSE(text).as_ref().map(crate::key::codec::encoding)));
                })?

                #[inline]
                fn write_key(&self, out: &mut impl Sink) {
                    TO(*self).write_key(out);
                }

                #[inline]
                fn read_key(input: &mut Input<'_>) -> Option<Self> {
                    let repr = <$repr>::read_key(input)?;
                    // A second encoding of one value would be a key that no search finds.
                    FROM(repr).filter(|&key| TO(key) == repr)
                }
            }
        };
    };
}
#[cfg(any(feature = "chrono", feature = "jiff", feature = "rust_decimal"))]
use stored_as;

/// The seconds and nanoseconds of a span such as `-1.5s` or `2`. Both have the sign of the whole.
#[cfg(any(feature = "chrono", feature = "jiff"))]
fn span_in(text: &str) -> Option<(i64, i32)> {
    let nanos = super::micros::nanos_in(text.strip_suffix('s').unwrap_or(text))?;
    Some(((nanos / 1_000_000_000).try_into().ok()?, (nanos % 1_000_000_000) as i32))
}

macro_rules! non_zero {
    ($($int:ty),*) => {$(
        stored_as!("NonZero", NonZero<$int> as $int, NonZero::get, NonZero::new);
    )*};
}

non_zero!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize);
