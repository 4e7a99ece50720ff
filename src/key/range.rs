//! Ranges whose ends are in any form that a key can be looked up by.

use std::ops::{
    Bound, Range, RangeBounds, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive,
};

use super::{Key, Lookup};

mod sealed {
    use super::{Bound, Lookup};

    pub trait Ends<K> {
        type End: Lookup<K>;

        fn ends(&self) -> (Bound<&Self::End>, Bound<&Self::End>);
    }
}
use sealed::Ends;

/// A range for [`Snapshot::slice`](crate::Snapshot::slice): `..`, any of Rust's ranges, or a pair of
/// [`Bound`]s, with ends in any [`Lookup`] form. `"a".."n"` is one for `String`. This trait is sealed.
pub trait KeyRange<K>: Ends<K> {}

macro_rules! ranges {
    ($([$($form:ident)?] $range:ty => $end:ty),*) => {$(
        impl<K: Key, $($form: Lookup<K>)?> KeyRange<K> for $range {}

        impl<K: Key, $($form: Lookup<K>)?> Ends<K> for $range {
            type End = $end;

            fn ends(&self) -> (Bound<&$end>, Bound<&$end>) {
                (self.start_bound(), self.end_bound())
            }
        }
    )*};
}

ranges!(
    [] RangeFull => K,
    [Q] Range<Q> => Q,
    [Q] RangeInclusive<Q> => Q,
    [Q] RangeFrom<Q> => Q,
    [Q] RangeTo<Q> => Q,
    [Q] RangeToInclusive<Q> => Q,
    [Q] (Bound<Q>, Bound<Q>) => Q
);
