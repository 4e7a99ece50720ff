//! Files, descriptors and memory are given back.

use std::alloc::System;
use std::collections::BTreeSet;

use cap::Cap;
use fusion_index::{Batch, Cursor, FusionIndex, IndexReader, Options, SecondaryIndex};

use crate::simulation::file_system::SimulatedFs;
use crate::simulation::trial::{Index, settle};
use crate::simulation::{DIR, layout};
use crate::{is_alone, numbered};

#[global_allocator]
pub static HEAP: Cap<System> = Cap::new(System, usize::MAX);

const LIVE: u64 = 2000;
const BATCH: u64 = 50;

/// Keys go round at this, so that they never need more bytes.
const RING: u64 = 30_000;

/// Moves a window of [`LIVE`] keys on by one batch, and rewrites an entry that is always there.
fn churn(index: &Index, round: u64) {
    let mut batch = Batch::new();
    for key in round * BATCH..(round + 1) * BATCH {
        batch.remove(key % RING, 0);
        batch.insert((key + LIVE) % RING, 0, (key % RING) as i64);
    }
    batch.insert(0, 1, round as i64);
    index.apply(batch).unwrap();
}

#[test]
fn a_cursor_keeps_its_answers_and_only_its_own_files_through_any_number_of_merges() {
    let fs = SimulatedFs::default();
    let index = Index::open(DIR, fs.options().buffer_entries(100)).unwrap();
    index.bulk_load(numbered(0..LIVE)).unwrap();
    let (mut cursor, own) = (index.snapshot().cursor(..).unwrap(), fs.held());
    let current = || {
        BTreeSet::from_iter(
            fs.disk().contents().into_keys().filter(|path| layout::is_segment(path)),
        )
    };
    for round in 0..LIVE {
        churn(&index, round);
        assert_eq!(cursor.next().unwrap().map(|entry| entry.key), Some(round));
        assert_eq!(fs.held(), &own | &current());
    }
    assert!(own.len() == 1 && own.is_disjoint(&current()));
    assert_eq!(cursor.next().unwrap(), None);
    drop(cursor);
    assert_eq!(fs.held(), current());
    drop(index);
    assert!(fs.held().is_empty());
}

#[test]
fn disk_and_memory_stay_flat_under_churn() {
    if !is_alone("") {
        return;
    }
    for (on_disk, background) in [(true, false), (true, true), (false, true)] {
        let fs = SimulatedFs::default();
        let options = fs.options().buffer_entries(300).background_merges(background);
        let index = if on_disk { Index::open(DIR, options) } else { Index::in_memory(options) };
        let index = index.unwrap();
        index.bulk_load(numbered(0..LIVE)).unwrap();
        let mut peaks = [[0; 3]; 10];
        for round in 0..10_000 {
            churn(&index, round);
            settle(&index);
            let now = [HEAP.allocated(), fs.disk().used(), fs.disk().contents().len()];
            let peak = &mut peaks[round as usize / 1000];
            *peak = std::array::from_fn(|i| peak[i].max(now[i]));
        }
        assert_eq!(index.snapshot().len(), LIVE + 1);
        let (first, last) = (peaks[0], peaks[9]);
        println!("measured: peak heap, disk and files: {first:?} at first, {last:?} at last");
        assert!(first.iter().zip(last).all(|(first, last)| last <= first + first / 2));
    }
}

#[test]
fn a_union_of_overlapping_ranges_does_not_hold_the_entries_of_them_all() {
    const IDS: u64 = 50_000;
    const RANGES: u64 = 600;
    if !is_alone("") {
        return;
    }
    let index = FusionIndex::<u64, u64>::in_memory(Options::default()).unwrap();
    // Too far apart for a bitmap.
    index.bulk_load((0..IDS).map(|n| (n, n << 40, ()))).unwrap();
    let snapshot = index.snapshot();
    let ranges = (0..RANGES).map(|start| snapshot.slice(start..).unwrap().select());
    assert_eq!(ranges.reduce(|a, b| a | b).unwrap().count().unwrap(), IDS);
    let all_entries = (IDS * RANGES) as usize * size_of::<u64>();
    assert!(HEAP.max_allocated() < all_entries / 3, "{}", HEAP.max_allocated());
}

#[cfg(unix)]
#[test]
fn a_hundred_indexes_of_several_segments_fit_in_256_descriptors() {
    use crate::keys;

    if !is_alone("ulimit -n 256") {
        return;
    }
    let dir = tempfile::tempdir().unwrap();
    let open =
        |n: u32| Index::open(dir.path().join(n.to_string()), Options::default().merge_ratio(1));
    let fill = |index: Index| {
        // Large enough to be mapped, and too different in size to merge.
        for keys in [0..6000, 6000..8200, 8200..8300] {
            index.bulk_load(numbered(keys.map(|key| key << 40))).unwrap();
            index.flush().unwrap();
        }
        index
    };
    let written: Vec<Index> = (0..100).map(|n| fill(open(n).unwrap())).collect();
    let snapshots: Vec<_> = written.into_iter().map(|index| index.snapshot()).collect();
    let reopened: Vec<Index> = (0..100).map(|n| open(n).unwrap()).collect();
    for (index, snapshot) in reopened.iter().zip(&snapshots) {
        assert_eq!((index.stats().segments(), snapshot.len()), (3, 8300));
        assert_eq!(keys(&index.snapshot()), keys(snapshot));
    }
    // Each index keeps one descriptor, for its lock.
    let spare: Vec<_> = (0..256).map_while(|_| std::fs::File::open(&dir).ok()).collect();
    assert!((100..156).contains(&spare.len()), "{}", spare.len());
}

#[cfg(unix)]
#[test]
fn a_flush_that_finds_no_descriptor_to_spare_can_be_tried_again() {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use fusion_index::ErrorKind;

    use crate::simulation::file_system::{Op, Verdict};

    // A real shortage fails the first call that opens a file, so each later one is made to fail in turn.
    for failing in 0.. {
        let fs = SimulatedFs::default();
        let index = Index::open(DIR, fs.options()).unwrap();
        index.insert(1, 0, 1).unwrap();
        let syncs = Arc::new(AtomicUsize::new(0));
        fs.set_hook(move |call| match call.op {
            Op::SyncDir if syncs.fetch_add(1, SeqCst) == failing => Verdict::OutOfDescriptors,
            _ => Verdict::Proceed,
        });
        let Err(error) = index.flush() else { return assert!(failing > 0) };
        assert_eq!(error.kind(), ErrorKind::Io, "{error}");
        index.insert(2, 0, 2).and_then(|()| index.flush()).unwrap();
        for disk in fs.disk().after_power_cuts(&mut fastrand::Rng::with_seed(1)) {
            assert_eq!(crate::keys(&crate::stored(SimulatedFs::on(disk).options())), [1, 2]);
        }
    }
}
