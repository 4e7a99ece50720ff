//! LMDB's unnamed database, the flags of its databases, and its syncs.

use fusion_index::host::{
    BigEndian, Lmdb, RebuildReason, Store, Table, Verbatim, check_conformance,
};
use fusion_index::{ErrorKind, IndexReader};
use heed::types::{Bytes, Str};
use heed::{CommitOrAbort, Database, DatabaseFlags};

use crate::app::*;
use crate::backends::{Backend, OnLmdb, create_database, open_env};

fn database<D>(db: &OnLmdb, name: Option<&str>, flags: DatabaseFlags) -> Database<'static, Str, D>
where
    D: 'static,
{
    let created = db.0.create_databases_and_commit(db.0.write_txn().unwrap(), |opener, txn| {
        let mut options = opener.database_options().types::<Str, D>();
        if let Some(name) = name {
            options.name(name);
        }
        options.flags(flags).create(txn).map(CommitOrAbort::<_, ()>::Commit)
    });
    created.unwrap().unwrap_commit()
}

#[test]
fn the_named_databases_are_no_records_of_the_unnamed_one() {
    let (_dir, app) = fresh::<OnLmdb>();
    let unnamed = database::<Bytes>(&app.db, None, DatabaseFlags::empty());
    let files: Table<_, String, Vec<u8>> = Lmdb::table("files", unnamed);
    let by_size = files.index("size", Vec::len);
    let store = app.builder().open().unwrap();
    app.work(&store, 1..=300);
    // As long as LMDB's own entries.
    let mut txn = store.begin().unwrap();
    txn.put(&files, &"data".to_owned(), &vec![0; 48]).unwrap();
    assert!(!txn.delete(&files, &"items".to_owned()).unwrap());
    txn.commit().unwrap();
    store.add_index(&by_size, |_| ()).unwrap();

    let view = store.read().unwrap();
    assert_eq!((view.index(&by_size).unwrap().len(), view.len(&files).unwrap()), (1, 1));
    assert_eq!(view.range(&files, ..).unwrap().count(), 1);
    assert_eq!(view.get(&files, &"fusion-index-log".to_owned()).unwrap(), None);
    assert!(store.check().unwrap().iter().all(|index| index.is_clean()));

    let mut txn = store.begin().unwrap();
    assert_eq!(txn.clear(&files).unwrap(), 1);
    txn.commit().unwrap();
    assert_eq!(store.read().unwrap().len(&files).unwrap(), 0);
    assert_eq!(app.agreed(&store), items_after(300));
}

#[test]
fn a_record_that_looks_like_a_database_shows_a_comparator_no_key_of_another_form() {
    #[derive(Debug)]
    enum Words {}
    impl heed::Comparator for Words {
        fn compare(a: &[u8], b: &[u8]) -> std::cmp::Ordering {
            let [a, b] = [a, b].map(|key| u64::from_be_bytes(key.try_into().unwrap()));
            a.cmp(&b)
        }
    }
    let (_dir, app) = fresh::<OnLmdb>();
    let env = &app.db.0;
    let created = env.create_databases_and_commit(env.write_txn().unwrap(), |opener, txn| {
        let mut options = opener.database_options().types::<(), ()>().key_comparator::<Words>();
        options.name("totals").create(txn).map(CommitOrAbort::<_, ()>::Commit)
    });
    let handle = created.unwrap().unwrap_commit().into();
    let totals: Table<_, u64, Vec<u8>> = Table::new("totals", handle, BigEndian, Verbatim);
    let store = app.bare().open().unwrap();
    let mut txn = store.begin().unwrap();
    txn.put(&totals, &1, &like_a_database()).unwrap();
    txn.commit().unwrap();

    let view = store.read().unwrap();
    assert_eq!(view.get(&totals, &1).unwrap(), Some(like_a_database()));
    assert_eq!(view.len(&totals).unwrap(), 1);
}

/// The bytes of LMDB's own row for an empty database.
fn like_a_database() -> Vec<u8> {
    [0, 0, 0, 0, 0, u64::MAX].map(u64::to_ne_bytes).concat()
}

