//! Segments on their own.

use std::io::{self, Write};

use fastrand::Rng;
use fusion_index::{
    Cursor, Entry, ErrorKind, IndexReader, Kernel, SecondaryIndex, Segment, SegmentBuilder, Value,
};

use crate::support::compare::{Draw, Testable, all, compare};
use crate::support::draw;
use crate::support::model::Model;
pub use crate::support::sets::build;

pub fn random<K: Testable, P: Testable, V: Testable + Value>(
    draw: Draw<K, P, V>,
    len: usize,
    rng: &mut Rng,
) -> Model<K, P, V> {
    let model = Model::default();
    model.bulk_load((0..len).map(|_| draw(rng))).unwrap();
    model
}

fn check_sizes<K: Testable, P: Testable, V: Testable + Value>(draw: Draw<K, P, V>) {
    let rng = &mut Rng::with_seed(1);
    let entries = random(draw, 30_000, rng).snapshot().0;
    for len in (0..=135).chain([511, 512, 513, 4095, 4096, 4097]) {
        let model = crate::support::model::ModelSnapshot(
            entries[rng.usize(..entries.len() - len)..][..len].into(),
        );
        let segment = Segment::from_bytes(build(&model.0)).unwrap();
        segment.verify().unwrap();
        for kernel in Kernel::available() {
            compare(&segment.clone().with_kernel(kernel).unwrap().snapshot(), &model, draw, rng)
                .unwrap();
        }
    }
}

#[test]
fn every_small_size_on_every_kernel() {
    check_sizes(draw::words);
    check_sizes(draw::few_keys);
    check_sizes(draw::strings);
}

#[test]
fn bytes_at_any_alignment_and_files_open_alike() {
    struct Shifted(Vec<u8>, usize);
    impl AsRef<[u8]> for Shifted {
        fn as_ref(&self) -> &[u8] {
            &self.0[self.1..]
        }
    }
    let rng = &mut Rng::with_seed(2);
    let model = random(draw::words, 2000, rng).snapshot();
    let (bytes, file) = (build(&model.0), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, &bytes).unwrap();
    let shifted =
        (0..9).map(|by| Segment::from_bytes(Shifted([&[0; 9][..by], &bytes].concat(), by)));
    for segment in shifted.chain([Segment::open(&file)]) {
        compare(&segment.unwrap().snapshot(), &model, draw::words, rng).unwrap();
    }
}

#[test]
fn in_a_merge_the_last_segment_wins() {
    let (rng, merged) = (&mut Rng::with_seed(3), Model::default());
    let segments = [3000, 0, 700, 2000].map(|len| {
        let entries = random(draw::strings, len, rng).snapshot().0;
        merged
            .bulk_load(entries.iter().cloned().map(|entry| (entry.key, entry.id, entry.value)))
            .unwrap();
        Segment::<String, u16, i16>::from_bytes(build(&entries)).unwrap()
    });
    assert_eq!(Segment::merge(&segments, Vec::new()).unwrap(), build(&merged.snapshot().0));
}

#[test]
fn a_builder_refuses_disorder_and_goes_on() {
    let mut builder = SegmentBuilder::new(Vec::new());
    builder.push(&5u8, &1u8, &()).unwrap();
    for (key, id) in [(5, 1), (5, 0), (4, 9)] {
        assert_eq!(builder.push(&key, &id, &()).unwrap_err().kind(), ErrorKind::InvalidInput);
    }
    builder.push(&5, &2, &()).unwrap();
    let segment = Segment::<u8, u8>::from_bytes(builder.finish().unwrap()).unwrap();
    assert_eq!((segment.len(), segment.cursor(..).unwrap().last().unwrap().unwrap().id), (2, 2));
}

#[test]
fn a_builder_cannot_finish_after_a_failed_write() {
    #[derive(Debug)]
    struct FailsOnce(bool);
    impl Write for FailsOnce {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            if std::mem::take(&mut self.0) {
                Err(io::ErrorKind::StorageFull.into())
            } else {
                Ok(bytes.len())
            }
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let mut builder = SegmentBuilder::new(FailsOnce(true));
    let error = (0..1_000_000u64).find_map(|n| builder.push(&(n << 40), &n, &()).err()).unwrap();
    assert_eq!(error.kind(), ErrorKind::Io);
    assert_eq!(builder.finish().unwrap_err().kind(), ErrorKind::Poisoned);
}

#[test]
fn other_types_are_refused_by_name() {
    let error = Segment::<i64, u8>::from_bytes(build::<u64, u8, ()>(&[])).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TypeMismatch);
    assert_eq!(
        error.to_string(),
        "made with the types <u64, u8, ()>, but opened with <i64, u8, ()>"
    );
}

#[test]
fn keys_beyond_a_last_key_that_fills_many_leaves() {
    let entries: Vec<_> =
        (0..1000u32).map(|id| Entry { key: id.min(100), id, value: () }).collect();
    let segment = Segment::<u32, u32>::from_bytes(build(&entries)).unwrap();
    assert_eq!(segment.successor(&101).unwrap(), None);
    assert_eq!(segment.predecessor(&100).unwrap().unwrap().id, 999);
}

#[test]
fn skipping_into_damage_is_an_error_and_not_an_empty_page() {
    let entries: Vec<_> = (0..4000u64).map(|n| Entry { key: n << 40, id: n, value: () }).collect();
    let mut bytes = build(&entries);
    bytes[..2000].iter_mut().for_each(|byte| *byte ^= 1);
    let segment = Segment::<u64, u64>::from_bytes(bytes).unwrap();
    for skip in [0, 1, 20, 140] {
        let range = || segment.range(..).unwrap();
        assert_eq!(all(range().skip(skip).take(20)).unwrap_err().kind(), ErrorKind::Damaged);
        assert_eq!(all(range().rev().skip(skip)).unwrap_err().kind(), ErrorKind::Damaged);
        assert!(range().skip(skip).take(9).count() <= 2);
    }
}

#[test]
fn counting_a_range_reads_none_of_its_entries_and_preloading_reads_all() {
    let entries: Vec<_> = (0..4000u64).map(|n| Entry { key: n << 40, id: n, value: () }).collect();
    let mut bytes = build(&entries);
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    let segment = Segment::<u64, u64>::from_bytes(bytes).unwrap();
    let mut range = segment.range(1..).unwrap();
    assert_eq!(all(range.clone()).unwrap_err().kind(), ErrorKind::Damaged);
    assert_eq!(range.nth(9).unwrap().unwrap().id, 10);
    assert_eq!((range.clone().count(), range.last().unwrap().unwrap().id), (3989, 3999));
    assert_eq!(segment.snapshot().preload().unwrap_err().kind(), ErrorKind::Damaged);
}

#[test]
#[cfg(unix)]
fn a_segment_stays_readable_when_its_file_is_written_again() -> fusion_index::Result<()> {
    use fusion_index::{FileSystem, OsFileSystem};

    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("segment");
    // Large enough to be mapped.
    let model = random(draw::words, 30_000, &mut Rng::with_seed(1)).snapshot();
    std::fs::write(&path, build(&model.0)).unwrap();
    let old = Segment::open(&path)?;
    let half = old.retain(|entry| entry.id % 2 == 0)?;
    Segment::merge_to_file([&half], &path)?;
    let new = Segment::open(&path)?;
    drop(OsFileSystem::default().create_file(&path).unwrap());
    assert!(all(old.range(..)?)? == model.0[..]);
    assert!(all(new.range(..)?)? == all(half.range(..)?)? && new.len() < old.len());
    Ok(())
}
