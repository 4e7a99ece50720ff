//! Ways of calling the API that must keep compiling.

use std::ops::Bound::{Excluded, Unbounded};
use std::thread;

use fusion_index::{Cursor, IndexReader, SecondaryIndex};

use crate::index_of;
use crate::support::model::Model;

/// Needs no bound but the trait. Returns what is left after a removal, counted on another thread.
fn remove_successor<I: SecondaryIndex>(index: &I, key: I::Key) -> usize {
    let entry = index.snapshot().cursor(..).unwrap().seek(&key).unwrap().unwrap();
    assert!(index.snapshot().get(&entry.key, &entry.id).unwrap().is_some());
    index.remove(&entry.key, &entry.id).unwrap();
    let rest = index.snapshot().range(..).unwrap();
    thread::spawn(move || rest.count()).join().unwrap()
}

#[test]
fn code_can_be_generic_over_the_traits() {
    let (entries, model) = ([(1u8, 0u8, ()), (5, 0, ())], Model::default());
    model.bulk_load(entries).unwrap();
    assert_eq!((remove_successor(&index_of(entries), 2), remove_successor(&model, 2)), (1, 1));
}

#[test]
fn keys_and_ranges_can_be_named_in_their_natural_forms() {
    let [a, b] = ["a", "b"].map(String::from);
    let names = index_of([(a.clone(), 1u64, ()), (b.clone(), 2, ())]).snapshot();
    assert!([&a, &b].into_iter().all(|key| names.successor(&key).unwrap().is_some()));
    let slices = [
        names.slice(..),
        names.slice(&a..&b),
        names.slice(a.clone()..=b.clone()),
        names.slice(.."b"),
        names.slice((Excluded("a"), Unbounded)),
    ];
    assert_eq!(slices.map(|slice| slice.unwrap().len()), [2, 1, 2, 1, 1]);
    let pairs = index_of([((a, 7u32), 1u64, ())]).snapshot();
    assert_eq!(pairs.get(&("a".into(), 7), &1).unwrap(), Some(()));
}