/// An environment with thread-local readers, whose unnamed database lists one that is not open.
fn with_unnamed(dir: &std::path::Path, max_dbs: u32) -> (heed::Env, Table<Lmdb, String, Vec<u8>>) {
    let open = || open_env(heed::EnvOpenOptions::new().max_dbs(max_dbs).map_size(1 << 24), dir);
    create_database::<_, (), ()>(&open(), "closed");
    let env = open();
    let created = env.create_databases_and_commit(env.write_txn().unwrap(), |opener, txn| {
        opener.create_database::<Str, Bytes>(txn, None).map(CommitOrAbort::<_, ()>::Commit)
    });
    let files = Lmdb::table("files", created.unwrap().unwrap_commit());
    (env, files)
}

#[test]
fn a_record_of_the_unnamed_database_that_looks_like_a_named_one_is_found() {
    let dir = tempfile::tempdir().unwrap();
    let (env, files) = with_unnamed(dir.path(), 2);
    let open = |version| {
        let builder = Store::builder(Lmdb::new(env.clone()), dir.path().join("index"));
        builder.index(&files.index("size", Vec::len).version(version)).open().unwrap()
    };
    let (store, ids) = (open(0), ["nul\0", "twin"].map(String::from));
    let mut txn = store.begin().unwrap();
    for id in &ids {
        txn.put(&files, id, &like_a_database()).unwrap();
        assert_eq!(txn.get(&files, id).unwrap(), Some(like_a_database()));
    }
    txn.commit().unwrap();
    assert!(store.check().unwrap()[0].is_clean());
    drop(store);

    let store = open(1);
    let view = store.read().unwrap();
    let found: Vec<_> = view.range(&files, ..).unwrap().map(|row| row.unwrap().0).collect();
    assert_eq!((&found[..], view.len(&files).unwrap()), (&ids[..], 2));
    assert_eq!(view.get(&files, &ids[1]).unwrap(), Some(like_a_database()));
    assert_eq!(store.begin().unwrap().clear(&files).unwrap(), 2);
    // Asking about "closed" has not used up the spare place.
    create_database::<_, (), ()>(&env, "another");
}

#[test]
fn such_a_record_is_refused_if_it_could_not_be_found() {
    let dir = tempfile::tempdir().unwrap();
    let (env, files) = with_unnamed(dir.path(), 1);
    let store = Store::builder(Lmdb::new(env), dir.path().join("index")).open().unwrap();
    assert_eq!(store.read().unwrap().len(&files).unwrap(), 0);
    let refused = store.begin().unwrap().put(&files, &"twin".to_owned(), &like_a_database());
    assert_fails(refused, ErrorKind::Host, &["max_dbs"]);
}

#[test]
#[allow(deprecated, reason = "old databases have the flag")]
fn an_unnamed_database_that_cannot_list_the_log_is_refused_by_name() {
    for (flags, key, word) in [
        (DatabaseFlags::INTEGER_KEY, "four", "INTEGER_KEY"),
        (DatabaseFlags::DUP_SORT, "four", "DUP_SORT"),
        (DatabaseFlags::empty(), "fusion-index-log", "fusion-index-log"),
    ] {
        let dir = tempfile::tempdir().unwrap();
        let db = OnLmdb::open(dir.path());
        let unnamed = database::<Str>(&db, None, flags);
        let mut txn = db.0.write_txn().unwrap();
        unnamed.put(&mut txn, key, "value").unwrap();
        txn.commit().unwrap();
        let before = db.0.info().last_txn_id;
        let opened = Store::builder(db.host(), dir.path().join("index")).open();
        assert_fails(opened, ErrorKind::Host, &["unnamed database", word]);
        assert_eq!(db.0.info().last_txn_id, before);
    }
}

