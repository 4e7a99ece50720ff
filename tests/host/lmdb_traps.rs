//! LMDB's unnamed database, its duplicates and its syncs.

use fusion_index::host::{BigEndian, Lmdb, Table, Verbatim, check_conformance};
use fusion_index::{ErrorKind, IndexReader};
use heed::types::{Bytes, Str};
use heed::{CommitOrAbort, Database, DatabaseFlags};

use crate::app::*;
use crate::backends::{Backend, OnLmdb};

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
    let like_an_empty_one = [0, 0, 0, 0, 0, u64::MAX].map(u64::to_ne_bytes).concat();
    let mut txn = store.begin().unwrap();
    txn.put(&totals, &1, &like_an_empty_one).unwrap();
    txn.commit().unwrap();

    let view = store.read().unwrap();
    assert_eq!(view.get(&totals, &1).unwrap(), Some(like_an_empty_one));
    assert_eq!(view.len(&totals).unwrap(), 1);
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
