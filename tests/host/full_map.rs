//! An LMDB map that is small, or full.

use fusion_index::ErrorKind;
use fusion_index::host::{Durability, RebuildReason, Store};
use tempfile::TempDir;

use crate::app::*;
use crate::backends::{Backend, OnLmdb, open_env};
use crate::simulation::file_system::SimulatedFs;

type Host = <OnLmdb as Backend>::Host;

fn with_map(bytes: usize) -> (TempDir, App<OnLmdb>) {
    let dir = tempfile::tempdir().unwrap();
    let app = App::on(OnLmdb::with_map(&dir.path().join("db"), bytes), dir.path());
    (dir, app)
}

fn long(n: u64) -> Item {
    item(&format!("{n:0150}"))
}

/// Adds records, `batch` at a time, until that is refused. Returns how many there are.
fn fill(app: &App<OnLmdb>, store: &Store<Host>, batch: u64) -> u64 {
    let put = |first| app.put(store, (first..first + batch).map(|id| (id, long(id))));
    let full = (0..).step_by(batch as usize).find(|first| put(*first).is_err()).unwrap();
    // The log gives up its share after a refusal, so a few more may fit.
    let full = (full..).step_by(batch as usize).find(|first| put(*first).is_err()).unwrap();
    assert_fails(
        app.put(store, [(full, item(&"x".repeat(900_000)))]),
        ErrorKind::Host,
        &["MDB_MAP_FULL"],
    );
    full
}

#[test]
fn the_log_keeps_to_a_small_share_of_any_map() {
    for (map, commits) in [(256 << 10, 1500), (10 << 20, 30_000)] {
        let (_dir, app) = with_map(map);
        let store = app.builder_on(&SimulatedFs::default(), 1 << 16).open().unwrap();
        for n in 0..commits {
            app.put(&store, [(1, long(n))]).unwrap();
            if n % 100 == 0 {
                assert!(app.log_rows().values().map(Vec::len).sum::<usize>() <= map / 32 + 1024);
            }
        }
        assert_eq!(app.agreed(&store), [(1, long(commits - 1))].into());
    }
}

#[test]
fn a_full_map_takes_deletes_of_any_size_and_then_puts_again() {
    for (put_batch, delete_batch) in [(1, 1), (100, 1), (1, 1000), (10, u64::MAX)] {
        let (_dir, app) = with_map(1 << 20);
        let fs = SimulatedFs::default();
        let mut store = app.builder_on(&fs, 1 << 16).open().unwrap();
        let records = fill(&app, &store, put_batch);
        assert!(records * 180 > 700 << 10, "only {records} records fit");
        for first in (0..records).step_by(delete_batch as usize) {
            if first == 0 {
                drop(store);
                store = app.builder_on(&fs, 1 << 16).open().unwrap();
            }
            let ids = first..records.min(first.saturating_add(delete_batch));
            app.stage(&store, ids.map(|id| (id, None))).unwrap().commit().unwrap();
        }
        assert_eq!((reasons(&store), app.agreed(&store).len()), (vec![], 0));
        assert!(fill(&app, &store, 10) > records * 9 / 10);
    }
}

#[test]
fn a_record_of_a_full_map_can_be_rewritten_for_ever() {
    let (_dir, app) = with_map(2 << 20);
    let store = app.builder_on(&SimulatedFs::default(), 1 << 16).open().unwrap();
    let records = fill(&app, &store, 10);
    (0..2000).for_each(|n| app.put(&store, [(n * 7919 % records, long(n))]).unwrap());
    assert_eq!(app.agreed(&store).len() as u64, records);
}

#[test]
#[allow(unsafe_code)]
fn a_full_map_that_is_written_in_place_takes_deletes() {
    let dir = tempfile::tempdir().unwrap();
    let mut options = heed::EnvOpenOptions::new().read_txn_without_tls();
    // SAFETY: the folder is this test's own.
    let options = unsafe { options.flags(heed::EnvFlags::WRITE_MAP) };
    let app =
        App::on(OnLmdb(open_env(options.max_dbs(2).map_size(1 << 20), dir.path())), dir.path());
    let store = app.builder_on(&SimulatedFs::default(), 1 << 16).open().unwrap();
    for id in 0..fill(&app, &store, 1) {
        app.stage(&store, [(id, None)]).unwrap().commit().unwrap();
    }
    assert_eq!(app.agreed(&store).len(), 0);
}

#[test]
#[allow(unsafe_code)]
fn a_log_that_has_filled_the_map_is_trimmed() {
    let (_dir, app) = with_map(1 << 30);
    let store = app.open();
    (0..8000).for_each(|n| app.put(&store, [(1, long(n))]).unwrap());
    drop(store);
    // SAFETY: no transaction is open. LMDB raises the size to what is in use.
    unsafe { app.db.0.resize(1 << 16).unwrap() };
    let store = app.open();
    (0..100).for_each(|n| app.put(&store, [(n, long(n))]).unwrap());
    assert_eq!((reasons(&store), app.agreed(&store).len()), (vec![], 100));
    assert!(app.log_rows().len() < 200);
}

#[test]
fn changes_too_large_for_the_log_cost_a_rebuild_only_if_the_flush_is_lost() {
    let (_dir, app) = with_map(4 << 20);
    let fs = SimulatedFs::default();
    let open = || app.builder_on(&fs, 1 << 16).open().unwrap();
    let large = |first| (first..first + 2000).map(|id| (id, Some(long(id))));
    app.stage(&open(), large(0)).unwrap().commit_with(Durability::Synced).unwrap();
    let store = open();
    assert_eq!((reasons(&store), app.agreed(&store).len()), (vec![], 2000));

    fs.set_capacity(Some(0));
    app.stage(&store, large(2000)).unwrap().commit_with(Durability::Synced).unwrap();
    assert_eq!(app.agreed(&store).len(), 4000);
    assert!(app.log_rows().values().all(|row| row.len() < 1000));
    drop(store);
    fs.set_capacity(None);
    let store = open();
    assert_eq!((reasons(&store), app.agreed(&store).len()), (vec![RebuildReason::Behind; 4], 4000));
}

#[test]
fn a_full_map_is_emptied_in_batches_that_fit() {
    let (_dir, app) = with_map(2 << 20);
    let store = app.builder_on(&SimulatedFs::default(), 1 << 16).open().unwrap();
    let records = fill(&app, &store, 10);
    // Every page has one of these, so one commit would need a copy of them all.
    let scattered = app.items.with_ids((0..records).step_by(7));
    assert_fails(
        store.begin().and_then(|mut txn| txn.delete_where(&scattered).and_then(|_| txn.commit())),
        ErrorKind::Host,
        &["MDB_MAP_FULL"],
    );
    assert_eq!(store.delete_in_batches(&scattered).unwrap(), records.div_ceil(7));
    assert_eq!(store.delete_in_batches(&app.items.all()).unwrap(), records - records.div_ceil(7));
    assert_eq!(app.agreed(&store).len(), 0);
}
