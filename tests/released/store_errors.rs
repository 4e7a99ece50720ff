//! What each store's errors downcast to. Programs decide by that what to do next.

use std::error::Error as _;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use fusion_index::host::*;
use fusion_index::{Error, ErrorKind, IndexReader};

#[track_caller]
fn cause<E: std::error::Error + 'static>(error: &Error) -> &E {
    assert_eq!(error.kind(), ErrorKind::Host, "{error}");
    error.source().unwrap().downcast_ref().unwrap_or_else(|| panic!("another source: {error}"))
}

/// Commits each of `ids` with a record of that many bytes.
fn put<H: Host>(
    store: &Store<H>,
    table: &Table<H, u64, String>,
    ids: std::ops::Range<u64>,
    bytes: usize,
) -> Result<(), Error> {
    let mut txn = store.begin()?;
    for id in ids {
        txn.put(table, &id, &"x".repeat(bytes))?;
    }
    txn.commit()
}

#[allow(unsafe_code)]
mod lmdb {
    use heed::{CommitOrAbort, Env, EnvFlags, EnvOpenOptions, MdbError};

    use super::*;

    const SMALL_MAP: usize = 1 << 20;

    fn environment(dir: &Path, options: &mut EnvOpenOptions) -> Env {
        // SAFETY: the folder is this test's own, and nothing cuts the power.
        unsafe { options.flags(EnvFlags::NO_SYNC).open(dir).unwrap() }
    }

    fn texts(env: &Env) -> Table<Lmdb, u64, String> {
        let created = env.create_databases_and_commit(env.write_txn().unwrap(), |opener, txn| {
            opener.create_database::<(), ()>(txn, Some("texts")).map(CommitOrAbort::<_, ()>::Commit)
        });
        Table::new("texts", created.unwrap().unwrap_commit().into(), BigEndian, Verbatim)
    }

    fn builder(env: &Env) -> StoreBuilder<Lmdb> {
        Store::builder(Lmdb::new(env.clone()), env.path().join("index"))
    }

    #[track_caller]
    fn assert_is(error: &Error, expected: MdbError, advice: &str) {
        assert!(matches!(cause(error), heed::Error::Mdb(found) if *found == expected), "{error}");
        assert!(error.to_string().contains(advice), "{error}");
    }

    /// Small commits are refused early, to keep room for deletes. Large ones fill the map by a put.
    #[test]
    fn a_program_grows_its_map_on_map_full() {
        for flags in [EnvFlags::empty(), EnvFlags::WRITE_MAP] {
            for (batch, bytes) in [(1, 1000), (50, 1000), (1, 700_000)] {
                let dir = tempfile::tempdir().unwrap();
                let mut options = EnvOpenOptions::new();
                // SAFETY: nothing else writes to the map.
                unsafe { options.max_dbs(2).map_size(SMALL_MAP).flags(flags) };
                let env = environment(dir.path(), &mut options);
                let texts = texts(&env);
                let by_length = texts.index("length", String::len);
                let store = builder(&env).index(&by_length).open().unwrap();
                let mut stored = 0;
                while env.info().map_size < 4 * SMALL_MAP || stored * bytes < 3 * SMALL_MAP as u64 {
                    match put(&store, &texts, stored..stored + batch, bytes as usize) {
                        Ok(()) => stored += batch,
                        Err(error) => {
                            assert_is(&error, MdbError::MapFull, "Env::resize");
                            // SAFETY: no transaction is open.
                            unsafe { env.resize(2 * env.info().map_size).unwrap() };
                        }
                    }
                }
                assert_eq!(store.read().unwrap().index(&by_length).unwrap().len(), stored);
                assert!(store.check().unwrap()[0].is_clean());
            }
        }
    }

    /// The test runs again as the writer, in a process of its own, with this variable set.
    const WRITER_DIR: &str = "FUSION_INDEX_TEST_GROW_MAP";

    #[test]
    fn a_reader_follows_a_map_that_another_process_has_grown() {
        let open = |dir: &Path, size: usize| {
            let env = environment(dir, EnvOpenOptions::new().max_dbs(2).map_size(size));
            let texts = texts(&env);
            (texts.index("length", String::len), texts, env)
        };
        if let Some(dir) = std::env::var_os(WRITER_DIR) {
            let (by_length, texts, env) = open(dir.as_ref(), 16 * SMALL_MAP);
            let store = builder(&env).index(&by_length).open().unwrap();
            return put(&store, &texts, 0..30, 100_000).unwrap();
        }
        let dir = tempfile::tempdir().unwrap();
        let (by_length, _, env) = open(dir.path(), SMALL_MAP);
        builder(&env).index(&by_length).open().unwrap().close().unwrap();
        let reader = builder(&env).index(&by_length).open_read_only().unwrap();

        let mut writer = crate::program::command(std::env::current_exe().unwrap());
        writer.arg("a_reader_follows_a_map_that_another_process_has_grown");
        let output = writer.env(WRITER_DIR, dir.path()).output().unwrap();
        assert!(output.status.success(), "{output:?}");

        assert_is(&reader.read().unwrap_err(), MdbError::MapResized, "Env::resize(0)");
        assert_is(&builder(&env).open().unwrap_err(), MdbError::MapResized, "Env::resize(0)");
        // SAFETY: no transaction is open.
        unsafe { env.resize(0).unwrap() };
        assert_eq!(reader.read().unwrap().find(&by_length, &100_000).unwrap().count(), 30);
    }

