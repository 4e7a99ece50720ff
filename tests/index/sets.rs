//! Sets of segments, stored masks, and merging a range in parts.

use std::io::{self, Write};

use fastrand::Rng;
use fusion_index::{
    Entry, ErrorKind, IndexReader, Order, SecondaryIndex, Segment, SegmentSet, Snapshot, Value,
};

use crate::segments::random;
use crate::support::compare::{Draw, Testable, all};
use crate::support::draw;
use crate::support::sets::{SetTrial, build};

fn histories<K: Testable, P: Testable, V: Testable + Value>(draw: Draw<K, P, V>, sizes: &[usize]) {
    for (seed, &size) in (0..).zip(sizes) {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let mut trial = SetTrial::new(draw, size, rng);
        (0..30).for_each(|_| trial.step(rng.u8(..), rng));
    }
}

#[test]
fn a_set_of_word_keys_follows_the_model() {
    histories(draw::words, &[0, 10, 100, 100, 1000, 1000, 1000, 20_000]);
    histories(draw::few_keys, &[100, 1000, 1000, 12_000]);
}

#[test]
fn a_set_of_long_keys_or_ids_follows_the_model() {
    histories(draw::strings, &[100, 1000, 3000]);
    histories(draw::tuples, &[100, 1000]);
    histories(draw::long_ids, &[100, 2000]);
}

type Ticks = Segment<u64, u64, i64>;

fn ticks_bytes(keys: impl Iterator<Item = u64>) -> Vec<u8> {
    let entries = keys.map(|key| Entry { key, id: key, value: (key * 7919 % 1000) as i64 });
    build(&Vec::from_iter(entries))
}

fn ticks(keys: impl Iterator<Item = u64>) -> Ticks {
    Segment::from_bytes(ticks_bytes(keys)).unwrap()
}

/// A segment that can be read only in its first and last leaves, and around `spared`.
fn mostly_unreadable(keys: std::ops::Range<u64>, spared: f64) -> Ticks {
    let mut bytes = ticks_bytes(keys);
    let leaves_end = u64::from_le_bytes(bytes[bytes.len() - 120..][..8].try_into().unwrap());
    for (at, byte) in bytes[..leaves_end as usize].iter_mut().enumerate() {
        let share = at as f64 / leaves_end as f64;
        if [0.0, spared, 1.0].iter().all(|place| (share - place).abs() > 0.05) {
            *byte = 0xff;
        }
    }
    Segment::from_bytes(bytes).unwrap()
}

#[test]
fn a_change_reads_only_where_it_overlaps() {
    let base = mostly_unreadable(0..100_000, 0.5);
    assert_eq!(base.verify().unwrap_err().kind(), ErrorKind::Damaged);
    let (recent, later) = (ticks(50_000..50_100), ticks(100_000..100_010));
    assert_eq!(Snapshot::from_segments([&base, &recent, &later]).unwrap().len(), 100_010);

    let mut set = SegmentSet::new();
    set.add([(1, base), (2, recent)]).unwrap();
    assert_eq!(set.remove_range(1000..49_000).unwrap(), 48_000);
    let (part, mut bytes) = (set.snapshot().unwrap().slice(49_500..51_000).unwrap(), Vec::new());
    assert!(part.write_segment(&mut bytes, u64::MAX).unwrap().is_empty());
    set.replace(&part, [(3, Segment::from_bytes(bytes).unwrap())]).unwrap();
    assert_eq!((set.prune(), set.snapshot().unwrap().len()), (vec![2], 52_000));
}

#[test]
fn a_compaction_is_not_refused_for_a_segment_that_it_read_nothing_of() {
    let mut set = SegmentSet::new();
    set.add([(1, ticks((0..100).step_by(2))), (2, ticks((1..100).step_by(2)))]).unwrap();
    (40..60).step_by(2).for_each(|key| assert!(set.remove(&key, &key).unwrap()));
    let old = set.snapshot().unwrap().slice(40..60).unwrap();
    (0..100).step_by(2).for_each(|key| _ = set.remove(&key, &key).unwrap());
    assert_eq!(set.prune(), [1]);
    set.replace(&old, [(3, ticks((41..60).step_by(2)))]).unwrap();
    assert_eq!(set.snapshot().unwrap().len(), 50);
}

#[test]
fn a_value_scan_a_total_and_a_skip_pass_over_whole_segments() {
    let (first, last) = (ticks((1..900).step_by(2)), ticks(20_000..20_001));
    let between = mostly_unreadable(1000..11_240, 0.0);
    let values = |segment: &Ticks| segment.snapshot().sum(..).unwrap();
    let both = Snapshot::from_segments([&first, &between, &last]).unwrap();
    assert_eq!(both.sum(..).unwrap(), values(&first) + values(&between) + values(&last));
    assert_eq!(both.count(900..).unwrap(), 10_241);
    assert_eq!(both.nth(450 + 10_240).unwrap().unwrap().key, 20_000);
    for (order, key) in [(Order::Ascending, 11_239), (Order::Descending, 1000)] {
        let skipped = if order == Order::Ascending { 450 + 10_239 } else { 10_240 };
        let mut rest = both.in_order(order, None).unwrap().skip(skipped);
        assert_eq!(rest.next().unwrap().unwrap().key, key);
    }
    assert_eq!(both.above(.., 999).unwrap().count(), 0);
}

