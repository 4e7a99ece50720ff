//! Key encodings against Rust's own order.

use std::cmp::{Ordering, Reverse};
use std::fmt::Debug;
use std::time::Duration;

use fusion_index::{IndexReader, Key, Segment, SegmentBuilder};
use libfuzzer_sys::arbitrary::{Arbitrary, Unstructured};

/// The first byte picks a type, and the rest is keys of it.
pub fn keys(input: &[u8]) {
    let Some((kind, input)) = input.split_first() else { return };
    match kind % 4 {
        0 => check::<(Vec<u8>, Reverse<String>, Option<i16>, char)>(input, Ord::cmp),
        1 => check::<(Reverse<(Option<Vec<u8>>, Reverse<bool>)>, i128, Duration)>(input, Ord::cmp),
        // Eight bytes, the most that are kept as a word.
        2 => check::<(i8, Option<Reverse<u16>>, [u8; 3], bool)>(input, Ord::cmp),
        _ => check::<(f32, f64)>(input, |a, b| {
            numeric(a.0.into(), b.0.into()).then(numeric(a.1, b.1))
        }),
    }
}

/// The order of numbers, with every NaN above them.
fn numeric(a: f64, b: f64) -> Ordering {
    a.partial_cmp(&b).unwrap_or(a.is_nan().cmp(&b.is_nan()))
}

/// A builder takes a key exactly if it is above the last, and each comes back and is found.
fn check<K: Key + Debug + for<'a> Arbitrary<'a>>(input: &[u8], order: fn(&K, &K) -> Ordering) {
    let (mut input, mut keys) = (Unstructured::new(input), Vec::new());
    while !input.is_empty() && keys.len() < 200 {
        keys.extend(K::arbitrary(&mut input));
    }
    let mut sorted = keys.clone();
    sorted.sort_by(order);
    let (mut builder, mut taken) = (SegmentBuilder::new(Vec::new()), Vec::<&K>::new());
    for (key, other) in sorted.iter().zip(&keys) {
        let follows = taken.last().is_none_or(|last| order(last, key).is_lt());
        assert_eq!(builder.push(key, &(), &()).is_ok(), follows, "{key:?}");
        taken.extend(follows.then_some(key));
        assert!(order(other, key).is_gt() || builder.push(other, &(), &()).is_err(), "{other:?}");
    }
    let snapshot = Segment::<K, ()>::from_bytes(builder.finish().unwrap()).unwrap().snapshot();
    assert_eq!(snapshot.len(), taken.len() as u64);
    for ((rank, key), entry) in (0..).zip(taken).zip(snapshot.range(..).unwrap()) {
        assert_eq!(order(&entry.unwrap().key, key), Ordering::Equal, "{key:?}");
        assert_eq!(snapshot.rank(key).unwrap(), rank, "{key:?}");
    }
}
