//! Keys named by borrowed parts, by leading parts and by the start of a part, against scanning.

use std::cmp::Reverse;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use fusion_index::{Cursor, IndexReader, KeyRange, Leading, Lookup, Parts, StartsWith, custom_key};
use proptest::prelude::*;

use crate::keys::{check_prefix, edgy_byte, edgy_bytes, many, snapshot_of, stored};
use crate::seeded;
use crate::support::compare::Testable;

fn check_range<K: Testable>(keys: &[K], range: impl KeyRange<K>, is_in: impl Fn(&K) -> bool) {
    let snapshot = snapshot_of(keys);
    let expected: Vec<K> = stored(&snapshot).into_iter().filter(is_in).collect();
    assert_eq!(stored(&snapshot.slice(range).unwrap()), expected);
}

fn check_lookup<K: Testable>(keys: &[K], form: impl Lookup<K>, key: K) {
    let snapshot = snapshot_of(keys);
    assert_eq!(form.to_key(), key);
    assert_eq!(snapshot.rank(&form).unwrap(), snapshot.rank(&key).unwrap());
    assert_eq!(snapshot.get(&form, &()).unwrap().is_some(), keys.contains(&key));
}

fn bound<S: Strategy<Value: Clone>>(end: S) -> impl Strategy<Value = Bound<S::Value>> {
    (0..5, end).prop_map(|(kind, end)| match kind {
        0 => Unbounded,
        1 | 2 => Included(end),
        _ => Excluded(end),
    })
}

#[test]
fn wrappers_take_literals_and_every_kind_of_range() {
    let keys = Vec::from_iter((-3..4).flat_map(|n| [0, u64::MAX].map(|m| ("a".to_owned(), n, m))));
    let keys = snapshot_of::<(String, i16, u64)>(&keys);
    let slices = [
        keys.slice(Leading(("a", -1)..=("a", 2))),
        keys.slice(Leading(("a", -1)..("a", 2))),
        keys.slice(Leading(("a", 3)..)),
        keys.slice(Leading(..("a", -2))),
        keys.slice(Leading(..=("a",))),
        keys.slice(Leading((Excluded(("a",)), Unbounded))),
        keys.slice(Leading(("a", 0, 1)..=("a", 1, 0))),
        keys.slice(Parts(("a", 0, 1))..=Parts(("a", 1, 0))),
        keys.with_key(&Parts(("a", 0, 0))),
        keys.with_prefix(&StartsWith(("",))),
    ];
    assert_eq!(slices.map(|slice| slice.unwrap().len()), [8, 6, 2, 2, 14, 0, 2, 2, 1, 14]);
    let found = keys.cursor(..).unwrap().seek(&Parts(("a", 2, 5))).unwrap();
    assert_eq!(found.unwrap().key, ("a".to_owned(), 2, u64::MAX));
}

#[test]
fn the_longest_tuple_can_be_named_by_its_parts() {
    let keys = [(1u8, 2u8, 3u8, 4u8, 5u8, 6u8, 7u8, "end".to_owned())];
    check_lookup(&keys, Parts((1, 2, 3, 4, 5, 6, 7, "end")), keys[0].clone());
    check_prefix(&keys, &StartsWith((1, 2, 3, 4, 5, 6, 7, "e")), |_| true);
    check_range(&keys, Leading(..(1, 2, 3, 4, 5, 6, 7)), |_| false);
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Blob(Vec<u8>);
custom_key!(Blob(Vec<u8>));

proptest! {
    #![proptest_config(seeded(96))]

    #[test]
    fn borrowed_parts_name_the_key_that_owned_ones_do(keys in many((edgy_bytes(), prop::option::of(edgy_bytes()), prop::option::of(edgy_byte()))), at: prop::sample::Index) {
        let Some((a, b, c)) = keys.get(at.index(keys.len().max(1))).cloned() else { return Ok(()) };
        check_lookup(&keys, Parts((&a[..], Parts(b.as_deref()), Parts(c))), (a.clone(), b.clone(), c));
        let reversed: Vec<_> = keys.iter().map(|key| (Reverse(key.0.clone()),)).collect();
        check_lookup(&reversed, Parts((Parts(Reverse(&a[..])),)), (Reverse(a.clone()),));
        let words: Vec<_> = keys.iter().map(|key| (key.2, key.0.len() as u8)).collect();
        check_lookup(&words, Parts((Parts(c), 1)), (c, 1));
    }

    #[test]
    fn a_range_of_leading_parts_holds_the_keys_whose_leading_parts_are_in_it(
        keys in many((edgy_byte(), edgy_bytes(), edgy_byte())),
        one in (bound((edgy_byte(),)), bound((edgy_byte(),))),
        two in (bound((edgy_byte(), edgy_bytes())), bound((edgy_byte(), edgy_bytes()))),
        both in (bound((edgy_byte(), edgy_byte())), bound((edgy_byte(), edgy_byte()))),
    ) {
        check_range(&keys, Leading(one), |key| one.contains(&(key.0,)));
        check_range(&keys, Leading(two.clone()), |key| two.contains(&(key.0, key.1.clone())));
        let short: Vec<_> = keys.iter().map(|key| (key.0, key.2)).collect();
        check_range(&short, Leading(one), |key| one.contains(&(key.0,)));
        check_range(&short, Leading(both), |key| both.contains(key));
        let full: Vec<_> = keys.iter().map(|key| (key.0, key.2, [key.2; 6])).collect();
        check_range(&full, Leading(both), |key| both.contains(&(key.0, key.1)));

        let flip = |(a, b): (u8, Vec<u8>)| (Reverse(a), Reverse(b));
        let descending = (two.0.map(flip), two.1.map(flip));
        let keys: Vec<_> = keys.into_iter().map(|key| (Reverse(key.0), Reverse(key.1), key.2)).collect();
        check_range(&keys, Leading(descending.clone()), |key| descending.contains(&(key.0, key.1.clone())));
    }

    #[test]
    fn a_prefix_can_end_inside_a_text_however_it_is_wrapped(keys in many((edgy_byte(), edgy_bytes(), edgy_byte())), a in edgy_byte(), start in edgy_bytes()) {
        let prefix = StartsWith((a, &start));
        check_prefix(&keys, &prefix, |key| key.0 == a && key.1.starts_with(&start));
        let reversed: Vec<_> = keys.iter().map(|key| (key.0, Reverse(Blob(key.1.clone())))).collect();
        check_prefix(&reversed, &prefix, |key| key.0 == a && key.1.0.0.starts_with(&start));
        let optional: Vec<_> = keys.into_iter().map(|key| (key.2 > 1).then_some(key.1)).collect();
        check_prefix(&optional, &StartsWith(&start), |key| key.as_ref().is_some_and(|key| key.starts_with(&start)));
    }
}
