//! Ids and records in redb's own encodings.

use std::any::TypeId;
use std::convert::identity;
use std::marker::PhantomData;
use std::num::NonZero;

use redb::{Legacy, Value};

use crate::host::{BoxError, Codec, KeyOrder};

/// A key or value type of redb, with an owned form to be the id or the record.
///
/// It is implemented for all of redb's own: numbers, `NonZero`, strings, bytes, options, vectors, arrays,
/// tuples, `Legacy`, and `Uuid` with the feature `uuid`. An id's owned form must also be a
/// [`Key`](crate::Key), which among arrays only those of bytes are.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no known owned form",
    note = "implement `fusion_index::host::RedbType` for it"
)]
pub trait RedbType: Value + 'static {
    /// The owned form: `String` for `&str`, `u64` for `u64`.
    type Owned: 'static;

    /// Takes ownership of what redb has read.
    fn own(value: Self::SelfType<'_>) -> Self::Owned;

    /// Gives redb something to write.
    fn lend(owned: &Self::Owned) -> Self::SelfType<'_>;

    /// Whether redb sorts keys of this type as their owned forms sort in an index. Ids need that for
    /// [`ReadView::range`](crate::host::ReadView::range).
    fn keeps_order() -> bool {
        false
    }
}

macro_rules! redb_types {
    ($([$($generics:tt)*] $type:ty => $owned:ty, $own:expr, $lend:expr;)*) => {$(
        impl<$($generics)*> RedbType for $type {
            type Owned = $owned;

            fn own(value: Self::SelfType<'_>) -> $owned {
                $own(value)
            }

            fn lend(owned: &$owned) -> Self::SelfType<'_> {
                $lend(owned)
            }

            fn keeps_order() -> bool {
                true
            }
        }
    )*};
    ($($owned:ty),*) => {
        redb_types!($([] $owned => $owned, identity, Clone::clone;)*);
    };
}

redb_types!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128, f32, f64, bool, char, (), String);
redb_types! {
    [] &'static str => String, str::to_owned, String::as_str;
    [] &'static [u8] => Vec<u8>, <[u8]>::to_vec, Vec::as_slice;
    [const N: usize] &'static [u8; N] => [u8; N], Clone::clone, identity;
}
redb_types!(NonZero<u8>, NonZero<u16>, NonZero<u32>, NonZero<u64>, NonZero<u128>);
redb_types!(NonZero<i8>, NonZero<i16>, NonZero<i32>, NonZero<i64>, NonZero<i128>);
#[cfg(feature = "uuid")]
redb_types!(uuid::Uuid);

impl<T: RedbType> RedbType for Legacy<T> {
    type Owned = T::Owned;

    fn own(value: Self::SelfType<'_>) -> Self::Owned {
        T::own(value)
    }

    fn lend(owned: &Self::Owned) -> Self::SelfType<'_> {
        T::lend(owned)
    }

    fn keeps_order() -> bool {
        T::keeps_order()
    }
}

impl<T: RedbType, const N: usize> RedbType for [T; N] {
    type Owned = [T::Owned; N];

    fn own(value: Self::SelfType<'_>) -> Self::Owned {
        value.map(T::own)
    }

    fn lend(owned: &Self::Owned) -> Self::SelfType<'_> {
        owned.each_ref().map(T::lend)
    }

    fn keeps_order() -> bool {
        T::keeps_order()
    }
}

impl<T: RedbType> RedbType for Option<T> {
    type Owned = Option<T::Owned>;

    fn own(value: Self::SelfType<'_>) -> Self::Owned {
        value.map(T::own)
    }

    fn lend(owned: &Self::Owned) -> Self::SelfType<'_> {
        owned.as_ref().map(T::lend)
    }

    fn keeps_order() -> bool {
        T::keeps_order()
    }
}

impl<T: RedbType> RedbType for Vec<T> {
    type Owned = Vec<T::Owned>;

    fn own(value: Self::SelfType<'_>) -> Self::Owned {
        value.into_iter().map(T::own).collect()
    }

    fn lend(owned: &Self::Owned) -> Self::SelfType<'_> {
        owned.iter().map(T::lend).collect()
    }
}

macro_rules! redb_tuple {
    ($($part:ident $at:tt),*) => {
        impl<$($part: RedbType),*> RedbType for ($($part,)*) {
            type Owned = ($($part::Owned,)*);

            fn own(value: Self::SelfType<'_>) -> Self::Owned {
                ($($part::own(value.$at),)*)
            }

            fn lend(owned: &Self::Owned) -> Self::SelfType<'_> {
                ($($part::lend(&owned.$at),)*)
            }

            fn keeps_order() -> bool {
                $($part::keeps_order())&&*
            }
        }
    };
}

redb_tuple!(A 0);
redb_tuple!(A 0, B 1);
redb_tuple!(A 0, B 1, C 2);
redb_tuple!(A 0, B 1, C 2, D 3);
redb_tuple!(A 0, B 1, C 2, D 3, E 4);
redb_tuple!(A 0, B 1, C 2, D 3, E 4, F 5);
redb_tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6);
redb_tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7);
redb_tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8);
redb_tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8, J 9);
redb_tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8, J 9, K 10);
redb_tuple!(A 0, B 1, C 2, D 3, E 4, F 5, G 6, H 7, I 8, J 9, K 10, L 11);

/// The codec of the owned form of `T`.
pub(super) struct Native<T>(pub(super) PhantomData<fn() -> T>);

impl<T: RedbType> Codec<T::Owned> for Native<T> {
    fn encode(&self, item: &T::Owned, out: &mut Vec<u8>) -> Result<(), BoxError> {
        out.extend_from_slice(T::as_bytes(&T::lend(item)).as_ref());
        Ok(())
    }

    fn decode(&self, bytes: &[u8]) -> Result<T::Owned, BoxError> {
        match T::fixed_width() {
            Some(width) if width != bytes.len() => {
                Err(format!("expected {width} bytes, found {}", bytes.len()).into())
            }
            _ => Ok(T::own(T::from_bytes(bytes))),
        }
    }

    fn key_order(&self) -> KeyOrder {
        if T::keeps_order() { order_of::<T>() } else { KeyOrder::Unknown }
    }
}

/// The order of a table whose keys are of type `K`.
pub(super) fn order_of<K: 'static>() -> KeyOrder {
    let by_bytes = [TypeId::of::<&[u8]>(), TypeId::of::<&str>(), TypeId::of::<String>()];
    let key = TypeId::of::<K>();
    if by_bytes.contains(&key) { KeyOrder::Bytes } else { KeyOrder::OfType(key) }
}

/// redb's own encoding of a type that owns its data, such as `u64` or `String`, for
/// [`Table::new`](crate::host::Table::new).
#[derive(Clone, Copy, Debug, Default)]
pub struct RedbEncoding;

impl<T: RedbType<Owned = T>> Codec<T> for RedbEncoding {
    fn encode(&self, item: &T, out: &mut Vec<u8>) -> Result<(), BoxError> {
        Native::<T>(PhantomData).encode(item, out)
    }

    fn decode(&self, bytes: &[u8]) -> Result<T, BoxError> {
        Native::<T>(PhantomData).decode(bytes)
    }

    fn key_order(&self) -> KeyOrder {
        Native::<T>(PhantomData).key_order()
    }
}
