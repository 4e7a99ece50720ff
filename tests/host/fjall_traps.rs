//! fjall's journals and snapshots.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use fjall::{KeyspaceCreateOptions, Readable};
use fusion_index::host::{BigEndian, Durability, Fjall, Table, Verbatim};

use crate::app::*;
use crate::backends::OnFjall;

#[test]
fn the_log_does_not_keep_old_journals_on_disk() {
    let (_dir, app) = fresh::<OnFjall>();
    let small = || KeyspaceCreateOptions::default().max_memtable_size(8 << 20);
    let keyspace = app.db.0.keyspace("blobs", small).unwrap();
    let blobs: Table<_, u32, Vec<u8>> = Fjall::table(&keyspace, BigEndian, Verbatim);
    let store = app.bare().index(&blobs.index("first", |blob| blob[0])).open().unwrap();
    // Random, because the journal is compressed. A journal is sealed at 64 MB.
    let mut blob = vec![0; 1 << 20];
    fastrand::Rng::with_seed(1).fill(&mut blob);
    for id in 0..230 {
        let mut txn = store.begin().unwrap();
        txn.put(&blobs, &id, &blob).unwrap();
        txn.commit().unwrap();
    }
    keyspace.inner().rotate_memtable_and_wait().unwrap();
    store.close().unwrap();
    assert!(app.db.0.journal_count() <= 2, "{} journals", app.db.0.journal_count());
}

#[test]
fn a_view_has_the_native_write_before_it_while_another_thread_syncs() {
    let (_dir, app) = fresh::<OnFjall>();
    let notes = app.db.0.keyspace("notes", Default::default).unwrap();
    let (store, stop) = (app.open(), AtomicBool::new(false));
    let behind = thread::scope(|scope| {
        scope.spawn(|| {
            for n in (1..).take_while(|_| !stop.load(Relaxed)) {
                app.stage(&store, workload(n)).unwrap().commit_with(Durability::Synced).unwrap();
            }
        });
        let is_behind = |n: &u32| {
            notes.insert("last", n.to_be_bytes()).unwrap();
            let seen = store.read().unwrap().native().get(&notes, "last").unwrap();
            seen.as_deref() != Some(&n.to_be_bytes())
        };
        let behind = (0..2000).filter(is_behind).count();
        stop.store(true, Relaxed);
        behind
    });
    assert_eq!(behind, 0);
}

#[test]
fn a_compaction_during_a_commit_tears_no_view() {
    assert_no_view_is_torn(false);
}

#[test]
fn nor_does_it_tear_that_of_a_reader_with_a_host_of_its_own() {
    assert_no_view_is_torn(true);
}

fn assert_no_view_is_torn(read_only: bool) {
    const LAST: u64 = 19_999;
    let (_dir, app) = fresh::<OnFjall>();
    let notes = app.db.0.keyspace("notes", Default::default).unwrap();
    notes.insert("note", "").unwrap();
    notes.inner().rotate_memtable_and_wait().unwrap();
    let (store, done) = (app.bare().open().unwrap(), AtomicBool::new(false));
    let follower = app.bare().open_read_only().unwrap();
    let read = || if read_only { follower.read() } else { store.read() }.unwrap();
    thread::scope(|scope| {
        // Each compaction advances the sequence number that snapshots get.
        scope.spawn(|| {
            while !done.load(Relaxed) {
                notes.inner().major_compact().unwrap();
            }
        });
        let reader = scope.spawn(|| {
            while !done.load(Relaxed) {
                let view = read();
                let [first, last] = [0, LAST].map(|id| view.get(&app.items, &id).unwrap());
                assert_eq!(first, last);
            }
        });
        let round = |size| app.put(&store, (0..=LAST).map(|id| (id, Item { size, ..item("red") })));
        let written = (0..8).take_while(|_| !reader.is_finished()).try_for_each(round);
        done.store(true, Relaxed);
        written.unwrap();
    });
}

#[test]
fn a_log_whose_keyspace_was_deleted_is_made_again() {
    let (_dir, app) = fresh::<OnFjall>();
    let store = app.open();
    app.work(&store, 1..=10);
    app.db.0.inner().delete_keyspace(app.log_table().inner().clone()).unwrap();
    app.work(&store, 11..=20);
    assert_eq!(app.agreed(&store), items_after(20));
    store.close().unwrap();
    let store = app.open();
    assert_eq!((store.rebuilds().len(), app.agreed(&store)), (4, items_after(20)));
}
