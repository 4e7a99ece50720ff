//! Ranges whose ends are in any form that a key can be looked up by.

use std::ops::{
    Bound, Range, RangeBounds, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive,
};

use super::parts::LeadingParts;
use super::{Encoded, Key, Leading, Lookup, lookup};

/// The first probe of some keys and the first above them. `None` is above all keys.
type Probes = [Option<Encoded>; 2];

mod sealed {
    pub trait Ends<K> {
        fn probes(&self) -> super::Probes;
    }
}
use sealed::Ends;

/// A range for [`Snapshot::slice`](crate::Snapshot::slice) or a filter: `..`, any of Rust's ranges, or a pair
/// of [`Bound`]s, with ends in any [`Lookup`] form. `"a".."n"` is one for `String`. [`Leading`] makes one
/// of ends that give only the leading parts of a tuple. This trait is sealed.
pub trait KeyRange<K>: Ends<K> {}

/// The probes of `range`, given those of the keys that an end names.
fn between<Q>(range: &impl RangeBounds<Q>, named: impl Fn(&Q) -> Probes) -> Probes {
    let probe = |end: &Q, above: bool| {
        let [first, beyond] = named(end);
        if above { beyond } else { first }
    };
    let start = match range.start_bound() {
        Bound::Included(start) => probe(start, false),
        Bound::Excluded(start) => probe(start, true),
        Bound::Unbounded => Some(Encoded::default()),
    };
    let end = match range.end_bound() {
        Bound::Included(end) => probe(end, true),
        Bound::Excluded(end) => probe(end, false),
        Bound::Unbounded => None,
    };
    [start, end]
}

fn whole<K: Key, Q: Lookup<K>>(key: &Q) -> Probes {
    let first = lookup(key);
    let mut beyond = first.clone();
    [Some(first), beyond.step_past().then_some(beyond)]
}

fn leading<K: Key, Q: LeadingParts<K>>(parts: &Q) -> Probes {
    let mut start = Encoded::default();
    parts.write_parts(&mut start.bytes);
    let (first, beyond) = start.bounds_as_prefix(K::KEY_WIDTH);
    [Some(first), beyond]
}

impl<K: Key> KeyRange<K> for RangeFull {}

impl<K: Key> Ends<K> for RangeFull {
    fn probes(&self) -> Probes {
        between(self, whole::<K, K>)
    }
}

macro_rules! ranges {
    ($($range:ty),*) => {$(
        impl<K: Key, Q: Lookup<K>> KeyRange<K> for $range {}

        impl<K: Key, Q: Lookup<K>> Ends<K> for $range {
            fn probes(&self) -> Probes {
                between(self, whole::<K, Q>)
            }
        }

        impl<K: Key, Q: LeadingParts<K>> KeyRange<K> for Leading<$range> {}

        impl<K: Key, Q: LeadingParts<K>> Ends<K> for Leading<$range> {
            fn probes(&self) -> Probes {
                between(&self.0, leading::<K, Q>)
            }
        }
    )*};
}

ranges!(
    Range<Q>,
    RangeInclusive<Q>,
    RangeFrom<Q>,
    RangeTo<Q>,
    RangeToInclusive<Q>,
    (Bound<Q>, Bound<Q>)
);