#[test]
fn a_refused_or_failed_change_leaves_the_set_as_it_was() {
    let (mut set, kept) = (SegmentSet::new(), ticks(0..100));
    set.add([(1, kept.clone()), (2, mostly_unreadable(1000..101_000, 0.0))]).unwrap();
    let whole = kept.snapshot();
    let errors = [
        set.add([(1, ticks(5..6))]),
        set.add([(3, ticks(5..6)), (3, ticks(6..7))]),
        set.add([(3, kept.without([(1, 1)]).unwrap())]),
        set.replace(&ticks(0..100).snapshot(), [(3, ticks(0..100))]),
        set.add([(3, ticks([5, 50_000].into_iter()))]),
        set.replace(&whole, [(3, ticks([5, 50_000].into_iter()))]),
        set.remove_range(5..50_000).map(drop),
        set.remove(&50_000, &50_000).map(drop),
    ];
    let kinds = errors.map(|outcome| outcome.unwrap_err().kind());
    assert_eq!(kinds, [[ErrorKind::InvalidInput; 4], [ErrorKind::Damaged; 4]].concat()[..]);
    let lengths = set.iter().map(|(number, segment)| (number, segment.len()));
    assert_eq!(Vec::from_iter(lengths), [(1, 100), (2, 100_000)]);
    assert!(set.prune().is_empty());
}

#[test]
fn one_segment_can_be_stacked_on_itself() {
    let segment = ticks(0..100);
    let masked = segment.without([(7, 7)]).unwrap();
    assert_eq!(Snapshot::from_segments([&segment, &masked, &masked]).unwrap().len(), 100);
}

#[test]
fn a_mask_that_is_damaged_or_foreign_is_refused() {
    let segment = ticks(0..10_000);
    let mask = segment.without((0..10_000).step_by(700).map(|key| (key, key))).unwrap().mask();
    let mask = mask.unwrap();
    assert_eq!(segment.with_mask(&mask).unwrap().len(), 9985);
    let refusal = |segment: &Ticks, mask: &[u8]| {
        let error = segment.with_mask(mask).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Damaged);
        error.to_string()
    };
    for at in 0..mask.len() {
        assert!(refusal(&segment, &mask[..at]).contains("mask"));
        let mut altered = mask.clone();
        altered[at] ^= 1 << (at % 8);
        assert!(refusal(&segment, &altered).contains("mask"));
    }
    for other in [ticks(1..10_001), ticks(0..9999), ticks(0..0)] {
        assert!(refusal(&other, &mask).contains("another segment"));
    }

    let mut newer = mask[..mask.len() - 4].to_vec();
    newer[8] = 200;
    newer.extend(crc32fast::hash(&newer).to_le_bytes());
    assert_eq!(segment.with_mask(&newer).unwrap_err().kind(), ErrorKind::NewerFormat);
}

#[test]
fn parts_have_about_the_size_that_was_asked_for() {
    fn check<K: Testable, P: Testable, V: Testable + Value>(draw: Draw<K, P, V>) {
        const SIZE: u64 = 30_000;
        let entries = random(draw, 40_000, &mut Rng::with_seed(1)).snapshot().0;
        let mut rest = Segment::<K, P, V>::from_bytes(build(&entries)).unwrap().snapshot();
        let mut sizes = Vec::new();
        while !rest.is_empty() {
            let mut bytes = Vec::new();
            rest = rest.write_segment(&mut bytes, SIZE).unwrap();
            sizes.push(bytes.len() as u64);
        }
        sizes.pop();
        assert!(!sizes.is_empty());
        assert!(sizes.iter().all(|size| size.abs_diff(SIZE) < SIZE / 5), "{sizes:?}");
    }
    check(draw::words);
    check(draw::few_keys);
    check(draw::long_ids);
    check(|rng| (format!("{:x}@example.org", rng.u64(..)), rng.u64(..), ()));
}

#[test]
fn a_part_that_cannot_be_written_is_an_error_and_can_be_written_again() {
    struct Full;
    impl Write for Full {
        fn write(&mut self, _: &[u8]) -> io::Result<usize> {
            Err(io::ErrorKind::StorageFull.into())
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let (whole, mut bytes) = (ticks(0..1000).snapshot(), Vec::new());
    assert_eq!(whole.write_segment(Full, 0).unwrap_err().kind(), ErrorKind::Io);
    assert_eq!(whole.write_segment(&mut bytes, 0).unwrap().len(), 968);
    let first = Ticks::from_bytes(bytes).unwrap();
    assert_eq!(all(first.range(..).unwrap()).unwrap(), all(whole.range(..32).unwrap()).unwrap());
}
