//! Writers, readers and merges at once.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use fusion_index::{Batch, IndexReader, Options, SecondaryIndex, Snapshot};

use crate::simulation::DIR;
use crate::simulation::file_system::{SimulatedFs, Verdict};
use crate::simulation::trial::{Index, Step, Trial};
use crate::{entries, stored};

const WRITERS: usize = 4;

/// The writer whose rounds are bulk loads. Each replaces all its entries.
const LOADER: u32 = 3;

/// The loader takes one round in this many.
const LOAD_EVERY: usize = 10;

/// How many entries each writer keeps, besides its counter.
const WINDOW: u64 = 150;

/// Scatters a writer's entries over all segments.
fn key_of(round: u64) -> u64 {
    round.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

/// A round adds an entry, removes the oldest and replaces the counter at key 0.
fn write_round(index: &Index, writer: u32, round: u64) {
    if writer == LOADER {
        let entries = (0..=WINDOW).map(|number| (key_of(number), writer, round as i64));
        return index.bulk_load(entries).unwrap();
    }
    let mut batch = Batch::new();
    batch.insert(key_of(round), writer, round as i64);
    if round > WINDOW {
        batch.remove(key_of(round - WINDOW), writer);
    }
    batch.insert(0, writer, round as i64);
    index.apply(batch).unwrap();
}

/// Each writer's last round. Panics unless the snapshot holds exactly what those rounds leave.
fn rounds_in(snapshot: &Snapshot<u64, u32, i64>) -> [u64; WRITERS] {
    let rounds: [u64; WRITERS] = std::array::from_fn(|writer| {
        snapshot.get(&0, &(writer as u32)).unwrap().unwrap_or(0) as u64
    });
    let mut expected = Vec::new();
    for (writer, last) in (0..).zip(rounds).filter(|&(_, last)| last > 0) {
        if writer == LOADER {
            expected.extend((1..=WINDOW).map(|number| (key_of(number), writer, last as i64)));
        } else {
            let live = last.saturating_sub(WINDOW) + 1..=last;
            expected.extend(live.map(|round| (key_of(round), writer, round as i64)));
        }
        expected.push((0, writer, last as i64));
    }
    expected.sort_unstable();
    assert!(entries(snapshot).iter().map(|e| (e.key, e.id, e.value)).eq(expected.iter().copied()));
    assert_eq!(snapshot.len(), expected.len() as u64);
    let least = expected.iter().map(|entry| entry.2).min();
    assert_eq!(snapshot.min_value(..).unwrap().map(|entry| entry.value), least);
    rounds
}

fn at_least(rounds: [u64; WRITERS], earlier: [u64; WRITERS]) -> bool {
    rounds.iter().zip(earlier).all(|(&round, earlier)| round >= earlier)
}

/// `open_stored` opens a reader of the files, if there are any.
fn race(
    index: Index,
    rounds: u64,
    open_stored: impl Fn() -> Option<Snapshot<u64, u32, i64>> + Sync,
) {
    let (done, acknowledged) = (AtomicBool::new(false), [(); WRITERS].map(|()| AtomicU64::new(0)));
    let acknowledged_now = || acknowledged.each_ref().map(|round| round.load(SeqCst));
    let repeat = |work: &mut dyn FnMut()| {
        while !done.load(SeqCst) {
            work();
            thread::yield_now();
        }
    };
    let read = || {
        let mut held = (index.snapshot(), None);
        repeat(&mut || {
            let (floor, snapshot) = (acknowledged_now(), index.snapshot());
            let (now, before) = (rounds_in(&snapshot), rounds_in(&held.0));
            assert!(at_least(now, floor) && at_least(now, before));
            assert_eq!(*held.1.get_or_insert(before), before);
            if now[0] > before[0] + WINDOW {
                held = (snapshot, Some(now));
            }
        });
    };
    thread::scope(|scope| {
        let readers = [scope.spawn(read), scope.spawn(read)];
        let flusher = scope.spawn(|| {
            repeat(&mut || {
                let floor = acknowledged_now();
                let outcome = if floor[0] % 4 == 0 { index.compact() } else { index.flush() };
                outcome.and_then(|()| index.verify()).unwrap();
                assert!(open_stored().is_none_or(|stored| at_least(rounds_in(&stored), floor)));
            });
        });
        let writers = [0, 1, 2, LOADER].map(|writer: u32| {
            let (index, acknowledged) = (&index, &acknowledged[writer as usize]);
            scope.spawn(move || {
                let step = if writer == LOADER { LOAD_EVERY } else { 1 };
                for round in (step as u64..=rounds).step_by(step) {
                    write_round(index, writer, round);
                    acknowledged.store(round, SeqCst);
                }
            })
        });
        let outcomes = writers.map(|writer| writer.join());
        done.store(true, SeqCst);
        // ThreadSanitizer sees a join, but not the wait at the end of the scope.
        readers.into_iter().chain([flusher]).for_each(|other| other.join().unwrap());
        assert!(outcomes.iter().all(Result::is_ok));
    });
    assert_eq!(rounds_in(&index.snapshot()), [rounds; WRITERS]);
    index.close().unwrap();
    assert!(open_stored().is_none_or(|stored| rounds_in(&stored) == [rounds; WRITERS]));
}

#[test]
fn batches_are_atomic_and_snapshots_stable_while_deletes_race_merges() {
    for background in [true, false] {
        let fs = SimulatedFs::default();
        // Lets the others in at every call, which a merge makes while it holds no lock.
        fs.set_hook(|_| {
            thread::yield_now();
            Verdict::Proceed
        });
        let options = fs.options().buffer_entries(20).background_merges(background);
        race(Index::open(DIR, options).unwrap(), 500, || Some(stored(fs.options())));
    }
}

#[test]
fn batches_are_atomic_and_snapshots_stable_in_memory_and_on_real_files() {
    let (dir, options) = (tempfile::tempdir().unwrap(), Options::default().buffer_entries(60));
    race(Index::in_memory(options.clone()).unwrap(), 5000, || None);
    let open_stored = || Some(Snapshot::open(&dir, options.clone()).unwrap());
    race(Index::open(&dir, options.clone()).unwrap(), 600, open_stored);
}

#[test]
fn a_reader_that_a_writer_overtakes_at_any_call_opens_a_whole_state() {
    for number in 0.. {
        let (writer_fs, overtaken) = (SimulatedFs::default(), Arc::new(AtomicBool::new(false)));
        let mut trial = Trial::simulated(1, writer_fs.options());
        for step in [Step::Load(100), Step::Flush, Step::Write(9), Step::Flush, Step::Write(9)] {
            trial.step(step).unwrap();
        }
        let (index, at) = (trial.index.take().unwrap(), writer_fs.calls() + number);
        let (index, note) = (Arc::new(index), overtaken.clone());
        let writer = Arc::downgrade(&index);
        writer_fs.set_hook(move |call| {
            if let Some(writer) = writer.upgrade().filter(|_| call.number == at) {
                note.store(true, SeqCst);
                writer.compact().unwrap();
            }
            Verdict::Proceed
        });
        trial.promise.check(&stored(writer_fs.options())).unwrap();
        if !overtaken.load(SeqCst) {
            writer_fs.set_hook(|_| Verdict::Proceed);
            return assert!(number >= 5);
        }
    }
}
