//! Tables that were written through each store's own API, and each store's own traps.

/// Asserts that the store refuses ids of 0 and `limit + 1` bytes, and takes one of `limit`.
#[cfg(any(feature = "fjall", feature = "heed"))]
fn assert_id_limit<B: crate::backends::Backend>(limit: usize) {
    use fusion_index::host::{Table, Verbatim};
    use fusion_index::{ErrorKind, IndexReader};

    use crate::app::{assert_fails, fresh};

    let (_dir, app) = fresh::<B>();
    let table: Table<_, String, String> = Table::new("t", app.db.handle("t"), Verbatim, Verbatim);
    let index = table.index("text", String::clone);
    let store = app.bare().index(&index).open().unwrap();
    let (mut txn, text) = (store.begin().unwrap(), String::new());
    assert_fails(txn.put(&table, &String::new(), &text), ErrorKind::InvalidInput, &["0 bytes"]);
    let too_long = "x".repeat(limit + 1);
    assert_fails(txn.put(&table, &too_long, &text), ErrorKind::TooLarge, &[&limit.to_string()]);
    assert_fails(txn.delete(&table, &too_long), ErrorKind::TooLarge, &[]);
    txn.put(&table, &"x".repeat(limit), &text).unwrap();
    txn.commit().unwrap();
    assert_eq!(store.read().unwrap().index(&index).unwrap().len(), 1);
}

#[cfg(feature = "redb")]
mod redb {
    use fusion_index::ErrorKind;
    use fusion_index::host::{RebuildReason, Redb, RedbEncoding, Store, Table, Verbatim};
    use redb::{ReadableDatabase, ReadableTable, TableDefinition};

    use crate::app::*;
    use crate::backends::OnRedb;

    #[test]
    fn typed_tables_are_indexed_in_place() {
        const PEOPLE: TableDefinition<(&str, u32), (&str, i64)> = TableDefinition::new("people");
        const DOCS: TableDefinition<u64, &str> = TableDefinition::new("docs");
        let (_dir, app) = fresh::<OnRedb>();
        let txn = app.db.0.begin_write().unwrap();
        txn.open_table(PEOPLE).unwrap().insert(("uk", 1), ("Ada", 36)).unwrap();
        txn.open_table(DOCS).unwrap().insert(256, "ab").unwrap();
        txn.commit().unwrap();

        let people = Redb::typed_table(PEOPLE);
        let docs: Table<Redb, u64, String> =
            Table::new("docs", DOCS.into(), RedbEncoding, Verbatim);
        let (by_age, by_part) =
            (people.index("age", |p| p.1), docs.index_many("part", |doc| doc.clone().into_bytes()));
        let host = Redb::new(app.db.0.clone()).on_begin(|txn| txn.set_quick_repair(true));
        let store =
            Store::builder(host, &app.index_dir).index(&by_age).index(&by_part).open().unwrap();
        let mut txn = store.begin().unwrap();
        txn.put(&people, &("fi".to_owned(), 2), &("Tove".to_owned(), 36)).unwrap();
        txn.put(&docs, &1, &"b".to_owned()).unwrap();
        txn.commit().unwrap();

        let view = store.read().unwrap();
        let names: Vec<_> = view.find(&by_age, &36).unwrap().map(|row| row.unwrap().1.0).collect();
        assert_eq!(names, ["Tove", "Ada"]);
        assert_eq!(view.find(&by_part, &b'b').unwrap().count(), 2);
        let plain = app.db.0.begin_read().unwrap();
        assert_eq!(
            plain.open_table(PEOPLE).unwrap().get(("fi", 2)).unwrap().unwrap().value().1,
            36
        );
        assert_eq!(plain.open_table(DOCS).unwrap().first().unwrap().unwrap().1.value(), "b");
    }

    #[test]
    fn bytes_of_another_width_than_a_type_of_redb_are_an_error() {
        let (_dir, app) = fresh::<OnRedb>();
        let handle = || crate::backends::Backend::handle(&app.db, "bytes");
        let numbers: Table<Redb, u64, String> =
            Table::new("bytes", handle(), RedbEncoding, Verbatim);
        app.bypass(&handle(), b"abc", Some(b""));
        let scanned = app.open().read().unwrap().scan(&numbers, |_, _| Ok(()));
        assert_fails(scanned, fusion_index::ErrorKind::Codec, &["expected 8 bytes, found 3"]);
    }

    #[test]
    fn a_savepoint_restored_under_open_indexes_is_noticed() {
        let (_dir, app) = fresh::<OnRedb>();
        let store = app.open();
        app.work(&store, 1..=9);
        let savepoint = app.db.0.begin_write().unwrap().ephemeral_savepoint().unwrap();
        app.work(&store, 20..=25);
        store.flush().unwrap();
        let mut txn = app.db.0.begin_write().unwrap();
        txn.restore_savepoint(&savepoint).unwrap();
        txn.commit().unwrap();

        assert_fails(store.read().unwrap().index(&app.by_tag), ErrorKind::Poisoned, &["rewound"]);
        app.work(&store, 10..=30);
        assert_eq!(reasons(&store)[4..], [RebuildReason::Ahead; 4]);
        assert_eq!(app.agreed(&store), items_after(30));
    }

