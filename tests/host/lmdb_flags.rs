//! The flags that an LMDB environment can be opened with.
#![allow(unsafe_code)]

use std::path::Path;

use fusion_index::host::{BigEndian, Host, Postcard, Store, Table};
use fusion_index::{ErrorKind, IndexReader};
use heed::types::Bytes;
use heed::{CommitOrAbort, EnvFlags};

use crate::app::*;
use crate::backends::{Backend, OnLmdb};

fn open(dir: &Path, flags: EnvFlags) -> OnLmdb {
    let mut options = heed::EnvOpenOptions::new().read_txn_without_tls();
    let path = if flags.contains(EnvFlags::NO_SUB_DIR) { dir.join("data") } else { dir.into() };
    // SAFETY: the folder is this test's own, one thread uses it, and nothing cuts the power.
    OnLmdb(unsafe { options.max_dbs(4).map_size(1 << 26).flags(flags).open(path).unwrap() })
}

#[test]
fn a_store_works_under_each_flag() {
    for flags in [
        EnvFlags::NO_SUB_DIR,
        EnvFlags::NO_META_SYNC,
        EnvFlags::WRITE_MAP,
        EnvFlags::WRITE_MAP | EnvFlags::MAP_ASYNC,
        EnvFlags::NO_LOCK,
        EnvFlags::NO_LOCK | EnvFlags::WRITE_MAP,
        EnvFlags::NO_READ_AHEAD,
        EnvFlags::NO_MEM_INIT,
    ] {
        // Under Wine, LMDB's own first synced commit fails with this flag.
        if cfg!(windows) && flags.contains(EnvFlags::WRITE_MAP) {
            continue;
        }
        let dir = tempfile::tempdir().unwrap();
        let app = App::on(open(dir.path(), flags), dir.path());
        app.work(&app.bare().index(&app.by_colour).open().unwrap(), 1..=5);
        let store = app.open_small(20);
        app.work(&store, 6..=15);
        store.add_index(&app.items.index("size", |item| item.size), |_| ()).unwrap();
        assert!(store.repair().unwrap().iter().all(|index| index.is_clean()), "{flags:?}");
        assert_eq!(app.agreed(&store), items_after(15), "{flags:?}");
        let moved =
            store.migrate(&app.items, &app.db.table("new", Postcard), Ok::<Item, _>, |_| ());
        assert_eq!(moved.unwrap(), items_after(15).len() as u64);
    }
}

#[test]
fn a_read_only_environment_says_how_to_open_it() {
    let dir = tempfile::tempdir().unwrap();
    let builder = |flags| Store::builder(open(dir.path(), flags).host(), dir.path().join("index"));
    builder(EnvFlags::empty()).open().unwrap();
    let refused = builder(EnvFlags::READ_ONLY).open();
    // On Windows, LMDB's error is not one that the system knows as a refusal.
    assert_fails(refused, ErrorKind::Host, if cfg!(unix) { &["open_read_only"] } else { &[] });
    builder(EnvFlags::READ_ONLY).open_read_only().unwrap();
}

#[test]
fn indexes_follow_an_environment_back_to_its_previous_snapshot() {
    // The last commit of a flush only notes it in the log.
    for (is_flushed, kept) in [(true, 5), (false, 4)] {
        let dir = tempfile::tempdir().unwrap();
        let app = App::on(open(dir.path(), EnvFlags::empty()), dir.path());
        let store = app.builder().keep_log(true).open().unwrap();
        app.work(&store, 1..=5);
        if is_flushed {
            store.flush().unwrap();
        }
        drop((store, app));

        let app = App::on(open(dir.path(), EnvFlags::PREV_SNAPSHOT), dir.path());
        let store = app.open();
        assert_eq!((reasons(&store), app.agreed(&store)), (vec![], items_after(kept)));
        app.work(&store, kept + 1..=8);
        assert_eq!(app.agreed(&store), items_after(8));
    }
}

#[test]
fn a_large_repair_works_without_locks() {
    const ROWS: u64 = 200_000;
    let dir = tempfile::tempdir().unwrap();
    let db = open(dir.path(), EnvFlags::NO_LOCK | EnvFlags::NO_SYNC);
    let created = db.0.create_databases_and_commit(db.0.write_txn().unwrap(), |opener, txn| {
        opener.create_database::<Bytes, Bytes>(txn, None).map(CommitOrAbort::<_, ()>::Commit)
    });
    let unnamed = created.unwrap().unwrap_commit();
    let handles = || [unnamed.into(), db.handle("a"), db.handle("b")];
    let indexes = handles().into_iter().zip(["unnamed", "a", "b"]).map(|(handle, name)| {
        Table::<_, u64, u64>::new(name, handle, BigEndian, BigEndian).index(name, |value| *value)
    });
    let indexes: Vec<_> = indexes.collect();
    let builder = Store::builder(db.host(), dir.path().join("index"));
    let store = indexes.iter().fold(builder, |builder, index| builder.index(index)).open().unwrap();

    let (host, sizes) = (db.host(), [ROWS, 10, 10]);
    for (handle, rows) in handles().iter().zip(sizes) {
        let mut txn = host.begin().unwrap();
        for bytes in (0..rows).map(u64::to_be_bytes) {
            host.write(&mut txn, handle, &bytes, Some(&bytes)).unwrap();
        }
        txn.commit().unwrap();
    }
    let missing: Vec<_> = store.repair().unwrap().iter().map(|index| index.missing()).collect();
    assert_eq!(missing, sizes);
    let view = store.read().unwrap();
    let lengths: Vec<_> = indexes.iter().map(|index| view.index(index).unwrap().len()).collect();
    assert_eq!(lengths, sizes);
}

#[test]
fn a_view_that_may_have_been_written_over_is_refused_by_name() {
    let dir = tempfile::tempdir().unwrap();
    let app = App::on(open(dir.path(), EnvFlags::NO_LOCK | EnvFlags::NO_SYNC), dir.path());
    let store = app.open();
    let paint = |colour: &str| app.put(&store, (0..100).map(|id| (id, item(colour)))).unwrap();
    paint("red");
    let view = store.read().unwrap();
    ["green", "blue"].into_iter().for_each(paint);
    assert_eq!(view.get(&app.items, &7).unwrap(), Some(item("red")));

    let mut visited = 0;
    let scanned = view.scan(&app.items, |_, _| {
        visited += 1;
        paint("grey");
        Ok(())
    });
    assert_fails(scanned, ErrorKind::Host, &["NO_LOCK"]);
    assert_eq!(visited, 1);
    assert_fails(view.get(&app.items, &7), ErrorKind::Host, &["NO_LOCK"]);
    assert_fails(view.len(&app.items), ErrorKind::Host, &["NO_LOCK"]);
}