    #[test]
    fn the_limits_of_an_environment_are_heeds_errors() {
        let [one, other] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let env = environment(one.path(), &mut EnvOpenOptions::new());
        assert_is(&builder(&env).open().unwrap_err(), MdbError::DbsFull, "max_dbs");

        let env = environment(other.path(), EnvOpenOptions::new().max_dbs(1).max_readers(1));
        let store = builder(&env).open().unwrap();
        let _view = store.read().unwrap();
        assert_is(&store.read().unwrap_err(), MdbError::BadRslot, "read_txn_without_tls");
        let elsewhere = std::thread::scope(|scope| scope.spawn(|| store.read().err()).join());
        assert_is(&elsewhere.unwrap().unwrap(), MdbError::ReadersFull, "max_readers");
    }
}

/// A file in memory whose syncs can be made to fail.
#[derive(Debug)]
struct Failing(redb::backends::InMemoryBackend, Arc<AtomicBool>);

impl redb::StorageBackend for Failing {
    fn len(&self) -> Result<u64, redb::BackendError> {
        self.0.len()
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), redb::BackendError> {
        self.0.read(offset, out)
    }

    fn set_len(&self, len: u64) -> Result<(), redb::BackendError> {
        self.0.set_len(len)
    }

    fn sync_data(&self) -> Result<(), redb::BackendError> {
        if self.1.load(SeqCst) { Err(std::io::Error::other("no sync").into()) } else { Ok(()) }
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), redb::BackendError> {
        self.0.write(offset, data)
    }
}

#[test]
fn the_errors_of_redb_are_those_of_its_calls() {
    let (dir, fails) = (tempfile::tempdir().unwrap(), Arc::<AtomicBool>::default());
    let file = Failing(Default::default(), fails.clone());
    let db = redb::Builder::new().create_with_backend(file).unwrap();
    let texts = Redb::table::<u64, String>(redb::TableDefinition::new("texts"), Verbatim);
    let mistyped = Redb::table::<u8, String>(redb::TableDefinition::new("texts"), Verbatim);
    let store = Store::builder(Redb::new(db), dir.path()).open().unwrap();
    put(&store, &texts, 0..1, 1).unwrap();

    let read = store.read().unwrap().get(&mistyped, &0).unwrap_err();
    let written = store.begin().unwrap().delete(&mistyped, &0).unwrap_err();
    for error in [read, written] {
        assert!(matches!(cause(&error), redb::TableError::TableTypeMismatch { .. }));
    }
    fails.store(true, SeqCst);
    let error = put(&store, &texts, 1..2, 1).unwrap_err();
    assert!(matches!(cause(&error), redb::CommitError::Storage(redb::StorageError::Io(_))));
    let error = store.begin().unwrap_err();
    assert!(matches!(cause(&error), redb::TransactionError::Storage(_)));
}

#[test]
fn the_errors_of_fjall_are_its_own() {
    let dir = tempfile::tempdir().unwrap();
    let db = fjall::SingleWriterTxDatabase::builder(dir.path().join("db")).open().unwrap();
    let keyspace = db.keyspace("texts", Default::default).unwrap();
    let texts = Fjall::table(&keyspace, BigEndian, Verbatim);
    let store = Store::builder(Fjall::new(db), dir.path().join("index")).open().unwrap();
    put(&store, &texts, 0..100, 10).unwrap();
    keyspace.inner().rotate_memtable_and_wait().unwrap();
    for file in std::fs::read_dir(keyspace.inner().path().join("tables")).unwrap() {
        let path = file.unwrap().path();
        let mut bytes = std::fs::read(&path).unwrap();
        bytes[50] ^= 1;
        std::fs::write(path, bytes).unwrap();
    }

    let read = store.read().unwrap().get(&texts, &0).unwrap_err();
    for error in [read, put(&store, &texts, 0..1, 10).unwrap_err()] {
        assert!(matches!(cause(&error), fjall::Error::Storage(_)));
    }
}
