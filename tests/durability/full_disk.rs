//! A disk that fills up: merges make way, and removals work.

use std::io::ErrorKind::StorageFull;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use fastrand::Rng;
use fusion_index::{Batch, IndexReader, SecondaryIndex};

use crate::faults::io_kind;
use crate::merges::stop_merge_at;
use crate::simulation::DIR;
use crate::simulation::file_system::{Op, SimulatedFs, Verdict};
use crate::simulation::trial::{Index, Step, Trial, settle};
use crate::{batch_of, entries, scattered, stored};

const QUOTA: usize = 3 << 20;
const BATCH: u64 = 500;

fn remove(index: &Index, numbers: std::ops::Range<u64>) {
    let mut batch = Batch::new();
    scattered(numbers).for_each(|(key, id, _)| batch.remove(key, id));
    index.apply(batch).unwrap();
}

#[test]
fn a_merge_that_does_not_fit_stops_neither_writes_nor_smaller_merges_nor_removals() {
    for background in [false, true] {
        let fs = SimulatedFs::default();
        let options = fs.options().buffer_entries(3000).background_merges(background);
        fs.set_capacity(Some(QUOTA));
        let (index, mut len) = (Index::open(DIR, options.clone()).unwrap(), 0);
        let error = loop {
            match index.apply(batch_of(scattered(len..len + BATCH))) {
                Ok(()) => len += BATCH,
                Err(error) => break error,
            }
        };
        settle(&index);
        let (stats, written) = (index.stats(), fs.bytes_written());
        println!("measured: full disk: {stats:?}, {written} bytes written");
        assert_eq!(io_kind(&error), StorageFull);
        assert!(stats.bytes() as usize > QUOTA / 20 * 19 && stats.segments() <= 16, "{stats:?}");
        assert!(written < 15 * QUOTA);

        // The first removal resumes the merges that the failed flush held up. After those, removals
        // write nothing while the buffer cannot be flushed, and can empty it.
        remove(&index, len..len + 1);
        settle(&index);
        let (kept, written) = (len / 10, fs.bytes_written());
        (kept..kept + 100).for_each(|number| remove(&index, number..number + 1));
        assert_eq!((index.snapshot().len(), fs.bytes_written()), (len - 100, written));
        remove(&index, kept..len);
        // Room for the deletions files, which is far less than any of the merges needs.
        fs.set_capacity(Some(QUOTA + QUOTA / 20));
        index.flush().unwrap();
        fs.set_capacity(Some(QUOTA));
        for start in (len..len + len / 2).step_by(BATCH as usize) {
            index.apply(batch_of(scattered(start..start + BATCH))).unwrap();
        }
        index.verify().and_then(|()| index.close()).unwrap();
        assert_eq!(stored(options).len(), kept + (len / 2).next_multiple_of(BATCH));
    }
}

#[test]
fn a_merge_that_does_not_fit_is_not_tried_again_at_every_flush() {
    let fs = SimulatedFs::default();
    let index = Index::open(DIR, fs.options().merge_ratio(1)).unwrap();
    for numbers in [0..30_000, 30_000..50_000] {
        index.bulk_load(scattered(numbers)).and_then(|()| index.flush()).unwrap();
    }
    drop(index);
    let (room, before) = (fs.disk().used() / 2, fs.bytes_written());
    fs.set_capacity(Some(fs.disk().used() + room));
    let index = Index::open(DIR, fs.options()).unwrap();
    for number in 0..50 {
        remove(&index, number..number + 1);
        index.flush().unwrap();
    }
    assert!(fs.bytes_written() - before < 2 * room && index.stats().segments() == 2);

    // Once there is room, it is done within as many changes as it has entries.
    fs.set_capacity(None);
    index.bulk_load(scattered(0..25_000)).and_then(|()| index.flush()).unwrap();
    assert_eq!(index.stats().segments(), 1);
}

/// An index with a merge that has written its output and is stopped, and with unflushed writes.
fn merging_with_unflushed_writes(fs: &SimulatedFs) -> (Index, Arc<std::sync::Barrier>) {
    let barrier = stop_merge_at(fs, Op::Sync);
    let index = Index::open(DIR, fs.options().background_merges(true)).unwrap();
    for numbers in [0..20_000, 20_000..40_000] {
        index.bulk_load(scattered(numbers)).and_then(|()| index.flush()).unwrap();
    }
    barrier.wait();
    remove(&index, 0..100);
    index.apply(batch_of(scattered(40_000..42_000))).unwrap();
    fs.set_capacity(Some(fs.disk().used() + 2000));
    (index, barrier)
}

#[test]
fn a_flush_takes_back_the_room_of_a_merge_that_has_ended_and_a_crash_finds_whole_batches() {
    let fs = SimulatedFs::default();
    let (index, barrier) = merging_with_unflushed_writes(&fs);
    let (before, after) = (entries(&stored(fs.options())), entries(&index.snapshot()));
    barrier.wait();
    settle(&index);
    fs.take_images();
    index.flush().unwrap();
    let rng = &mut Rng::with_seed(1);
    for disk in fs.take_images().iter().flat_map(|image| image.after_power_cuts(rng)) {
        let found = entries(&stored(SimulatedFs::on(disk).options()));
        assert!(found == before || found == after);
    }
    assert!(entries(&stored(fs.options())) == after);
}

#[test]
fn a_flush_that_a_running_merge_leaves_no_room_for_waits_for_it() {
    let fs = SimulatedFs::default();
    let (index, barrier) = merging_with_unflushed_writes(&fs);
    // The merge goes on when the flush has failed and clears up after itself.
    let armed = AtomicBool::new(true);
    fs.set_hook(move |call| {
        let merging = thread::current().name() == Some("fusion-merge");
        if call.op == Op::Remove && !merging && armed.swap(false, SeqCst) {
            barrier.wait();
        }
        Verdict::Proceed
    });
    index.flush().unwrap();
    assert_eq!(stored(fs.options()).len(), 41_900);
}

#[test]
fn random_work_under_a_small_quota_fails_only_for_want_of_room_and_loses_nothing() {
    let mut refused = 0;
    for seed in 0..40 {
        let (fs, rng) = (SimulatedFs::default(), &mut Rng::with_seed(seed));
        let options = fs.options().buffer_entries(1 << (seed % 7)).background_merges(seed % 2 == 0);
        let mut trial = Trial::simulated(seed, options);
        for _ in 0..80 {
            if rng.u8(..8) == 0 {
                fs.set_capacity(Some(rng.usize(..=fs.disk().used() * 2 + 2000)));
            }
            if let Err(error) = trial.step(Step::new(rng.u8(..), rng.u8(..))) {
                assert_eq!(io_kind(&error), StorageFull, "seed {seed}: {error}");
                refused += 1;
            }
            let disk = fs.disk().after_power_cut(rng.u64(..), rng);
            trial.promise.recover(&SimulatedFs::on(disk)).unwrap();
        }
        trial.compare(rng);
        fs.set_capacity(None);
        // This may report a merge that failed before there was room.
        let _ = trial.step(Step::Flush);
        trial.step(Step::Compact).and(trial.step(Step::Close)).unwrap();
        assert!(fs.disk().contents().len() <= 3, "seed {seed}");
    }
    assert!((200..2500).contains(&refused), "{refused}");
}
