//! The ends of a range of keys, encoded.

use std::ops::{Bound, RangeBounds};

use crate::key::{Encoded, Key, Lookup, lookup};

/// A place between keys.
#[derive(Clone, Debug)]
pub(crate) enum Edge {
    /// Before all keys.
    First,
    /// After the keys that are less than this probe, and before the others.
    Before(Encoded),
    /// After all keys.
    Last,
}

impl Edge {
    /// The place just after `key`.
    #[inline(always)]
    pub(crate) fn after(mut key: Encoded) -> Self {
        if key.step_past() { Self::Before(key) } else { Self::Last }
    }

    /// The two ends of `range`.
    #[inline(always)]
    pub(super) fn around<K: Key, Q: Lookup<K> + ?Sized>(range: &impl RangeBounds<Q>) -> [Self; 2] {
        let start = match range.start_bound() {
            Bound::Included(key) => Self::Before(lookup(key)),
            Bound::Excluded(key) => Self::after(lookup(key)),
            Bound::Unbounded => Self::First,
        };
        let end = match range.end_bound() {
            Bound::Included(key) => Self::after(lookup(key)),
            Bound::Excluded(key) => Self::Before(lookup(key)),
            Bound::Unbounded => Self::Last,
        };
        [start, end]
    }
}
