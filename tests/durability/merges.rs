//! Merges beside writers: who does them, and what happens when they are stopped or fail.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use fusion_index::{Batch, ErrorKind, FusionIndex, IndexReader, SecondaryIndex};

use crate::simulation::file_system::{INJECTED, Op, SimulatedFs, Verdict};
use crate::simulation::trial::{Index, files_named, settle};
use crate::simulation::{DIR, layout};
use crate::{batch_of, entries, keys, numbered, scattered, stored};

/// Stops the merge thread once, at its first call of `op` on a segment. It meets the barrier when it
/// stops, and again to go on.
pub fn stop_merge_at(fs: &SimulatedFs, op: Op) -> Arc<Barrier> {
    let (barrier, armed) = (Arc::new(Barrier::new(2)), AtomicBool::new(true));
    let meeting = barrier.clone();
    fs.set_hook(move |call| {
        let merging = thread::current().name() == Some("fusion-merge");
        if merging && call.op == op && layout::is_segment(call.path) && armed.swap(false, SeqCst) {
            meeting.wait();
            meeting.wait();
        }
        Verdict::Proceed
    });
    barrier
}

/// An index whose merge of the keys below `len` is stopped at `op`.
pub fn stopped_in_merge(fs: &SimulatedFs, len: u64, op: Op) -> (Index, Arc<Barrier>) {
    let barrier = stop_merge_at(fs, op);
    let index = Index::open(DIR, fs.options().background_merges(true)).unwrap();
    for keys in [0..len / 2, len / 2..len] {
        index.bulk_load(numbered(keys)).and_then(|()| index.flush()).unwrap();
    }
    barrier.wait();
    (index, barrier)
}

#[test]
fn what_is_removed_or_replaced_during_a_merge_stays_so() {
    let rng = &mut Rng::with_seed(1);
    for op in [Op::Create, Op::Sync, Op::Read] {
        // A few entries, all of one input, and all of both.
        for (removed, flush) in
            [40..60, 0..50, 0..100].into_iter().flat_map(|r| [(r.clone(), false), (r, true)])
        {
            let fs = SimulatedFs::default();
            let (index, barrier) = stopped_in_merge(&fs, 100, op);
            let before = entries(&index.snapshot());
            let mut batch = Batch::new();
            removed.clone().for_each(|key| batch.remove(key, 0));
            batch.insert(45, 0, -1);
            index.apply(batch).unwrap();
            let after = entries(&index.snapshot());
            assert_eq!(after.len(), 101 - removed.count());
            if flush {
                index.flush().unwrap();
            }
            fs.take_images();
            barrier.wait();
            settle(&index);
            assert_eq!(entries(&index.snapshot()), after);
            for disk in fs.take_images().iter().flat_map(|image| image.after_power_cuts(rng)) {
                let found = entries(&stored(SimulatedFs::on(disk).options()));
                assert!(found == after || !flush && found == before);
            }
            index.verify().and_then(|()| index.close()).unwrap();
            assert_eq!(entries(&stored(fs.options())), after);
        }
    }
}

#[test]
fn a_crash_during_a_merge_leaves_files_that_reopening_removes() {
    let fs = SimulatedFs::default();
    let (_index, barrier) = stopped_in_merge(&fs, 100, Op::Sync);
    let restarted = SimulatedFs::on(fs.disk());
    barrier.wait();
    assert_eq!(files_named(&restarted.disk(), "fseg"), 3);
    let index = Index::open(DIR, restarted.options()).unwrap();
    assert_eq!(files_named(&restarted.disk(), "fseg"), 2);
    index.compact().unwrap();
    assert_eq!(files_named(&restarted.disk(), "fseg"), 1);
    assert_eq!(keys(&index.snapshot()), Vec::from_iter(0..100));
}

