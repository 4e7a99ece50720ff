//! Deletions files hold differences, so a flush writes in proportion to what it removed.

use fastrand::Rng;
use fusion_index::{Batch, IndexReader, SecondaryIndex};

use crate::simulation::DIR;
use crate::simulation::file_system::{Op, SimulatedFs, Verdict};
use crate::simulation::trial::{Index, files_named};
use crate::{keys, numbered, stored};

const ENTRIES: u64 = 1_000_000;

/// Enough for a file of more than a disk's block, which later flushes leave alone.
const BATCH: usize = 2500;

fn remove(index: &Index, keys: &[u64]) {
    let mut batch = fusion_index::Batch::new();
    keys.iter().for_each(|&key| batch.remove(key, 0));
    index.apply(batch).and_then(|()| index.flush()).unwrap();
}

#[test]
fn flushes_add_files_that_are_folded_and_read_back_whole() {
    let (fs, mut order) = (SimulatedFs::default(), Vec::from_iter(0..ENTRIES));
    Rng::with_seed(1).shuffle(&mut order);
    let mut index = Index::open(DIR, fs.options()).unwrap();
    index.bulk_load(numbered(0..ENTRIES)).unwrap();
    let (loaded, mut files, mut removed) = (fs.bytes_written(), Vec::new(), 0);
    for round in 0..150 {
        let count = if round % 10 == 9 { 1 } else { BATCH };
        remove(&index, &order[removed..removed + count]);
        removed += count;
        files.push(files_named(&fs.disk(), "fdel"));
        if round % 50 == 30 {
            drop(index);
            index = Index::open(DIR, fs.options()).unwrap();
        }
    }
    let per_removal = (fs.bytes_written() - loaded) / removed;
    println!("measured: {per_removal} bytes a removal, at most {:?} files", files.iter().max());
    assert!(per_removal < 10);
    assert!(
        files.iter().any(|&count| count > 50) && files.iter().all(|&count| count < 70),
        "{files:?}"
    );

    // A file that cannot be read back for a fold is replaced from memory.
    remove(&index, &order[removed..=removed]);
    fs.set_hook(|call| match call.op {
        Op::Read if call.path.extension().is_some_and(|own| own == "fdel") => {
            Verdict::Fail(std::io::ErrorKind::Other)
        }
        _ => Verdict::Proceed,
    });
    remove(&index, &order[removed + 1..=removed + 1]);
    fs.set_hook(|_| Verdict::Proceed);
    assert_eq!(files_named(&fs.disk(), "fdel"), 1);

    remove(&index, &order[removed + 2..removed + 2 + BATCH]);
    let (mut left, reopened) = (order.split_off(removed + 2 + BATCH), stored(fs.options()));
    left.sort_unstable();
    reopened.verify().unwrap();
    assert!(keys(&reopened) == left);
    assert_eq!(reopened.min_value(..).unwrap().map(|entry| entry.key), Some(left[0]));
}

#[test]
fn sums_leave_out_the_dead_of_every_page_before_and_after_reopening() {
    // Enough pages for two levels of branches above them.
    const ENTRIES: u64 = 300_000;
    let (fs, rng) = (SimulatedFs::default(), &mut Rng::with_seed(1));
    let index = Index::open(DIR, fs.options()).unwrap();
    index.bulk_load(numbered(0..ENTRIES)).and_then(|()| index.flush()).unwrap();
    let dead = std::collections::BTreeSet::from_iter((0..3000).map(|_| rng.u64(..ENTRIES)));
    let mut batch = Batch::new();
    dead.iter().for_each(|&key| batch.remove(key, 0));
    index.apply(batch).and_then(|()| index.flush()).unwrap();

    for snapshot in [index.snapshot(), stored(fs.options())] {
        for _ in 0..200 {
            let start = rng.u64(..ENTRIES);
            let end = rng.u64(start + 1..=ENTRIES);
            let all = (start + end - 1) * (end - start) / 2;
            let expected = all - dead.range(start..end).sum::<u64>();
            assert_eq!(snapshot.sum(start..end).unwrap(), expected.into());
        }
    }
}
