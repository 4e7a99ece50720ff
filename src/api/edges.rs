//! Typed keys and ranges as edges.

use std::ops::{Bound, RangeBounds};

use crate::index::Edge;
use crate::key::{Encoded, Key, KeyRange, Lookup, lookup, lookup_into};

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
        Self::between::<K, K>((range.start_bound(), range.end_bound()))
    }

    /// The two ends of a range in any form.
    pub(crate) fn of_range<K: Key>(range: &impl KeyRange<K>) -> [Self; 2] {
        range.probes().map(|probe| match probe {
            Some(least) if least == Encoded::default() => Self::First,
            Some(probe) => Self::Before(probe),
            None => Self::Last,
        })
    }

    /// The places that a lower and an upper bound name.
    #[inline(always)]
    pub(super) fn between<K: Key, Q: Lookup<K>>((start, end): (Bound<&Q>, Bound<&Q>)) -> [Self; 2] {
        let start = match start {
            Bound::Included(key) => Self::Before(lookup(key)),
            Bound::Excluded(key) => Self::after(lookup(key)),
            Bound::Unbounded => Self::First,
        };
        let end = match end {
            Bound::Included(key) => Self::after(lookup(key)),
            Bound::Excluded(key) => Self::Before(lookup(key)),
            Bound::Unbounded => Self::Last,
        };
        [start, end]
    }
}