#[test]
fn a_log_that_went_with_the_unnamed_database_is_made_again() {
    for way_back in ["repair", "open", "reopen the environment"] {
        let dir = tempfile::tempdir().unwrap();
        let environment = || OnLmdb::open(&dir.path().join("db"));
        let open = |db: OnLmdb| {
            let unnamed = database::<Str>(&db, None, DatabaseFlags::empty());
            let people: Table<_, String, String> = Lmdb::table("people", unnamed);
            let by_city = people.index("city", String::clone);
            let builder = Store::builder(db.host(), dir.path().join("index"));
            (builder.index(&by_city).open().unwrap(), people, by_city, unnamed, db)
        };
        let (mut store, mut people, mut by_city, unnamed, db) = open(environment());
        let put = |store: &Store<_>, people: &Table<_, String, String>, name: &str| {
            let mut txn = store.begin().unwrap();
            txn.put(people, &name.to_owned(), &"London".to_owned()).unwrap();
            txn.commit().unwrap();
        };
        put(&store, &people, "ada");
        store.flush().unwrap();
        let mut txn = db.0.write_txn().unwrap();
        unnamed.clear(&mut txn).unwrap();
        if way_back == "reopen the environment" {
            unnamed.put(&mut txn, "bob", "Rome").unwrap();
        }
        txn.commit().unwrap();

        match way_back {
            "repair" => assert!(store.repair().unwrap()[0].is_clean()),
            "open" => {
                drop(store);
                (store, people, by_city, _, _) = open(db);
            }
            _ => {
                assert_fails(store.repair(), ErrorKind::Host, &["close the environment"]);
                drop((store, db));
                (store, people, by_city, _, _) = open(environment());
            }
        }
        assert_eq!(reasons(&store).last(), Some(&RebuildReason::Foreign), "{way_back}");
        put(&store, &people, "eve");
        let view = store.read().unwrap();
        let found = view.find(&by_city, "London").unwrap().map(|row| row.unwrap().0.id);
        assert_eq!(found.collect::<Vec<_>>(), ["eve"]);
        assert!(store.check().unwrap()[0].is_clean());
    }
}

#[test]
#[allow(deprecated, reason = "old databases have the flag")]
fn a_database_whose_flags_change_its_order_is_indexed_and_migrated_but_gives_no_range() {
    for (name, flags) in [
        (Some("numbers"), DatabaseFlags::REVERSE_KEY),
        (Some("numbers"), DatabaseFlags::INTEGER_KEY),
        (None, DatabaseFlags::REVERSE_KEY),
    ] {
        let dir = tempfile::tempdir().unwrap();
        let db = OnLmdb::open(&dir.path().join("db"));
        let raw = database::<Bytes>(&db, name, flags);
        let numbers = || Table::<_, u64, u64>::new("numbers", raw.into(), BigEndian, BigEndian);
        let (old, new) = (numbers(), db.table::<u64, u64>("new", BigEndian));
        let by_value = old.index("value", |value| *value);
        let store =
            Store::builder(db.host(), dir.path().join("index")).index(&by_value).open().unwrap();
        let mut txn = store.begin().unwrap();
        (0..10_000).for_each(|id| assert!(txn.insert(&old, &id, &id).unwrap()));
        txn.commit().unwrap();

        let view = store.read().unwrap();
        let unseen = numbers();
        let first = view.range(&unseen, 200..300).unwrap().next().unwrap();
        assert_fails(first, ErrorKind::Host, &["REVERSE_KEY", "INTEGER_KEY"]);
        assert_eq!(view.len(&old).unwrap(), 10_000);
        assert_eq!(view.records(&by_value, 200..300).unwrap().count(), 100);
        assert_eq!(store.migrate(&old, &new, Ok, |_| ()).unwrap(), 10_000);
    }
}

#[test]
fn an_integer_comparator_on_a_database_of_bytes_gives_no_range() {
    type Id = heed::types::U32<heed::byteorder::NativeEndian>;
    let (_dir, app) = fresh::<OnLmdb>();
    let env = &app.db.0;
    create_database::<_, Id, Str>(env, "n");
    let created = env.create_databases_and_commit(env.write_txn().unwrap(), |opener, txn| {
        let options = opener.database_options().types::<Id, Str>();
        let created = options.key_comparator::<heed::IntegerComparator>().name("n").create(txn);
        created.map(CommitOrAbort::<_, ()>::Commit)
    });
    let table: Table<_, u32, String> = Lmdb::table("n", created.unwrap().unwrap_commit());
    let store = app.bare().open().unwrap();
    let mut txn = store.begin().unwrap();
    [1, 256].iter().for_each(|id| assert!(txn.insert(&table, id, &String::new()).unwrap()));
    assert_fails(txn.range(&table, ..).unwrap().next().unwrap(), ErrorKind::Host, &["INTEGER_KEY"]);
}

