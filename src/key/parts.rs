//! Naming keys by their parts: borrowed, only the leading ones, or up to the middle of a text.
//!
//! These are wrappers, and not more forms of plain tuples, because `&("a".into(), 7)` infers its type
//! only while the key itself is the one tuple that can name a key.

use std::cmp::Reverse;

use super::codec::Complement;
use super::lookup::sealed::{Start, Whole};
use super::{Codec, CustomKey, Key, Lookup, Prefix, Sink, text};

/// A whole key whose parts are each in any [`Lookup`] form, so that none has to be built.
///
/// It wraps a tuple, an `Option` or a [`Reverse`], and can be a part of another.
///
/// ```
/// use fusion_index::{FusionIndex, IndexReader, Options, Parts, SecondaryIndex};
///
/// let index = FusionIndex::<(String, String, u16), u64>::in_memory(Options::default())?;
/// index.insert(("UA".to_owned(), "EWR".to_owned(), 500), 1, ())?;
/// assert_eq!(index.snapshot().with_key(&Parts(("UA", "EWR", 500)))?.len(), 1);
/// # Ok::<(), fusion_index::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Parts<T>(pub T);

/// A [`KeyRange`](crate::KeyRange) whose ends give only the leading parts of a tuple key, each in any
/// [`Lookup`] form. A key is in it if its leading parts are, whatever the rest.
///
/// ```
/// use fusion_index::{FusionIndex, IndexReader, Leading, Options, SecondaryIndex};
///
/// let index = FusionIndex::<(String, i8, u32), u64>::in_memory(Options::default())?;
/// index.bulk_load((-5..5).map(|n| (("a".to_owned(), n, 99), 1, ())))?;
/// assert_eq!(index.snapshot().slice(Leading(("a", -1)..=("a", 2)))?.len(), 4);
/// # Ok::<(), fusion_index::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leading<R>(pub R);

/// A [`Prefix`] that ends inside a text: leading parts of a tuple key, of which the last is only the
/// start of its string or bytes.
///
/// That part may be inside an `Option`, a [`Reverse`] or a [`CustomKey`]. For a key that is one of
/// those and no tuple, wrap the text alone.
///
/// ```
/// use fusion_index::{FusionIndex, IndexReader, Options, SecondaryIndex, StartsWith};
///
/// let index = FusionIndex::<(String, String), u64>::in_memory(Options::default())?;
/// for (country, name) in [("US", "san jose"), ("US", "seattle"), ("CR", "san jose")] {
///     index.insert((country.to_owned(), name.to_owned()), 1, ())?;
/// }
/// assert_eq!(index.snapshot().with_prefix(&StartsWith(("US", "san")))?.len(), 1);
/// # Ok::<(), fusion_index::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StartsWith<T>(pub T);

/// A tuple of some or all of the parts of `K`, from the first.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a tuple of leading parts of the key type `{K}`",
    note = "a single part is written `(\"a\",)`"
)]
pub trait LeadingParts<K> {
    fn write_parts(&self, out: &mut impl Sink);
}

/// A key type that is a string or bytes at its core.
#[diagnostic::on_unimplemented(message = "`{Self}` is not text, so it does not start with any")]
pub trait Textual {
    type Text: AsRef<[u8]> + ?Sized;

    /// Writes what every key whose text starts with `start` starts with.
    fn write_text_start(start: &Self::Text, out: &mut impl Sink);
}

impl Textual for String {
    type Text = str;

    fn write_text_start(start: &str, out: &mut impl Sink) {
        text::write_start(start.as_bytes(), out);
    }
}

impl Textual for Vec<u8> {
    type Text = [u8];

    fn write_text_start(start: &[u8], out: &mut impl Sink) {
        text::write_start(start, out);
    }
}

impl<T: Textual> Textual for Option<T> {
    type Text = T::Text;

    fn write_text_start(start: &T::Text, out: &mut impl Sink) {
        true.write_key(out);
        T::write_text_start(start, out);
    }
}

impl<T: Textual> Textual for Reverse<T> {
    type Text = T::Text;

    fn write_text_start(start: &T::Text, out: &mut impl Sink) {
        T::write_text_start(start, &mut Complement(out));
    }
}

#[diagnostic::do_not_recommend]
impl<T: CustomKey<Repr: Textual>> Textual for T {
    type Text = <T::Repr as Textual>::Text;

