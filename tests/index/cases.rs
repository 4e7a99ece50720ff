//! Faults that other stores have shipped.

use std::ops::Bound::{Excluded, Unbounded};

use fusion_index::{
    Batch, Cursor, Entry, FusionIndex, IndexReader, Key, Options, Result, SecondaryIndex,
};

use crate::index_of;

fn of_keys<K: Key>(keys: impl IntoIterator<Item = K>) -> FusionIndex<K, u8> {
    index_of(keys.into_iter().map(|key| (key, 0, ())))
}

fn keys<K, P>(entries: impl Iterator<Item = Result<Entry<K, P>>>) -> Vec<K> {
    entries.map(|entry| entry.unwrap().key).collect()
}

fn key<K, P>(found: Result<Option<Entry<K, P>>>) -> Option<K> {
    found.unwrap().map(|entry| entry.key)
}

#[test]
fn a_cursor_turns_round_unmoved_by_later_writes() {
    let index = of_keys(1..=5);
    let mut cursor = index.snapshot().cursor(..).unwrap();
    index.bulk_load((0..=9).map(|key| (key, 1, ()))).unwrap();
    assert_eq!([cursor.prev(), cursor.prev(), cursor.prev()].map(key), [5, 4, 3].map(Some));
    assert_eq!(key(cursor.next()), Some(4));
}

#[test]
fn a_cursor_comes_back_in_after_leaving_twice() {
    let mut cursor = of_keys([1, 2, 3]).snapshot().cursor(..).unwrap();
    assert_eq!(
        [cursor.first(), cursor.prev(), cursor.prev(), cursor.next()].map(key),
        [Some(1), None, None, Some(1)]
    );
}

#[test]
fn a_reversed_range_starts_below_an_absent_bound() {
    assert_eq!(keys(of_keys([4, 5, 10]).snapshot().range(4..=9).unwrap().rev()), [5, 4]);
}

#[test]
#[expect(clippy::reversed_empty_ranges)]
fn an_inverted_range_is_empty() {
    let snapshot = of_keys(0..10_000).snapshot();
    assert_eq!(keys(snapshot.range(9000..10).unwrap()), []);
    assert_eq!(snapshot.count(9000..10).unwrap(), 0);
    assert_eq!(key(snapshot.min_value(9000..10)), None);
    assert_eq!(key(snapshot.cursor(9000..10).unwrap().last()), None);
}

#[test]
fn the_greatest_key_is_a_bound_like_any_other() {
    let snapshot = of_keys([u64::MAX]).snapshot();
    assert_eq!(keys(snapshot.range(..=u64::MAX).unwrap()), [u64::MAX]);
    assert_eq!(keys(snapshot.range((Excluded(u64::MAX), Unbounded)).unwrap()), []);
}

#[test]
fn an_inclusive_end_covers_every_id_of_its_key() {
    let snapshot = index_of([(7, "a".to_owned(), ())]).snapshot();
    assert_eq!(keys(snapshot.range(5..=7).unwrap()), [7]);
}

#[test]
fn negative_keys_come_first() {
    assert_eq!(keys(of_keys([3, -3, 0]).snapshot().range(-5..=5).unwrap()), [-3, 0, 3]);
}

#[test]
fn tuples_sort_by_their_parts_not_their_lengths() {
    let (z, ab) = (("z".to_owned(), 1), ("ab".to_owned(), 1));
    assert_eq!(keys(of_keys([z.clone(), ab.clone()]).snapshot().range(..).unwrap()), [ab, z]);
}

#[test]
fn a_trailing_zero_makes_another_key() {
    let snapshot = of_keys(["k", "k\0"].map(String::from)).snapshot();
    assert_eq!(keys(snapshot.with_key("k").unwrap().range(..).unwrap()), ["k"]);
}

#[test]
fn long_keys_are_not_truncated() {
    let long = |last: u8| [vec![7; 300], vec![last]].concat();
    assert_eq!(
        key(of_keys([2, 3, 1].map(long)).snapshot().cursor(..).unwrap().last()),
        Some(long(3))
    );
}

#[test]
fn a_changed_record_leaves_no_stale_entry() {
    let index = of_keys(["red".to_owned()]);
    index.flush().unwrap();
    let mut batch = Batch::new();
    batch.remove("red".to_owned(), 0);
    batch.insert("blue".to_owned(), 0, ());
    index.apply(batch).unwrap();
    assert_eq!(keys(index.snapshot().range(..).unwrap()), ["blue"]);
    assert_eq!(index.snapshot().get("red", &0).unwrap(), None);
}

#[test]
fn merging_only_the_newer_segments_resurrects_nothing() {
    let (dir, options) =
        (tempfile::tempdir().unwrap(), Options::default().background_merges(false));
    let index = FusionIndex::<u32, u8>::open(&dir, options.clone()).unwrap();
    index.bulk_load((0..1000).map(|key| (key, 0, ()))).unwrap();
    index.flush().unwrap();
    index.remove(&500, &0).unwrap();
    for key in 2000..2004 {
        index.insert(key, 0, ()).unwrap();
        index.flush().unwrap();
    }
    assert_eq!((index.stats().segments(), index.stats().dead_entries()), (2, 1));
    assert_eq!(index.snapshot().get(&500, &0).unwrap(), None);
    drop(index);
    let reopened = FusionIndex::<u32, u8>::open(&dir, options).unwrap().snapshot();
    assert_eq!((reopened.get(&500, &0).unwrap(), reopened.len()), (None, 1003));
}

#[test]
fn many_short_runs_leave_few_segments() {
    for background in [false, true] {
        let (dir, options) =
            (tempfile::tempdir().unwrap(), Options::default().background_merges(background));
        for key in 0..40u32 {
            let index = FusionIndex::<u32, u8>::open(&dir, options.clone()).unwrap();
            assert!(index.stats().segments() <= 9, "{:?}", index.stats());
            assert_eq!(index.snapshot().len(), key.into());
            index.insert(key, 0, ()).unwrap();
        }
    }
}