#[test]
fn the_adapter_conforms_on_the_unnamed_database() {
    let dir = tempfile::tempdir().unwrap();
    let outcome = check_conformance(dir.path(), |dir| {
        let db = OnLmdb::open(dir);
        Ok((db.host(), database::<Bytes>(&db, None, DatabaseFlags::empty()).into()))
    });
    outcome.unwrap();
}

#[test]
fn a_database_with_duplicates_is_refused() {
    let (_dir, app) = fresh::<OnLmdb>();
    let raw = database::<Str>(&app.db, Some("people"), DatabaseFlags::DUP_SORT);
    let people: Table<_, String, String> = Lmdb::table("people", raw);
    let by_city = people.index("city", String::clone);
    let store = app.bare().index(&by_city).open().unwrap();
    let mut txn = store.begin().unwrap();
    let refused = txn.put(&people, &"ada".to_owned(), &"London".to_owned());
    assert_fails(refused, ErrorKind::Host, &["DUP_SORT"]);
    assert_fails(txn.commit(), ErrorKind::Host, &["DUP_SORT"]);

    let mut txn = app.db.0.write_txn().unwrap();
    raw.put(&mut txn, "ada", "London").unwrap();
    txn.commit().unwrap();
    assert_fails(
        store.read().unwrap().get(&people, &"ada".to_owned()),
        ErrorKind::Host,
        &["DUP_SORT"],
    );
    drop(store);
    assert_fails(app.bare().index(&by_city.version(1)).open(), ErrorKind::Host, &["DUP_SORT"]);
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod syncs {
    use std::cell::Cell;
    use std::ffi::c_int;

    use fusion_index::host::Durability;
    use heed::{EnvFlags, FlagSetMode};

    use super::*;

    thread_local!(static SYNCS: Cell<u32> = const { Cell::new(0) });

    unsafe extern "C" {
        safe fn fsync(descriptor: c_int) -> c_int;
    }

    /// Takes the place of the C library's in this program, to count the calls of each thread.
    #[unsafe(no_mangle)]
    extern "C" fn fdatasync(descriptor: c_int) -> c_int {
        SYNCS.set(SYNCS.get() + 1);
        fsync(descriptor)
    }

    fn syncs_of(work: impl FnOnce()) -> u32 {
        let before = SYNCS.get();
        work();
        SYNCS.get() - before
    }

    #[test]
    fn commits_made_under_no_sync_are_synced_after_the_flag_is_cleared() {
        let (_dir, app) = fresh::<OnLmdb>();
        let store = app.open();
        assert_eq!(syncs_of(|| app.work(&store, 1..=3)), 0);
        // SAFETY: no other thread uses the environment.
        unsafe { app.db.0.set_flags(EnvFlags::NO_SYNC, FlagSetMode::Disable).unwrap() };
        let synced = |writes| app.stage(&store, writes).unwrap().commit_with(Durability::Synced);
        assert_eq!(syncs_of(|| synced(vec![]).unwrap()), 1);
        assert_eq!(syncs_of(|| synced(vec![(999, None)]).unwrap()), 1);
        // LMDB's own sync is not repeated.
        assert_eq!(syncs_of(|| synced(workload(4)).unwrap()), 1);
    }
}

#[test]
fn a_watcher_outlives_a_clear_by_a_thread_that_has_its_one_view() {
    let dir = tempfile::tempdir().unwrap();
    let env = open_env(heed::EnvOpenOptions::new().max_dbs(2).map_size(1 << 20), dir.path());
    let words: Table<_, String, String> =
        Lmdb::table("words", create_database::<_, Str, Str>(&env, "words"));
    let by_length = words.index("length", String::len);
    let store =
        Store::builder(Lmdb::new(env), dir.path().join("index")).index(&by_length).open().unwrap();
    let (_view, mut watch) = store.watch(&!by_length.is(3)).unwrap();

    let mut txn = store.begin().unwrap();
    txn.put(&words, &"a".to_owned(), &"tree".to_owned()).unwrap();
    txn.commit().unwrap();
    assert_eq!(watch.try_recv().unwrap().unwrap().entered, ["a"]);
    let mut txn = store.begin().unwrap();
    txn.clear(&words).unwrap();
    txn.commit().unwrap();
    assert_eq!(watch.try_recv().unwrap().unwrap().left, ["a"]);
}
