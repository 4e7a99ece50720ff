//! Files in each stored format. They are never regenerated: if a test here fails,
//! users' data has stopped opening.

use std::cmp::Reverse;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use fusion_index::{
    Entry, FusionIndex, IndexReader, Key, Options, SecondaryIndex, Segment, Snapshot, Value,
};

use crate::support::compare::{Draw, Testable, all, compare};
use crate::support::model::ModelSnapshot;

const FORMATS: [u32; 2] = [1, 2];

fn fixture(format: u32, name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/format-{format}/{name}"))
}

fn scramble(n: u64) -> u64 {
    n.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// Uniform keys, bursts and clusters, so that every form of node occurs.
fn word(n: u64) -> (u64, u32, i16) {
    let key = match n % 3 {
        0 => scramble(n) | 1 << 63,
        1 => ((n / 300) << 24) + n,
        _ => ((n / 300 + 1) << 50) + n / 6,
    };
    (key, n as u32, (scramble(n) >> 48) as i16)
}

/// Shared prefixes that nest the router, a repeated key, escapes, and long ids.
fn string(n: u64) -> (String, String, u8) {
    let key = match n % 4 {
        0 => "same".to_owned(),
        1 => format!("é\0\u{1}{}", n % 50),
        _ => format!("https://example.org/section-{}/shared/page-{n}", n % 3),
    };
    (key, format!("id{n}"), (scramble(n) >> 56) as u8)
}

/// Keys in the wide and borrowed forms, and enough distinct ones for a fusion tree in the router.
fn form(n: u64) -> (String, [u8; 9], ()) {
    let key = match n % 8 {
        0 => "one key for several leaves".to_owned(),
        1 => format!("{}{n}", "w".repeat(300)),
        _ => format!("{:x}", scramble(n) >> 40),
    };
    (key, std::array::from_fn(|at| (n >> (8 * (at % 8))) as u8), ())
}

/// Enough entries for the largest segment to have several deletions files, with bitmaps in them.
fn dense(n: u64) -> (u32, (), u8) {
    (n as u32, (), (n / 512) as u8)
}

type Times = (Duration, SystemTime);
type Tuple = (Option<bool>, Reverse<String>, i128, Vec<u8>, char, Option<[u8; 2]>, Times);

fn tuple(n: u64) -> (Tuple, (u8, i32), ()) {
    let (flag, span) =
        ([None, Some(false), Some(true)][n as usize % 3], Duration::from_millis(n * 700));
    let (bytes, array) =
        (vec![n as u8 % 3; n as usize % 4], n.is_multiple_of(2).then_some([n as u8, 255]));
    let times = (span, SystemTime::UNIX_EPOCH - Duration::from_secs(30) + span);
    let key = (flag, Reverse(format!("r{}", n % 7)), 50 - i128::from(n), bytes, 'ß', array, times);
    (key, (n as u8, -(n as i32)), ())
}

/// The fixture had entries `0..len` inserted and every seventh removed.
fn check<K: Testable, P: Testable, V: Testable + Value>(
    format: u32,
    name: &str,
    entry: fn(u64) -> (K, P, V),
    len: u64,
    draw: Draw<K, P, V>,
) {
    let kept = (0..len).filter(|n| n % 7 != 0).map(entry);
    let mut expected: Vec<_> = kept.map(|(key, id, value)| Entry { key, id, value }).collect();
    expected.sort();
    let (model, rng) = (ModelSnapshot(expected.into()), &mut fastrand::Rng::with_seed(1));

    let stored = Snapshot::<K, P, V>::open(fixture(format, name), Options::default()).unwrap();
    assert_eq!((stored.stats().segments(), stored.stats().dead_entries()), (3, len.div_ceil(7)));
    stored.verify().unwrap();
    assert_eq!(all(stored.range(..).unwrap()).unwrap(), *model.0);
    (0..10).for_each(|_| compare(&stored, &model, draw, rng).unwrap());

    let copy = tempfile::tempdir().unwrap();
    for file in fs::read_dir(fixture(format, name)).unwrap().map(Result::unwrap) {
        fs::write(copy.path().join(file.file_name()), fs::read(file.path()).unwrap()).unwrap();
    }
    let index = FusionIndex::<K, P, V>::open(&copy, Options::default()).unwrap();
    index.compact().unwrap();
    assert_eq!(all(index.snapshot().range(..).unwrap()).unwrap(), *model.0);
}

#[test]
fn word_keys() {
    for format in FORMATS {
        check(format, "words", word, 6000, |rng| word(rng.u64(..7000)));
    }
}

#[test]
fn string_keys() {
    for format in FORMATS {
        check(format, "strings", string, 900, |rng| string(rng.u64(..1000)));
    }
}

#[test]
fn tuple_keys() {
    for format in FORMATS {
        check(format, "tuples", tuple, 120, |rng| tuple(rng.u64(..200)));
    }
}

#[test]
fn every_form_of_leaf_and_of_deletions_in_format_2() {
    check(2, "forms", form, 1500, |rng| form(rng.u64(..2000)));
    check(2, "dense", dense, 48_000, |rng| dense(rng.u64(..50_000)));
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Grade(u8);

impl fusion_index::CustomKey for Grade {
    const NAME: &'static str = "Grade";
    type Repr = u8;

    fn to_repr(&self) -> u8 {
        self.0
    }

    fn from_repr(repr: u8) -> Option<Self> {
        Some(Self(repr))
    }
}

fn segment_holds<K: Key + PartialEq, P: Key + PartialEq, V: Value + PartialEq>(
    format: u32,
    name: &str,
    expected: &[(K, P, V)],
) -> bool {
    let segment = Segment::<K, P, V>::open(fixture(format, name)).unwrap();
    segment.verify().unwrap();
    let in_memory =
        Segment::<K, P, V>::from_bytes(fs::read(fixture(format, name)).unwrap()).unwrap();
    let upgraded = Segment::merge([&in_memory], Vec::new()).unwrap();
    assert!(upgraded == Segment::merge([&segment], Vec::new()).unwrap());
    Segment::<K, P, V>::from_bytes(upgraded)
        .unwrap()
        .range(..)
        .unwrap()
        .map(Result::unwrap)
        .map(|e| (e.key, e.id, e.value))
        .eq(expected.iter().cloned())
}

const FLOATS: [(f64, Grade, f32); 3] =
    [(f64::NEG_INFINITY, Grade(3), 0.5), (-1.5, Grade(2), 0.0), (2.25, Grade(1), -8.0)];

#[test]
fn a_segment_on_its_own_with_floats_and_a_custom_id() {
    assert!(FORMATS.into_iter().all(|format| segment_holds(format, "floats.segment", &FLOATS)));
}

/// A mask knows its segment by a checksum of the leaves, so that of a converted one must never change.
#[test]
fn a_stored_mask_fits_its_segment_in_every_format() {
    for format in FORMATS {
        let segment = Segment::<f64, Grade, f32>::open(fixture(format, "floats.segment")).unwrap();
        let masked = segment.with_mask(&fs::read(fixture(2, "floats.mask")).unwrap()).unwrap();
        masked.verify().unwrap();
        assert_eq!((masked.len(), masked.min_value(..).unwrap().unwrap().key), (2, -1.5));
    }
}

#[test]
#[cfg(feature = "uuid")]
fn a_segment_with_uuids() {
    assert!(segment_holds(1, "uuids.segment", &[(uuid::Uuid::from_u128(1 << 100 | 7), (), ())]));
}
