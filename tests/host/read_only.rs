//! Reading a store without writing to it, also while something else does.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::{env, thread};

use fusion_index::host::Store;
use fusion_index::{ErrorKind, IndexReader};

use crate::app::*;
use crate::backends::Backend;
use crate::simulation::file_system::{Op, SimulatedFs, Verdict};

on_each_store!(
    opening_read_only_replays_the_log_and_writes_nothing,
    a_read_only_store_follows_a_writer_through_its_checkpoints,
    a_read_only_store_takes_no_changes_of_an_index_with_other_types,
    an_index_that_would_need_a_build_is_an_error_until_a_writer_has_built_it,
);

fn opening_read_only_replays_the_log_and_writes_nothing<B: Backend>() {
    let ((_dir, app), fs) = (fresh::<B>(), SimulatedFs::default());
    let store = app.builder_on(&fs, 1000).open().unwrap();
    app.work(&store, 1..=30);
    store.flush().unwrap();
    app.work(&store, 31..=60);
    drop(store);

    let log = app.log_rows();
    fs.set_hook(|call| {
        assert!(matches!(call.op, Op::List | Op::Read), "{call:?}");
        Verdict::Proceed
    });
    let reader = app.builder_on(&fs, 1).verify(true).open_read_only().unwrap();
    assert_eq!(app.agreed_in(&reader.read().unwrap()), items_after(60));
    assert_eq!(app.log_rows(), log);
}

fn a_read_only_store_follows_a_writer_through_its_checkpoints<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    let store = app.open_small(30);
    let reader = app.builder().open_read_only().unwrap();
    let first = reader.read().unwrap();
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for n in 1..=400 {
                app.work(&store, [n]);
                if n % 10 == 0 {
                    store.flush().unwrap();
                }
            }
        });
        while !writer.is_finished() {
            app.agreed_in(&reader.read().unwrap());
        }
    });
    assert_eq!(app.agreed_in(&reader.read().unwrap()), items_after(400));
    assert_eq!(app.agreed_in(&first), Items::new());
}

fn an_index_that_would_need_a_build_is_an_error_until_a_writer_has_built_it<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    assert_fails(app.builder().open_read_only(), ErrorKind::NotAnIndex, &["open it for writing"]);
    assert!(!app.index_dir.exists());
    let store = app.open();
    let redefined = app.bare().index(&app.by_tag.clone().version(1)).open_read_only();
    assert_fails(redefined, ErrorKind::InvalidInput, &["\"tag\"", "definition has changed"]);

    let reader = app.builder().open_read_only().unwrap();
    store.drop_index("tag").unwrap();
    app.work(&store, 1..=9);
    let view = reader.read().unwrap();
    assert!(view.index(&app.by_tag).is_err());
    assert_eq!(view.index(&app.by_colour).unwrap().len(), items_after(9).len() as u64);
    store.add_index(&app.by_tag, |_| ()).unwrap();
    assert_eq!(app.agreed_in(&reader.read().unwrap()), items_after(9));
}

fn a_read_only_store_takes_no_changes_of_an_index_with_other_types<B: Backend>() {
    let (_dir, app) = fresh::<B>();
    app.put(&app.open(), [(1, with_serial(7))]).unwrap();
    let reader = app.bare().index(&app.by_serial).open_read_only().unwrap();
    let (store, retyped) =
        (app.bare().open().unwrap(), app.items.index("serial", |i| i.price).unique());
    let meanwhile = |_: &fusion_index::host::Progress<'_>| {
        assert_eq!(reader.read().unwrap().index(&app.by_serial).unwrap().len(), 1);
        app.put(&store, [(2, Item { price: 5, ..item("red") })]).unwrap();
        assert!(reader.read().unwrap().index(&app.by_serial).is_err());
    };
    store.add_index(&retyped, meanwhile).unwrap();
    assert_fails(reader.read().unwrap().index(&app.by_serial), ErrorKind::TypeMismatch, &[]);
}

#[cfg(feature = "redb")]
#[test]
fn a_read_only_redb_database_opens_with_its_indexes() {
    use fusion_index::host::Redb;

    let (dir, app) = fresh::<crate::backends::OnRedb>();
    app.work(&app.open(), 1..=30);
    let (by_colour, index_dir) = (app.by_colour.clone(), app.index_dir.clone());
    drop(app);
    let db = ::redb::ReadOnlyDatabase::open(dir.path().join("db/data.redb")).unwrap();
    let db = std::sync::Arc::new(db);
    let builder = || Store::builder(Redb::read_only(db.clone()), &index_dir).index(&by_colour);
    let view = builder().open_read_only().unwrap().read().unwrap();
    let found = view.records(&by_colour, ..).unwrap().map(Result::unwrap);
    assert_eq!(Items::from_iter(found.map(|(entry, item)| (entry.id, item))), items_after(30));
    assert_fails(builder().open().and_then(|store| store.flush()), ErrorKind::Host, &["read-only"]);
}

#[cfg(feature = "heed")]
#[test]
#[allow(unsafe_code)]
fn a_read_only_lmdb_environment_follows_the_process_that_writes() {
    use fusion_index::host::{BigEndian, Lmdb, Postcard, Table};

    const CHILD_DIR: &str = "FUSION_INDEX_WRITER_DIR";
    if let Some(dir) = env::var_os(CHILD_DIR) {
        let app = App::<crate::backends::OnLmdb>::new(dir.as_ref());
        let store = app.open_small(50);
        println!("opened");
        // It ends when the parent closes the pipe, or goes away.
        for (n, _) in (0..).zip(std::io::stdin().lines()) {
            app.work(&store, n * 20 + 1..=n * 20 + 20);
        }
        return;
    }
    let dir = tempfile::tempdir().unwrap();
    let mut child = crate::program::command(env::current_exe().unwrap())
        .args([thread::current().name().unwrap(), "--exact", "--nocapture"])
        .env(CHILD_DIR, dir.path())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    lines.find(|line| line.contains("opened")).unwrap();

    let mut options = heed::EnvOpenOptions::new();
    let options = options.max_dbs(2).map_size(1 << 30);
    // SAFETY: the only other user of the files is LMDB in the child, under the same lock file.
    let env =
        unsafe { options.flags(heed::EnvFlags::READ_ONLY).open(dir.path().join("db")) }.unwrap();
    let opened = env.open_databases_and_commit(env.read_txn().unwrap(), |opener, txn| {
        let items = opener.open_database::<(), ()>(txn, Some("items"));
        items.map(|items| heed::CommitOrAbort::<_, ()>::Commit(items.unwrap()))
    });
    let items = opened.unwrap().unwrap_commit().into();
    let items: Table<_, u64, Item> = Table::new("items", items, BigEndian, Postcard);
    let by_tag = items.index_many("tag", |item| item.tags.clone());
    let builder = Store::builder(Lmdb::new(env.clone()), dir.path().join("index"));
    let reader = builder.index(&by_tag).open_read_only().unwrap();

    for round in 1..=40 {
        std::io::Write::write_all(child.stdin.as_mut().unwrap(), b"\n").unwrap();
        let expected = items_after(round * 20);
        loop {
            let view = reader.read().unwrap();
            let found: Items = view.range(&items, ..).unwrap().map(Result::unwrap).collect();
            assert_index(&view, &by_tag, &found, |i| {
                i.tags.iter().map(|t| (t.clone(), ())).collect()
            });
            if found == expected {
                break;
            }
            assert_eq!(child.try_wait().unwrap(), None, "the child ended by itself");
        }
    }
    assert!(child.wait().unwrap().success());
}
