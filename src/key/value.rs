//! The types that the min-trees can cover.

use std::cmp::Reverse;
use std::marker::PhantomData;
use std::num::NonZero;

use super::{CustomKey, Key, is_word};

/// A [`Key`] that can be the value of an entry: one with a fixed size of at most 8 bytes.
///
/// These are the integers and floats up to 64 bits, `bool`, `char`, `()`, [`UnixMicros`](crate::UnixMicros)
/// for times, the dates and times of day of jiff and chrono, and byte arrays, options, tuples, [`Reverse`]
/// and [`CustomKey`]s of them. A combination that adds up to more than 8 bytes,
/// such as `(u64, u8)`, is refused when the program is built. This trait is sealed.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot be the value of an index entry",
    note = "a value has a fixed size of at most 8 bytes; store a time as `fusion_index::UnixMicros`, and keep the rest in the record"
)]
pub trait Value: Key + sealed::Small {}

/// The check that a [`Value`] is small enough, which only its parts are known to be.
pub(crate) struct Width<V>(PhantomData<V>);

impl<V: Key> Width<V> {
    /// Fails to compile if `V` is too wide. The compiler points at the call of the first function in which
    /// it meets this, so each public function that makes an index or a segment names it in its own body.
    pub(crate) const FITS: () = assert!(
        is_word(V::KEY_WIDTH),
        "the value type of an index must have a fixed size of at most 8 bytes: its parts add up, and an `Option` takes one more",
    );
}

mod sealed {
    #[diagnostic::on_unimplemented(message = "`{Self}` cannot be the value of an index entry")]
    pub trait Small {}
}

macro_rules! values {
    ($([$($generics:tt)*] $type:ty),*) => {$(
        #[diagnostic::do_not_recommend]
        impl<$($generics)*> sealed::Small for $type {}

        #[diagnostic::do_not_recommend]
        impl<$($generics)*> Value for $type {}
    )*};
    ($($type:ty),*) => {
        values!($([] $type),*);
    };
}

macro_rules! tuple_values {
    () => {};
    ($first:ident $($rest:ident)*) => {
        values!([$first: Value, $($rest: Value),*] ($first, $($rest),*));
        tuple_values!($($rest)*);
    };
}

values!(u8, u16, u32, u64, usize, i8, i16, i32, i64, isize, f32, f64, bool, char, ());
values!(NonZero<u8>, NonZero<u16>, NonZero<u32>, NonZero<u64>, NonZero<usize>);
values!(NonZero<i8>, NonZero<i16>, NonZero<i32>, NonZero<i64>, NonZero<isize>);
#[cfg(feature = "jiff")]
values!(jiff::civil::Date, jiff::civil::Time);
#[cfg(feature = "chrono")]
values!(chrono::NaiveDate, chrono::NaiveTime);
values!([const N: usize] [u8; N], [T: Value] Option<T>, [T: Value] Reverse<T>, [T: CustomKey<Repr: Value>] T);
tuple_values!(A B C D E F G H);
