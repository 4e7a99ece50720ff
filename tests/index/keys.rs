//! Every key type comes back as it went in, in Rust's order.

use std::cmp::Reverse;
use std::time::{Duration, SystemTime};

use fusion_index::{CustomKey, IndexReader, Key, Prefix, Snapshot};
use proptest::prelude::*;

use crate::support::compare::Testable;
use crate::support::draw;
use crate::{index_of, seeded};

pub fn stored<K: Key>(snapshot: &Snapshot<K, ()>) -> Vec<K> {
    snapshot.range(..).unwrap().map(|entry| entry.unwrap().key).collect()
}

pub fn snapshot_of<K: Key>(keys: &[K]) -> Snapshot<K, ()> {
    fusion_index::SecondaryIndex::snapshot(&index_of(keys.iter().map(|key| (key.clone(), (), ()))))
}

pub fn check<K: Testable>(keys: impl IntoIterator<Item = K>) {
    let mut keys: Vec<K> = keys.into_iter().collect();
    let snapshot = snapshot_of(&keys);
    keys.sort();
    keys.dedup();
    assert_eq!(stored(&snapshot), keys);
    for (rank, key) in keys.iter().enumerate() {
        assert_eq!(snapshot.rank(key).unwrap(), rank as u64);
    }
}

#[test]
fn integers_of_every_width() {
    macro_rules! each {
        ($($int:ty)*) => {$(
            check([<$int>::MAX, 1, <$int>::MIN, 0, <$int>::MAX - 1, <$int>::MIN + 1, !0, <$int>::MAX / 2]);
        )*};
    }
    each!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize);
}

#[test]
fn floats_sort_as_numbers_with_one_zero_and_one_nan() {
    macro_rules! each {
        ($($float:ident)*) => {$(
            let tiny = $float::from_bits(1);
            let numbers = [$float::NEG_INFINITY, $float::MIN, -1.5, -tiny, 0.0, tiny, 1.5, $float::MAX, $float::INFINITY];
            let others = [-0.0, $float::NAN, -$float::NAN, $float::from_bits(!0)];
            let keys = stored(&snapshot_of(&[&others[..], &numbers[..]].concat()));
            assert_eq!(keys.len(), numbers.len() + 1);
            assert_eq!(keys[..numbers.len()], numbers);
            assert!(keys[4].is_sign_positive() && keys[numbers.len()].is_nan());
        )*};
    }
    each!(f32 f64);
}

#[test]
fn times_on_both_sides_of_1970() {
    let spans =
        [0, 1, 999_999_999, 1_000_000_000, 1_000_000_001, u64::MAX].map(Duration::from_nanos);
    check(spans.into_iter().chain([Duration::MAX]));
    // Windows has no times before 1601.
    let epoch = SystemTime::UNIX_EPOCH;
    check(spans.iter().flat_map(|&span| [Some(epoch + span), epoch.checked_sub(span)]).flatten());
}

#[test]
#[cfg(feature = "uuid")]
fn uuids() {
    check([u128::MAX, 0, 1 << 64, 255, 256].map(uuid::Uuid::from_u128));
}

#[test]
fn a_type_of_the_users_as_key_and_as_value() {
    #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
    enum Size {
        Small,
        Large,
    }
    impl CustomKey for Size {
        const NAME: &'static str = "Size";
        type Repr = bool;
        fn to_repr(&self) -> bool {
            *self == Self::Large
        }
        fn from_repr(large: bool) -> Option<Self> {
            Some(if large { Self::Large } else { Self::Small })
        }
    }
    check([(Size::Large, Some(Size::Small)), (Size::Small, None), (Size::Large, None)]);
    let index = index_of([(1, 0, Size::Large), (2, 0, Size::Small)]);
    assert_eq!(
        fusion_index::SecondaryIndex::snapshot(&index).min_value(..).unwrap().unwrap().key,
        2
    );
}

pub fn check_prefix<K: Testable>(
    keys: &[K],
    prefix: &(impl Prefix<K> + ?Sized),
    has_it: impl Fn(&K) -> bool,
) {
    let snapshot = snapshot_of(keys);
    let expected: Vec<K> = stored(&snapshot).into_iter().filter(has_it).collect();
    assert_eq!(stored(&snapshot.with_prefix(prefix).unwrap()), expected);
}

#[test]
fn borrowed_forms_find_owned_keys() {
    let names = snapshot_of(&["a", "b", "n"].map(String::from));
    assert_eq!(stored(&names.slice("a".."n").unwrap()), ["a", "b"]);
    assert_eq!(names.successor("c").unwrap().unwrap().key, "n");
    let bytes = snapshot_of(&[vec![1], vec![1, 0]]);
    assert_eq!(bytes.get(b"\x01\x00", &()).unwrap(), Some(()));
    assert_eq!(bytes.rank(&[1, 0][..]).unwrap(), 1);
}

pub fn edgy_byte() -> impl Strategy<Value = u8> {
    prop::sample::select(&[0, 1, 2, 0x7f, 0xfe, 0xff][..])
}

pub fn edgy_bytes() -> impl Strategy<Value = Vec<u8>> {
    prop::collection::vec(edgy_byte(), 0..4)
}

pub fn many<S: Strategy>(strategy: S) -> impl Strategy<Value = Vec<S::Value>> {
    prop::collection::vec(strategy, 0..80)
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn simple_types(scalars: Vec<(bool, char)>, arrays: Vec<[u8; 3]>, long: Vec<[u8; 9]>, texts: Vec<String>) {
        check(scalars);
        check(arrays);
        check(long);
        check(texts);
    }

    #[test]
    fn nested_types(keys in many((edgy_bytes(), prop::option::of(edgy_bytes()), any::<Option<Option<i8>>>()))) {
        check(keys.iter().map(|(_, _, small)| Reverse(*small)));
        check(keys.iter().map(|(a, b, c)| (Reverse(a.clone()), Reverse((Reverse(b.clone()), *c)))));
        check(keys);
    }

    #[test]
    fn prefixes_of_strings(seed: u64) {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let (keys, prefix) = (Vec::from_iter((0..300).map(|_| draw::text(rng))), draw::text(rng));
        check_prefix(&keys, prefix.as_str(), |key| key.starts_with(&prefix));
    }

    #[test]
    fn prefixes_of_bytes(keys in many(edgy_bytes()), prefix in edgy_bytes()) {
        check_prefix(&keys, &prefix, |key| key.starts_with(&prefix));
    }

    #[test]
    fn leading_parts_of_tuples(keys in many((edgy_byte(), edgy_bytes(), edgy_byte())), a in edgy_byte(), b in edgy_bytes()) {
        check_prefix(&keys, &(a,), |key| key.0 == a);
        check_prefix(&keys, &(a, b.as_slice()), |key| key.0 == a && key.1 == b);
        let short: Vec<_> = keys.iter().map(|key| (key.0, key.2)).collect();
        check_prefix(&short, &(a,), |key| key.0 == a);
        let full: Vec<_> = keys.iter().map(|key| (key.0, [key.2; 7])).collect();
        check_prefix(&full, &(a,), |key| key.0 == a);
    }
}