#[test]
fn dropping_the_index_abandons_a_merge_and_keeps_every_write() {
    // Nothing shows that the drop has begun, so a merge that wins the race is tried with more delay.
    let abandoned = [10, 100, 1000, 10_000].into_iter().any(|delay| {
        let fs = SimulatedFs::default();
        let (index, barrier) = stopped_in_merge(&fs, 50_000, Op::Create);
        (50_000..50_100).for_each(|key| index.insert(key, 0, 0).unwrap());
        let written = fs.bytes_written();
        let dropping = thread::spawn(move || drop(index));
        thread::sleep(Duration::from_millis(delay));
        barrier.wait();
        dropping.join().unwrap();
        let reopened = stored(fs.options());
        assert_eq!(keys(&reopened), Vec::from_iter(0..50_100));
        assert_eq!(files_named(&fs.disk(), "fseg"), reopened.stats().segments());
        fs.bytes_written() - written < 5000
    });
    assert!(abandoned);
}

#[test]
fn a_writer_that_outruns_the_merge_thread_merges_for_itself() {
    let fs = SimulatedFs::default();
    let (index, barrier) = stopped_in_merge(&fs, 100, Op::Create);
    let most = (100..400).map(|key| {
        index.insert(key, 0, 0).and_then(|()| index.flush()).unwrap();
        index.stats().segments()
    });
    let most = most.max();
    barrier.wait();
    assert!(most <= Some(12), "{most:?}");
    assert_eq!(keys(&index.snapshot()), Vec::from_iter(0..400));
}

#[test]
fn a_writer_in_a_program_that_runs_briefly_merges_only_the_small_tail() {
    let (fs, stop) = (SimulatedFs::default(), Arc::new(AtomicBool::new(false)));
    Index::open(DIR, fs.options()).unwrap().bulk_load(scattered(0..100_000)).unwrap();
    let (whole, stopped) = (fs.disk().used(), stop.clone());
    // The merge thread gets nothing done before the program ends.
    fs.set_hook(move |_| {
        if thread::current().name() != Some("fusion-merge") {
            return Verdict::Proceed;
        }
        while !stopped.load(SeqCst) {
            thread::sleep(Duration::from_micros(100));
        }
        Verdict::Fail(std::io::ErrorKind::StorageFull)
    });
    for run in 100..180 {
        stop.store(false, SeqCst);
        let options = fs.options().buffer_entries(6500).background_merges(true);
        let (index, before) = (Index::open(DIR, options).unwrap(), fs.bytes_written());
        index.apply(batch_of(scattered(run * 1000..(run + 1) * 1000))).unwrap();
        let (written, segments) = (fs.bytes_written() - before, index.stats().segments());
        stop.store(true, SeqCst);
        drop(index);
        assert!(written < whole / 3 && segments <= 12, "{run}: {written} of {whole}, {segments}");
    }
    assert_eq!(stored(fs.options()).len(), 180_000);
}

/// Panics unless flushes of one entry each leave few segments.
fn assert_merges_go_on(index: &Index) {
    let before = index.stats().segments();
    for key in 1 << 40..(1 << 40) + 8 {
        index.insert(key, 0, 0).and_then(|()| index.flush()).unwrap();
        settle(index);
    }
    assert!(index.stats().segments() <= before + 2, "{:?}", index.stats());
}

#[test]
fn background_merges_go_on_after_a_panic_at_any_call_of_compact() {
    for offset in 0.. {
        let fs = SimulatedFs::default();
        let index = Index::open(DIR, fs.options().background_merges(true)).unwrap();
        index.bulk_load(numbered(0..100)).and_then(|()| index.flush()).unwrap();
        index.insert(100, 0, 0).unwrap();
        let doomed = fs.calls() + offset;
        fs.set_hook(move |call| match call.number == doomed {
            true => resume_unwind(Box::new(INJECTED)),
            false => Verdict::Proceed,
        });
        let outcome = catch_unwind(AssertUnwindSafe(|| index.compact()));
        fs.set_hook(|_| Verdict::Proceed);
        if fs.calls() <= doomed {
            return assert!(offset > 20);
        }
        assert!(!matches!(outcome, Ok(Ok(()))));
        assert_merges_go_on(&index);
        index.compact().and_then(|()| index.close()).unwrap();
        assert_eq!((stored(fs.options()).len(), fs.disk().contents().len()), (109, 3));
    }
}

