//! How ids and records are turned into the bytes of a table.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::shape::Shape;
use crate::host::adapter::{BoxError, KeyOrder};

/// The encoding that a table uses for its ids or its records.
///
/// A record is indexed as it decodes, and refused if it does not. An id must have only one
/// encoding.
///
/// ```
/// use fusion_index::host::{BoxError, Codec};
///
/// /// Ids that the application has always stored as "user:17".
/// struct Prefixed;
///
/// impl Codec<u64> for Prefixed {
///     fn encode(&self, id: &u64, out: &mut Vec<u8>) -> Result<(), BoxError> {
///         out.extend_from_slice(format!("user:{id}").as_bytes());
///         Ok(())
///     }
///
///     fn decode(&self, bytes: &[u8]) -> Result<u64, BoxError> {
///         Ok(str::from_utf8(bytes)?.strip_prefix("user:").ok_or("not a user")?.parse()?)
///     }
/// }
/// assert_eq!(Prefixed.decode(b"user:17").unwrap(), 17);
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot encode `{T}`",
    note = "`Postcard` needs `serde::Serialize` and `serde::Deserialize`; `BigEndian` \
            takes integers; `Verbatim` takes `String`, `Vec<u8>` and `[u8; N]`"
)]
pub trait Codec<T>: Send + Sync + 'static {
    /// Writes the encoding of `item` to `out`, which is empty.
    fn encode(&self, item: &T, out: &mut Vec<u8>) -> Result<(), BoxError>;

    /// Reads an item from the whole of `bytes`.
    fn decode(&self, bytes: &[u8]) -> Result<T, BoxError>;

    /// The order in which the encodings sort as the items do, if there is one. Ids need it for
    /// [`ReadView::range`](crate::host::ReadView::range).
    fn key_order(&self) -> KeyOrder {
        KeyOrder::Unknown
    }

    /// Refuses a put of `item` if `read_back`, which its encoding decodes to, is another value.
    /// The default takes whatever decodes. A codec that wraps another should pass this call on.
    fn check_read_back(&self, _item: &T, _read_back: &T) -> Result<(), BoxError> {
        Ok(())
    }
}

/// Any serde type, in the compact [postcard](https://docs.rs/postcard) format. The one to choose
/// for the records of a new table.
///
/// It stores no field names, so a type that gains or loses a field cannot read the old rows. Move
/// them with [`Store::migrate`](crate::host::Store::migrate). For the same reason, a put is refused
/// if `skip_serializing_if` leaves out a field, or if a variant comes after one with `serde(skip)`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Postcard;

impl<T: Serialize + DeserializeOwned> Codec<T> for Postcard {
    fn encode(&self, item: &T, out: &mut Vec<u8>) -> Result<(), BoxError> {
        *out = postcard::to_extend(item, std::mem::take(out))?;
        Ok(())
    }

    fn decode(&self, bytes: &[u8]) -> Result<T, BoxError> {
        match postcard::take_from_bytes(bytes)? {
            (item, []) => Ok(item),
            (_, rest) => Err(format!("{} bytes are left over", rest.len()).into()),
        }
    }

    fn check_read_back(&self, item: &T, read_back: &T) -> Result<(), BoxError> {
        let (written, read) = (Shape::of(item)?, Shape::of(read_back)?);
        if let Some(field) = written.skipped_field {
            return Err(format!(
                "the field `{field}` is skipped, so the next is read in its place"
            )
            .into());
        }
        if written.variants == read.variants && written.variant_indexes != read.variant_indexes {
            let message = "it reads as another variant; move those with `serde(skip)` to the end of their enum";
            return Err(message.into());
        }
        if written != read && !is_normalized(item, read_back, &read) {
            return Err(
                "it reads as another value, because its type skips a field or a variant".into()
            );
        }
        Ok(())
    }
}

/// Whether `read_back` has another shape than `item` because the type normalizes what it reads, as by
/// dropping repeats from a list. The normalized value then has bytes of its own, and they keep its `shape`.
#[cold]
fn is_normalized<T: Serialize + DeserializeOwned>(item: &T, read_back: &T, shape: &Shape) -> bool {
    let [Ok(first), Ok(second)] = [item, read_back].map(postcard::to_stdvec) else { return false };
    let keeps_shape = |again: T| Shape::of(&again).is_ok_and(|found| found == *shape);
    first != second && Postcard.decode(&second).is_ok_and(keeps_shape)
}

/// An integer, as its `to_be_bytes`.
#[derive(Clone, Copy, Debug, Default)]
pub struct BigEndian;

macro_rules! big_endian {
    ($($int:ty)*) => {$(
        impl Codec<$int> for BigEndian {
            fn encode(&self, item: &$int, out: &mut Vec<u8>) -> Result<(), BoxError> {
                Verbatim.encode(&item.to_be_bytes(), out)
            }

            fn decode(&self, bytes: &[u8]) -> Result<$int, BoxError> {
                Verbatim.decode(bytes).map(<$int>::from_be_bytes)
            }

            fn key_order(&self) -> KeyOrder {
                // A negative number has its top bit set, and sorts after the others.
                if <$int>::MIN == 0 { KeyOrder::Bytes } else { KeyOrder::Unknown }
            }
        }
    )*};
}
big_endian!(u8 u16 u32 u64 u128 i8 i16 i32 i64 i128);

/// A `String`, `Vec<u8>` or `[u8; N]`, as its own bytes.
#[derive(Clone, Copy, Debug, Default)]
pub struct Verbatim;

macro_rules! verbatim {
    ([$($generics:tt)*] $type:ty, $decode:expr) => {
        impl<$($generics)*> Codec<$type> for Verbatim {
            fn encode(&self, item: &$type, out: &mut Vec<u8>) -> Result<(), BoxError> {
                out.extend_from_slice(item.as_ref());
                Ok(())
            }

            fn decode(&self, bytes: &[u8]) -> Result<$type, BoxError> {
                $decode(bytes)
            }

            fn key_order(&self) -> KeyOrder {
                KeyOrder::Bytes
            }
        }
    };
}
verbatim!([] String, |bytes| Ok(str::from_utf8(bytes)?.to_owned()));
verbatim!([] Vec<u8>, |bytes: &[u8]| Ok(bytes.to_vec()));
verbatim!([const N: usize] [u8; N], |bytes: &[u8]| {
    bytes.try_into().map_err(|_| format!("expected {N} bytes, found {}", bytes.len()).into())
});
