//! What the indexes of a store cost in memory and in waiting.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread;

use fusion_index::IndexReader;
use fusion_index::host::{Postcard, Redb, Store, Table};

use crate::is_alone;
use crate::resources::HEAP;
use crate::simulation::file_system::{Op, SimulatedFs, Verdict};

fn database() -> (Redb, Table<Redb, u64, u64>) {
    let backend = redb::backends::InMemoryBackend::new();
    let db = redb::Database::builder().create_with_backend(backend).unwrap();
    (Redb::new(db), Redb::table(redb::TableDefinition::<u64, &[u8]>::new("numbers"), Postcard))
}

fn put(store: &Store<Redb>, table: &Table<Redb, u64, u64>, ids: std::ops::Range<u64>) {
    let mut txn = store.begin().unwrap();
    ids.for_each(|id| assert!(!txn.put(table, &id, &id).unwrap()));
    txn.commit().unwrap();
}

#[test]
fn indexes_that_are_built_together_share_one_budget_of_memory() {
    if !is_alone("") {
        return;
    }
    let (dir, (db, table)) = (tempfile::tempdir().unwrap(), database());
    let store = Store::builder(db, &dir).open().unwrap();
    put(&store, &table, 0..3000);
    // Each has 30 MB of keys, which one index on its own would sort in memory.
    let key = |number: &u64| format!("{}{number}", "x".repeat(10_000));
    let indexes = Vec::from_iter((0..10).map(|n| table.index(&format!("index-{n}"), key)));
    let builder = Store::builder(store.into_host().unwrap(), &dir);
    let store = indexes.iter().fold(builder, |builder, index| builder.index(index)).open().unwrap();
    assert!(HEAP.max_allocated() < 160 << 20, "{}", HEAP.max_allocated());
    assert_eq!(store.read().unwrap().index(&indexes[9]).unwrap().len(), 3000);
}

#[test]
fn readers_and_writers_go_on_while_a_merge_syncs_its_manifest() {
    let (fs, (db, table)) = (SimulatedFs::default(), database());
    let (barrier, armed) = (Arc::new(Barrier::new(2)), AtomicBool::new(true));
    let meeting = barrier.clone();
    fs.set_hook(move |call| {
        let is_merging = thread::current().name() == Some("fusion-merge");
        if is_merging && call.op == Op::Rename && armed.swap(false, SeqCst) {
            meeting.wait();
            meeting.wait();
        }
        Verdict::Proceed
    });
    let index = table.index("number", |number| *number);
    let options = fs.options().background_merges(true);
    let store = Store::builder(db, "/index").options(options).index(&index).open().unwrap();
    for ids in [0..100, 100..200] {
        put(&store, &table, ids);
        store.flush().unwrap();
    }
    barrier.wait();
    let mut txn = store.begin().unwrap();
    assert!(txn.delete(&table, &5).unwrap() && !txn.put(&table, &200, &200).unwrap());
    txn.commit().unwrap();
    assert_eq!(store.read().unwrap().index(&index).unwrap().count(5..).unwrap(), 195);
    barrier.wait();

    let builder = Store::builder(store.into_host().unwrap(), "/index").options(fs.options());
    let store = builder.index(&index).verify(true).open().unwrap();
    assert!(store.rebuilds().is_empty() && store.check().unwrap()[0].is_clean());
}
