//! Typed keys and ranges as edges.

use std::ops::{Bound, RangeBounds};

use crate::index::Edge;
use crate::key::{Encoded, Key, KeyRange, Lookup, Prefix, lookup, lookup_into, prefix_bounds};

impl Edge {
    /// Calls `seek` with the place that a seek for `key` starts from: before the key if it heads
    /// forward, otherwise after it. The edge is built in place, because moving one stalls the search.
    #[inline(always)]
    pub(super) fn of_seek<K: Key, T>(
        key: &(impl Lookup<K> + ?Sized),
        forward: bool,
        seek: impl FnOnce(&Self) -> T,
    ) -> T {
        let mut edge = Self::Before(Encoded::default());
        if let Self::Before(probe) = &mut edge {
            lookup_into(key, probe);
            if !forward && !probe.step_past() {
                edge = Self::Last;
            }
        }
        seek(&edge)
    }

    /// The two ends of `range`.
    #[inline(always)]
    pub(super) fn around<K: Key>(range: &impl RangeBounds<K>) -> [Self; 2] {
        let start = match range.start_bound() {
            Bound::Included(key) => Self::Before(lookup::<K, K>(key)),
            Bound::Excluded(key) => Self::after(lookup::<K, K>(key)),
            Bound::Unbounded => Self::First,
        };
        let end = match range.end_bound() {
            Bound::Included(key) => Self::after(lookup::<K, K>(key)),
            Bound::Excluded(key) => Self::Before(lookup::<K, K>(key)),
            Bound::Unbounded => Self::Last,
        };
        [start, end]
    }

    /// The two ends of a range in any form.
    pub(crate) fn of_range<K: Key>(range: &impl KeyRange<K>) -> [Self; 2] {
        range.probes().map(|probe| match probe {
            Some(least) if least == Encoded::default() => Self::First,
            Some(probe) => Self::Before(probe),
            None => Self::Last,
        })
    }

    /// The two ends of the keys that start with `prefix`.
    pub(crate) fn of_prefix<K: Key>(prefix: &(impl Prefix<K> + ?Sized)) -> [Self; 2] {
        let (start, end) = prefix_bounds(prefix);
        [Self::Before(start), end.map_or(Self::Last, Self::Before)]
    }
}
