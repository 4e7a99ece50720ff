//! Bulk loads and large batches beside a writer of the same entries.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::thread;

use fastrand::Rng;
use fusion_index::{Batch, IndexReader, SecondaryIndex};

use crate::simulation::DIR;
use crate::simulation::file_system::SimulatedFs;
use crate::simulation::trial::Index;
use crate::{batch_of, entries, keys, numbered, stored};

/// Enough changes for a batch to go the way of a load.
const LARGE: u64 = 70_000;

/// Has `replace_all` set the keys below `len` to the number of its round, while a writer sets them to
/// minus the number of its batch.
fn race(len: u64, rounds: i64, background: bool, replace_all: impl Fn(&Index, i64) + Sync) {
    let fs = SimulatedFs::default();
    let options = fs.options().buffer_entries(500).background_merges(background);
    let index = Index::open(DIR, options).unwrap();
    let (done, acknowledged) = (AtomicBool::new(false), AtomicI64::new(0));
    thread::scope(|scope| {
        scope.spawn(|| {
            let rng = &mut Rng::with_seed(1);
            for batch in (1..).take_while(|_| !done.load(SeqCst)) {
                index.apply(batch_of((0..50).map(|_| (rng.u64(..len), 0, -batch)))).unwrap();
                acknowledged.store(batch, SeqCst);
            }
        });
        let replacer = scope.spawn(|| {
            for round in 1..=rounds {
                let earlier = acknowledged.load(SeqCst);
                replace_all(&index, round);
                let snapshot = index.snapshot();
                assert!(snapshot.len() == len && keys(&snapshot).into_iter().eq(0..len));
                assert!(entries(&snapshot).iter().all(|e| e.value == round || -e.value > earlier));
                snapshot.verify().unwrap();
            }
        });
        let outcome = replacer.join();
        done.store(true, SeqCst);
        outcome.unwrap();
    });
    let last = entries(&index.snapshot());
    index.close().unwrap();
    assert!(entries(&stored(fs.options())) == last);
}

#[test]
fn a_load_replaces_each_entry_once_whatever_a_writer_does_meanwhile() {
    for (len, background) in [(600, true), (20_000, true), (20_000, false)] {
        race(len, 8, background, |index, round| {
            index.bulk_load((0..len).map(|key| (key, 0, round))).unwrap();
        });
    }
}

#[test]
fn a_large_batch_replaces_each_entry_once_whatever_a_writer_does_meanwhile() {
    race(LARGE, 3, true, |index, round| {
        index.apply(batch_of((0..LARGE).map(|key| (key, 0, round)))).unwrap();
    });
}

#[test]
fn a_large_batch_removes_and_inserts_as_one_or_not_at_all() {
    let fs = SimulatedFs::default();
    let index = Index::open(DIR, fs.options()).unwrap();
    index.bulk_load(numbered(0..2 * LARGE)).unwrap();
    index.insert(1, 0, -1).unwrap();
    let removal = |keys: std::ops::Range<u64>, mut batch: Batch<_, _, _>| {
        keys.for_each(|key| batch.remove(key, 0));
        batch
    };
    let mixed = removal(0..LARGE, batch_of(numbered(2 * LARGE - 5..2 * LARGE + 5)));
    let before = fs.disk().contents();
    fs.set_capacity(Some(fs.disk().used() + 10));
    index.apply(mixed.clone()).unwrap_err();
    assert!(index.snapshot().len() == 2 * LARGE && fs.disk().contents() == before);

    fs.set_capacity(None);
    index.apply(mixed).unwrap();
    assert!(keys(&index.snapshot()).into_iter().eq(LARGE..2 * LARGE + 5));
    fs.set_capacity(Some(0));
    index.apply(removal(LARGE..2 * LARGE, Batch::new())).unwrap();
    fs.set_capacity(None);
    index.verify().and_then(|()| index.close()).unwrap();
    assert!(keys(&stored(fs.options())).into_iter().eq(2 * LARGE..2 * LARGE + 5));
}
