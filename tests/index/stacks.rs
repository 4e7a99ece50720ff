//! Several segments read as one, as a storage engine with tables of its own does.

use std::fs;

use fastrand::Rng;
use fusion_index::{ErrorKind, IndexReader, SecondaryIndex, Segment, Snapshot, Value};

use crate::segments::{build, random};
use crate::support::compare::{Draw, Testable, all, compare};
use crate::support::draw;
use crate::support::model::Model;

fn check<K: Testable, P: Testable, V: Testable + Value>(draw: Draw<K, P, V>) {
    let rng = &mut Rng::with_seed(1);
    for sizes in [&[][..], &[0, 0], &[300], &[900, 0, 200, 30], &[5, 700], &[40; 20]] {
        let (model, mut segments) = (Model::default(), Vec::new());
        for &size in sizes {
            let mut entries = random(draw, size, rng).snapshot().0.to_vec();
            let segment = Segment::<K, P, V>::from_bytes(build(&entries)).unwrap();
            let masked: Vec<_> = entries.extract_if(.., |_| rng.u8(..5) == 0).collect();
            let pairs = masked.iter().map(|entry| (entry.key.clone(), entry.id.clone()));
            segments.push(match rng.bool() {
                true => segment.without(pairs.clone().chain(pairs)).unwrap(),
                false => segment.retain(|entry| !masked.contains(entry)).unwrap(),
            });
            assert_eq!(
                segment.len() as usize,
                entries.len() + masked.len(),
                "the original is as it was"
            );
            model
                .bulk_load(entries.into_iter().map(|entry| (entry.key, entry.id, entry.value)))
                .unwrap();
        }
        let (stacked, model) = (Snapshot::from_segments(&segments).unwrap(), model.snapshot());
        stacked.verify().unwrap();
        (0..5).for_each(|_| compare(&stacked, &model, draw, rng).unwrap());
        assert_eq!(Segment::merge(&segments, Vec::new()).unwrap(), build(&model.0));
    }
}

#[test]
fn masked_and_shadowed_entries_are_gone_from_every_query_and_from_a_merge() {
    check(draw::words);
    check(draw::strings);
    check(draw::long_ids);
}

#[test]
fn a_segment_opens_at_any_offset_of_a_larger_file() {
    let (dir, rng) = (tempfile::tempdir().unwrap(), &mut Rng::with_seed(1));
    let (path, entries) = (dir.path().join("table"), random(draw::words, 5000, rng).snapshot().0);
    let bytes = build(&entries);
    for start in [0, 1, 64, 5000] {
        fs::write(&path, [&vec![7; start], &bytes, &b"more of the table"[..]].concat()).unwrap();
        let open = |extent: std::ops::Range<usize>| {
            Segment::<u64, u32, i64>::open_at(&path, extent.start as u64..extent.end as u64)
        };
        let end = start + bytes.len();
        let segment = open(start..end).unwrap();
        segment.snapshot().preload().unwrap();
        assert_eq!(all(segment.range(..).unwrap()).unwrap(), *entries);
        assert_eq!(open(start..end + 1).unwrap_err().kind(), ErrorKind::Damaged);
        assert_eq!(open(start..end + 100).unwrap_err().kind(), ErrorKind::InvalidInput);
        assert_eq!(open(end..start).unwrap_err().path(), Some(&*path));
    }
}
