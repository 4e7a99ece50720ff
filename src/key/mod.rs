//! Order-preserving encodings. Types stop here: the layers below the API see words and bytes.
//!
//! Every encoding is *prefix-free*: none is the start of another of the same type. That is what
//! lets a tuple be its parts end to end, and a descending key the complement of an ascending one.

pub(crate) mod codec;
mod compound;
mod custom;
pub(crate) mod encoded;
mod foreign;
mod leading;
mod lookup;
mod micros;
mod parts;
mod range;
mod scalar;
mod schema;
mod text;
mod utf8;
mod value;

use codec::{Codec, Input, Sink};
pub use custom::CustomKey;
use encoded::is_word;
pub(crate) use encoded::{Encoded, MAX_LEN, Part, decode, decode_into, from_word, to_word};
pub(crate) use leading::decode_leading;
pub use lookup::{Lookup, Prefix};
pub(crate) use lookup::{lookup, lookup_into, prefix_bounds};
pub use micros::UnixMicros;
#[cfg(any(feature = "host", feature = "cli"))]
pub(crate) use micros::{instant_in, nanos_in};
pub use parts::{Leading, Parts, StartsWith};
pub use range::KeyRange;
pub(crate) use schema::{KeyType, Schema, Shape};
pub use value::Value;
pub(crate) use value::Width;

/// A type that can be the key or the id of an index entry.
///
/// | Types | Encoded size in bytes |
/// |---|---|
/// | integers, `NonZero`, `f32`, `f64`, `bool`, `char`, `[u8; N]`, `()` | their own (`usize` and `isize`: 8) |
/// | `String`, `Vec<u8>` | their length, plus 1, plus 1 for each byte that is 0 or 1 |
/// | `Duration`, `SystemTime` | 12 |
/// | `uuid::Uuid` (feature `uuid`) | 16 |
/// | [`UnixMicros`] | 8 |
/// | `Timestamp`, `SignedDuration`; `civil::Date`, `Time`, `DateTime` (feature `jiff`) | 12; 4, 7, 11 |
/// | `DateTime<Utc>`, `TimeDelta`; `NaiveDate`, `NaiveTime`, `NaiveDateTime` (feature `chrono`) | 12; 6, 7, 13 |
/// | `Decimal` (feature `rust_decimal`), which comes back without trailing zeros | 32 |
/// | `Option<T>` | 1 more than `T` |
/// | tuples of up to 8 parts | the sum of the parts |
/// | [`Reverse<T>`](std::cmp::Reverse), for descending order | that of `T` |
/// | your own types, through [`custom_key!`](crate::custom_key) or [`CustomKey`] | that of their `Repr` |
///
/// The order is that of [`Ord`]. Floats sort as numbers: `-0.0` is stored as `0.0`, and all NaNs are
/// one key, above infinity.
///
/// A key or id may take up to 1 MiB. Those with a fixed size of at most 8 bytes are the fastest to
/// search, and can also be a [`Value`].
///
/// This trait is sealed, so that every stored key has a sound order and can be printed by a tool
/// that does not know your types.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be the key or id of an index entry",
    note = "use an owned type (`String`, not `&str`), or for your own type `fusion_index::custom_key!` or `CustomKey`",
    note = "the types of `uuid` 1, `jiff` 1, `chrono` 0.4 and `rust_decimal` 1 need the feature of that name"
)]
pub trait Key: Codec + Clone + 'static {}
