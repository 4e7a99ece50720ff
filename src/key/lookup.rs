//! What a query may name a key by: borrowed forms and prefixes.
//!
//! A query for a `String` key should take a `&str`, and one for a tuple its first parts. Both only have
//! to give the same bytes as the key would, or the start of them, so no key is built.

use super::{Encoded, Key, Sink, is_word, text};

pub(super) mod sealed {
    use super::Sink;

    /// Writes a whole key of type `K`.
    pub trait Whole<K> {
        fn write_whole(&self, out: &mut impl Sink);
    }

    /// Writes the start of some keys of type `K`.
    pub trait Start<K> {
        fn write_start(&self, out: &mut impl Sink);
    }
}
use sealed::{Start, Whole};

/// A form in which a key of type `K` can be looked up without building a `K`: the key itself, a
/// `str` for a `String`, or a byte slice or array for a `Vec<u8>`; and a tuple of such forms inside
/// [`Parts`](crate::Parts). This trait is sealed.
#[diagnostic::on_unimplemented(
    message = "an index whose key or id is `{K}` cannot be searched with `{Self}`",
    label = "expected a reference to `{K}`",
    note = "wrap a tuple with borrowed parts in `Parts`, and a range of leading parts in `Leading`"
)]
pub trait Lookup<K>: Whole<K> {
    /// The key that this stands for, for your own implementation of the reader traits.
    fn to_key(&self) -> K;
}

impl<K: Key> Lookup<K> for K {
    fn to_key(&self) -> K {
        self.clone()
    }
}

impl<K: Key> Whole<K> for K {
    #[inline(always)]
    fn write_whole(&self, out: &mut impl Sink) {
        self.write_key(out);
    }
}

/// Lets a reference be passed by reference, as in a closure over `iter()`.
impl<K: Key> Lookup<K> for &K {
    fn to_key(&self) -> K {
        K::clone(self)
    }
}

impl<K: Key> Whole<K> for &K {
    #[inline(always)]
    fn write_whole(&self, out: &mut impl Sink) {
        K::write_key(self, out);
    }
}

/// The start of keys of type `K`, for [`Snapshot::with_prefix`](crate::Snapshot::with_prefix).
///
/// - For `String`, a string. For `Vec<u8>`, bytes.
/// - For a tuple, a tuple of its leading parts, each in any [`Lookup`] form: `("JFK",)` or
///   `("JFK", 7)` for `(String, u8, u32)`. These match whole parts.
/// - The same inside [`StartsWith`](crate::StartsWith), where the last is only the start of a text.
///
/// This trait is sealed.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a prefix of the key type `{K}`",
    note = "the prefix of a tuple is a tuple of its leading parts, such as `&(\"a\",)`"
)]
pub trait Prefix<K>: Start<K> {}

/// Lets a call that takes a prefix by value be given a reference.
impl<K, Q: Prefix<K> + ?Sized> Prefix<K> for &Q {}

impl<K, Q: Start<K> + ?Sized> Start<K> for &Q {
    fn write_start(&self, out: &mut impl Sink) {
        Q::write_start(self, out);
    }
}

macro_rules! borrowed {
    ($([$($generics:tt)*] $form:ty => $key:ty),*) => {$(
        impl<$($generics)*> Lookup<$key> for $form {
            fn to_key(&self) -> $key {
                self[..].to_owned()
            }
        }

        impl<$($generics)*> Whole<$key> for $form {
            #[inline]
            fn write_whole(&self, out: &mut impl Sink) {
                text::write(self.as_ref(), out);
            }
        }
    )*};
}

macro_rules! text_prefix {
    ([$($generics:tt)*] $form:ty => $key:ty) => {
        impl<$($generics)*> Prefix<$key> for $form {}

        impl<$($generics)*> Start<$key> for $form {
            fn write_start(&self, out: &mut impl Sink) {
                text::write_start(self.as_ref(), out);
            }
        }
    };
}

borrowed!([] str => String, [] &str => String, [] [u8] => Vec<u8>, [] &[u8] => Vec<u8>);
borrowed!([] &&str => String, [] &&[u8] => Vec<u8>);
borrowed!([const N: usize] [u8; N] => Vec<u8>, [const N: usize] &[u8; N] => Vec<u8>);
text_prefix!([] str => String);
text_prefix!([] [u8] => Vec<u8>);
text_prefix!([const N: usize] [u8; N] => Vec<u8>);
text_prefix!([] String => String);
text_prefix!([] Vec<u8> => Vec<u8>);

/// For each split of a tuple into leading parts and a rest, makes the former a prefix.
macro_rules! tuple_prefixes {
    ([$($lead:tt)*]) => {};
    ([$($lead:tt)*] $next:tt $($rest:tt)*) => {
        tuple_prefixes!(@rests [$($lead)* $next] [] $($rest)*);
        tuple_prefixes!([$($lead)* $next] $($rest)*);
    };
    (@rests $lead:tt [$($tail:ident)*]) => {};
    (@rests [$(($part:ident $form:ident $index:tt))+] [$($tail:ident)*] ($next:ident $_form:ident $_index:tt) $($rest:tt)*) => {
        impl<$($part, $form: Lookup<$part>,)+ $($tail,)* $next> Prefix<($($part,)+ $($tail,)* $next)> for ($($form,)+) {}

        impl<$($part, $form: Lookup<$part>,)+ $($tail,)* $next> Start<($($part,)+ $($tail,)* $next)> for ($($form,)+) {
            fn write_start(&self, out: &mut impl Sink) {
                $(self.$index.write_whole(out);)+
            }
        }

        tuple_prefixes!(@rests [$(($part $form $index))+] [$($tail)* $next] $($rest)*);
    };
}

tuple_prefixes!([] (A QA 0) (B QB 1) (C QC 2) (D QD 3) (E QE 4) (F QF 5) (G QG 6) (H QH 7));

/// Encodes `key` for searching. Any size will do.
#[inline(always)]
pub(crate) fn lookup<K: Key, Q: Lookup<K> + ?Sized>(key: &Q) -> Encoded {
    let mut encoded = Encoded::default();
    lookup_into(key, &mut encoded);
    encoded
}

/// [`lookup`] into an empty `encoded`, which saves moving it.
#[inline(always)]
pub(crate) fn lookup_into<K: Key, Q: Lookup<K> + ?Sized>(key: &Q, encoded: &mut Encoded) {
    if is_word(K::KEY_WIDTH) {
        key.write_whole(&mut encoded.word);
    } else {
        key.write_whole(&mut encoded.bytes);
    }
}

/// The first probe that starts with `prefix`, and the first above all that do, if there is one.
pub(crate) fn prefix_bounds<K: Key, Q: Prefix<K> + ?Sized>(
    prefix: &Q,
) -> (Encoded, Option<Encoded>) {
    let mut start = Encoded::default();
    prefix.write_start(&mut start.bytes);
    start.bounds_as_prefix(K::KEY_WIDTH)
}