    fn write_text_start(start: &Self::Text, out: &mut impl Sink) {
        T::Repr::write_text_start(start, out);
    }
}

impl<K: Textual, Q: AsRef<K::Text>> Prefix<K> for StartsWith<Q> {}

impl<K: Textual, Q: AsRef<K::Text>> Start<K> for StartsWith<Q> {
    fn write_start(&self, out: &mut impl Sink) {
        K::write_text_start(self.0.as_ref(), out);
    }
}

impl<K: Key, Q: Lookup<K>> Lookup<Option<K>> for Parts<Option<Q>> {
    fn to_key(&self) -> Option<K> {
        self.0.as_ref().map(Q::to_key)
    }
}

impl<K: Key, Q: Lookup<K>> Whole<Option<K>> for Parts<Option<Q>> {
    fn write_whole(&self, out: &mut impl Sink) {
        let Some(key) = &self.0 else { return None::<K>.write_key(out) };
        true.write_key(out);
        key.write_whole(out);
    }
}

impl<K: Key, Q: Lookup<K>> Lookup<Reverse<K>> for Parts<Reverse<Q>> {
    fn to_key(&self) -> Reverse<K> {
        Reverse(self.0.0.to_key())
    }
}

impl<K: Key, Q: Lookup<K>> Whole<Reverse<K>> for Parts<Reverse<Q>> {
    fn write_whole(&self, out: &mut impl Sink) {
        self.0.0.write_whole(&mut Complement(out));
    }
}

/// Walks along the longest tuple. A part is `(its type, its form, its index)`. At each, the parts so far
/// name a whole key of that length, and the leading parts of that key and of every longer one.
macro_rules! tuples {
    ([$($before:tt)*]) => {};
    ([$($before:tt)*] $last:tt $($after:tt)*) => {
        tuples!(@whole $($before)* $last);
        tuples!(@longer [$($before)*] $last [] $($after)*);
        tuples!([$($before)* $last] $($after)*);
    };
    (@whole $(($part:ident $form:ident $index:tt))+) => {
        impl<$($part, $form: Lookup<$part>),+> Lookup<($($part,)+)> for Parts<($($form,)+)> {
            fn to_key(&self) -> ($($part,)+) {
                ($(self.0.$index.to_key(),)+)
            }
        }

        impl<$($part, $form: Lookup<$part>),+> Whole<($($part,)+)> for Parts<($($form,)+)> {
            #[inline]
            fn write_whole(&self, out: &mut impl Sink) {
                $(self.0.$index.write_whole(out);)+
            }
        }
    };
    (@longer $before:tt $last:tt [$($rest:ident)*]) => {
        tuples!(@leading $before $last [$($rest)*]);
    };
    (@longer $before:tt $last:tt [$($rest:ident)*] ($next:ident $($_unused:tt)*) $($after:tt)*) => {
        tuples!(@leading $before $last [$($rest)*]);
        tuples!(@longer $before $last [$($rest)* $next] $($after)*);
    };
    (@leading [$(($part:ident $form:ident $index:tt))*] ($last:ident $last_form:ident $last_index:tt) [$($rest:ident)*]) => {
        impl<$($part, $form: Lookup<$part>,)* $last, $last_form: Lookup<$last>, $($rest),*>
            LeadingParts<($($part,)* $last, $($rest),*)> for ($($form,)* $last_form,)
        {
            fn write_parts(&self, out: &mut impl Sink) {
                $(self.$index.write_whole(out);)*
                self.$last_index.write_whole(out);
            }
        }

        impl<$($part, $form: Lookup<$part>,)* $last: Textual, $last_form: AsRef<$last::Text>, $($rest),*>
            Prefix<($($part,)* $last, $($rest),*)> for StartsWith<($($form,)* $last_form,)>
        {
        }

        impl<$($part, $form: Lookup<$part>,)* $last: Textual, $last_form: AsRef<$last::Text>, $($rest),*>
            Start<($($part,)* $last, $($rest),*)> for StartsWith<($($form,)* $last_form,)>
        {
            fn write_start(&self, out: &mut impl Sink) {
                $(self.0.$index.write_whole(out);)*
                $last::write_text_start(self.0.$last_index.as_ref(), out);
            }
        }
    };
}

tuples!([] (A QA 0) (B QB 1) (C QC 2) (D QD 3) (E QE 4) (F QF 5) (G QG 6) (H QH 7));