    #[test]
    fn rows_that_a_savepoint_brings_back_are_trimmed_again() {
        let (_dir, app) = fresh::<OnRedb>();
        let store = app.open();
        app.work(&store, 1..=9);
        let savepoint = app.db.0.begin_write().unwrap().ephemeral_savepoint().unwrap();
        store.flush().unwrap();
        let mut txn = app.db.0.begin_write().unwrap();
        txn.restore_savepoint(&savepoint).unwrap();
        txn.commit().unwrap();

        app.work(&store, 10..=12);
        store.flush().unwrap();
        assert_eq!((app.log_rows().len(), app.agreed(&store)), (4, items_after(12)));
    }
}

#[cfg(feature = "fjall")]
mod fjall {
    use std::thread;

    use fusion_index::ErrorKind;
    use fusion_index::host::{BigEndian, Fjall, Table, Verbatim};

    use crate::app::*;
    use crate::backends::OnFjall;

    #[test]
    fn a_plain_database_is_indexed_in_place() {
        let dir = tempfile::tempdir().unwrap();
        let db = fjall::Database::builder(dir.path().join("db")).open().unwrap();
        db.keyspace("ages", Default::default).unwrap().insert("Ada", [36]).unwrap();
        drop(db);
        let app = App::<OnFjall>::new(dir.path());
        let keyspace = app.db.0.keyspace("ages", Default::default).unwrap();
        let ages: Table<_, String, u8> = Fjall::table(&keyspace, Verbatim, BigEndian);
        let by_age = ages.index("age", |age| *age);
        let view = app.bare().index(&by_age).open().unwrap().read().unwrap();
        assert_eq!(view.find_one(&by_age, &36).unwrap(), Some(("Ada".to_owned(), 36)));
    }

    #[test]
    fn an_id_that_fjall_would_panic_on_is_an_error() {
        super::assert_id_limit::<OnFjall>(65_535);
    }

    #[test]
    fn a_poisoned_writer_lock_is_an_error() {
        let (_dir, app) = fresh::<OnFjall>();
        let store = app.open();
        let panics = || app.stage(&store, workload(1)).map(|_txn| panic!()).is_ok();
        assert!(thread::scope(|scope| scope.spawn(panics).join()).is_err());
        assert_fails(store.begin(), ErrorKind::Host, &["poisoned", "reopen"]);
        assert_eq!(app.agreed(&store), Items::new());
    }
}

#[cfg(feature = "heed")]
mod lmdb {
    use fusion_index::ErrorKind;
    use fusion_index::host::{Lmdb, Store, Table};
    use heed::EnvOpenOptions;
    use heed::byteorder::LE;
    use heed::types::{Str, U32};

    use crate::app::*;
    use crate::backends::{OnLmdb, create_database, open_env};

    #[test]
    fn a_typed_database_is_indexed_in_place_with_thread_local_readers() {
        let dir = tempfile::tempdir().unwrap();
        let env = open_env(EnvOpenOptions::new().max_dbs(2).map_size(1 << 20), dir.path());
        let database = create_database::<_, U32<LE>, Str>(&env, "words");
        let mut txn = env.write_txn().unwrap();
        database.put(&mut txn, &7, "tree").unwrap();
        txn.commit().unwrap();

        let words: Table<_, u32, String> = Lmdb::table("words", database);
        let by_length = words.index("length", String::len);
        let builder = Store::builder(Lmdb::new(env.clone()), dir.path().join("index"));
        let store = builder.index(&by_length).open().unwrap();
        let view = store.read().unwrap();
        assert_eq!(view.find_one(&by_length, &4).unwrap(), Some((7, "tree".to_owned())));
        assert_fails(store.read(), ErrorKind::Host, &["read_txn_without_tls"]);

        let mut txn = store.begin().unwrap();
        txn.put(&words, &8, &"node".to_owned()).unwrap();
        txn.commit().unwrap();
        drop(view);
        assert_eq!(database.get(&env.read_txn().unwrap(), &8).unwrap(), Some("node"));

        let mut txn = store.begin().unwrap();
        assert_fails(txn.put(&words, &9, &"x".repeat(2 << 20)), ErrorKind::Host, &["MDB_MAP_FULL"]);
        assert_fails(txn.commit(), ErrorKind::Host, &["an earlier write failed"]);
        assert!(store.repair().unwrap()[0].is_clean());
    }

    #[test]
    fn an_environment_with_no_room_for_the_log_says_so() {
        let dir = tempfile::tempdir().unwrap();
        let env = open_env(&mut EnvOpenOptions::new(), dir.path());
        assert_fails(
            Store::builder(Lmdb::new(env), dir.path()).open(),
            ErrorKind::Host,
            &["max_dbs"],
        );
    }

    #[test]
    fn an_id_that_lmdb_would_refuse_is_an_error() {
        let dir = tempfile::tempdir().unwrap();
        super::assert_id_limit::<OnLmdb>(
            open_env(&mut EnvOpenOptions::new(), dir.path()).max_key_size(),
        );
    }
}