#[test]
fn a_damaged_segment_is_reported_once_and_stops_no_other_merge() {
    let fs = SimulatedFs::default();
    Index::open(DIR, fs.options()).unwrap().bulk_load(scattered(0..20_000)).unwrap();
    let mut disk = fs.disk();
    let (path, bytes) =
        disk.contents().into_iter().find(|file| layout::is_segment(&file.0)).unwrap();
    let mut bytes = bytes.to_vec();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    disk.put(&path, &bytes);
    let index = Index::open(DIR, SimulatedFs::on(disk).options()).unwrap();
    // Keys at one end, so that only a merge reads the middle.
    let errors: Vec<_> = (1..200)
        .filter_map(|round| {
            index.apply(batch_of(numbered(round * 500..(round + 1) * 500))).unwrap();
            index.flush().err()
        })
        .collect();
    assert!(errors.len() == 1 && errors[0].path() == Some(&path), "{errors:?}");
    assert!(index.stats().segments() <= 5, "{:?}", index.stats());
    assert_eq!(index.compact().unwrap_err().kind(), ErrorKind::Damaged);
}

#[test]
fn a_writer_does_not_wait_while_a_merge_removes_its_inputs() {
    let fs = SimulatedFs::default();
    let (index, barrier) = stopped_in_merge(&fs, 100, Op::Remove);
    index.insert(100, 0, 0).and_then(|()| index.flush()).unwrap();
    barrier.wait();
    index.close().unwrap();
    assert_eq!(keys(&stored(fs.options())), Vec::from_iter(0..=100));
}

/// An index of short keys, with `count` more of `bytes` each, and the latter.
fn with_large_keys(
    fs: &SimulatedFs,
    count: u32,
    bytes: usize,
) -> (FusionIndex<Vec<u8>, u32>, Vec<Vec<u8>>) {
    let rng = &mut Rng::with_seed(1);
    let large = Vec::from_iter((0..count).map(|_| Vec::from_iter((0..bytes).map(|_| rng.u8(2..)))));
    let index = FusionIndex::open(DIR, fs.options()).unwrap();
    index.bulk_load(large.iter().map(|key| (key.clone(), 0, ()))).unwrap();
    index.flush().unwrap();
    (index, large)
}

fn short_keys(numbers: std::ops::Range<u32>) -> impl Iterator<Item = (Vec<u8>, u32, ())> {
    numbers.map(|number| (number.to_string().into_bytes(), 0, ()))
}

#[test]
fn the_room_of_a_few_large_keys_comes_back_when_they_are_removed() {
    for reopens in [false, true] {
        let fs = SimulatedFs::default();
        let (mut index, large) = with_large_keys(&fs, 200, 32 << 10);
        index.bulk_load(short_keys(0..20_000)).and_then(|()| index.compact()).unwrap();
        // No one round is enough for a merge, so what is dead must be remembered.
        for keys in large.chunks(50) {
            keys.iter().for_each(|key| index.remove(key, &0).unwrap());
            index.flush().unwrap();
            if reopens {
                drop(index);
                index = FusionIndex::open(DIR, fs.options()).unwrap();
            }
        }
        assert!(fs.used() < 2 << 20, "{}", fs.used());
    }
}

#[test]
fn idle_large_keys_are_not_written_again_with_each_flush() {
    let fs = SimulatedFs::default();
    let (index, _) = with_large_keys(&fs, 100, 100_000);
    let before = fs.bytes_written();
    for _ in 0..20 {
        short_keys(0..50).for_each(|(key, id, ())| index.insert(key, id, ()).unwrap());
        index.flush().unwrap();
    }
    assert!(fs.bytes_written() - before < 100_000, "{}", fs.bytes_written() - before);
}
