//! Indexing a database that the application opens, keeps and writes to itself.

use std::fs;
use std::path::Path;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use fusion_index::IndexReader;
use fusion_index::host::{BigEndian, Host, Index, Store, Table, check_conformance};
use fusion_index_rocksdb::{Database, RocksDb, log_family, open};
use rocksdb::{
    BlockBasedIndexType, BlockBasedOptions, ColumnFamilyDescriptor, DB, DBWithThreadMode,
    MultiThreaded, OptimisticTransactionDB, Options, SingleThreaded, SliceTransform, TransactionDB,
    TransactionDBOptions,
};

use crate::creating;

pub type Numbers<D> = (Table<RocksDb<D>, u64, u64>, Index<RocksDb<D>, u64, u64, u64>);

pub fn numbers<D: Database>(host: &RocksDb<D>, family: &str) -> Numbers<D> {
    let table = host.table(family, BigEndian, BigEndian).unwrap();
    (table.clone(), table.index("value", |value| *value))
}

fn family(name: &str) -> ColumnFamilyDescriptor {
    ColumnFamilyDescriptor::new(name, Options::default())
}

pub fn fill(db: &DB, rows: u64) {
    (0..rows).for_each(|n| db.put((n << 48).to_be_bytes(), (n % 10).to_be_bytes()).unwrap());
    db.flush().unwrap();
}

fn conforms<D: Database>(options: &Options) {
    let opened = check_conformance(tempfile::tempdir().unwrap().path(), |dir| {
        let host = RocksDb::new(Arc::new(open::<D>(options, dir, [])?))?;
        Ok((host.clone(), host.family("default")?))
    });
    opened.unwrap();
}

#[test]
fn single_threaded_handles_conform() {
    conforms::<DBWithThreadMode<SingleThreaded>>(&creating());
    conforms::<TransactionDB<SingleThreaded>>(&creating());
    conforms::<OptimisticTransactionDB<SingleThreaded>>(&creating());
}

#[test]
fn a_family_with_a_prefix_extractor_is_indexed_whole() {
    let (dir, mut options, mut blocks) =
        (tempfile::tempdir().unwrap(), creating(), BlockBasedOptions::default());
    blocks.set_index_type(BlockBasedIndexType::HashSearch);
    blocks.set_bloom_filter(10.0, false);
    options.set_block_based_table_factory(&blocks);
    options.set_prefix_extractor(SliceTransform::create_fixed_prefix(2));
    options.set_allow_concurrent_memtable_write(false);
    options.set_memtable_factory(rocksdb::MemtableFactory::HashLinkList { bucket_count: 64 });
    conforms::<DB>(&options);

    fill(&DB::open(&options, dir.path().join("db")).unwrap(), 1000);
    let host = RocksDb::new(Arc::new(open::<DB>(&options, dir.path().join("db"), []).unwrap()));
    let host = host.unwrap();
    let (_, index) = numbers(&host, "default");
    let store = Store::builder(host, dir.path().join("index")).index(&index).open().unwrap();
    assert_eq!(store.read().unwrap().index(&index).unwrap().len(), 1000);
}

#[test]
fn another_family_is_written_in_the_same_commit_or_not_at_all() {
    let dir = tempfile::tempdir().unwrap();
    let (families, locks) = ([family("a"), family("b"), log_family()], TransactionDBOptions::new());
    let db =
        TransactionDB::open_cf_descriptors(&creating(), &locks, dir.path().join("db"), families);
    let db: Arc<TransactionDB> = Arc::new(db.unwrap());
    let (host, other) = (RocksDb::new(db.clone()).unwrap(), db.cf_handle("b").unwrap());
    let (table, index) = numbers(&host, "a");
    let store = Store::builder(host, dir.path().join("index")).index(&index).open().unwrap();
    let stage = |id: u64| {
        let mut txn = store.begin().unwrap();
        txn.put(&table, &id, &7).unwrap();
        txn.native().batch().put_cf(&other, id.to_be_bytes(), "noted");
        txn
    };
    let before = store.read().unwrap();
    stage(1).abort();
    stage(2).commit().unwrap();

    // The application's own transaction holds a key, so the whole commit times out.
    let theirs = db.transaction();
    theirs.put_cf(&other, 3u64.to_be_bytes(), "theirs").unwrap();
    assert!(stage(3).commit().unwrap_err().to_string().contains("timed out"));
    drop(theirs);

    for (view, expected) in [(before, vec![]), (store.read().unwrap(), vec![2])] {
        let found = view.find(&index, &7).unwrap().map(|found| found.unwrap().0.id);
        assert_eq!(found.collect::<Vec<_>>(), expected);
        let noted = |id: &u64| view.native().snapshot().get_cf(&other, id.to_be_bytes()).unwrap();
        assert_eq!((1..=3).filter(|id| noted(id).is_some()).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn a_missing_log_family_is_created_or_else_named() {
    let dir = tempfile::tempdir().unwrap();
    let single = DBWithThreadMode::<SingleThreaded>::open_default(dir.path().join("a")).unwrap();
    let refused = Store::builder(RocksDb::new(Arc::new(single)).unwrap(), dir.path()).open();
    let message = refused.unwrap_err().to_string();
    assert!(message.contains("\"fusion-index-log\" is not open"), "{message}");

    let multi = DBWithThreadMode::<MultiThreaded>::open_default(dir.path().join("b")).unwrap();
    let multi = Arc::new(multi);
    Store::builder(RocksDb::new(multi.clone()).unwrap(), dir.path()).open().unwrap();
    assert!(multi.cf_handle("fusion-index-log").is_some());
}

#[test]
fn opening_creates_no_other_missing_family() {
    let dir = tempfile::tempdir().unwrap();
    drop(DB::open_default(&dir).unwrap());
    assert!(open::<DB>(&Options::default(), &dir, [family("misspelt")]).is_err());
    for _ in 0..2 {
        open::<DB>(&Options::default(), &dir, []).unwrap();
    }
    assert_eq!(DB::list_cf(&creating(), &dir).unwrap(), ["default", "fusion-index-log"]);
}

#[test]
fn two_hosts_over_one_database_take_turns() {
    let dir = tempfile::tempdir().unwrap();
    let db = Arc::new(open::<DB>(&creating(), &dir, []).unwrap());
    let [first, second] = [(); 2].map(|()| RocksDb::new(db.clone()).unwrap());
    let (txn, (began, has_begun)) = (first.begin().unwrap(), mpsc::channel());
    let other = thread::spawn(move || began.send(second.begin().is_ok()));
    assert!(has_begun.recv_timeout(Duration::from_millis(100)).is_err());
    drop(txn);
    assert!(has_begun.recv().unwrap());
    other.join().unwrap().unwrap();
}

pub fn damage_the_middle_of_each_table(dir: &Path) {
    for path in fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()) {
        if path.extension().is_some_and(|extension| extension == "sst") {
            let mut bytes = fs::read(&path).unwrap();
            let middle = bytes.len() / 2;
            bytes[middle] ^= 1;
            fs::write(path, bytes).unwrap();
        }
    }
}

#[test]
fn a_damaged_block_fails_a_build_and_does_not_cut_it_short() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("db");
    fill(&DB::open_default(&path).unwrap(), 10_000);
    damage_the_middle_of_each_table(&path);
    let host = RocksDb::new(Arc::new(open::<DB>(&creating(), &path, []).unwrap())).unwrap();
    let (_, index) = numbers(&host, "default");
    let error = Store::builder(host, dir.path().join("index")).index(&index).open().unwrap_err();
    assert!(error.to_string().contains("Corruption"), "{error}");
}

#[test]
fn a_read_only_instance_is_queried_and_a_secondary_is_refused() {
    let dir = tempfile::tempdir().unwrap();
    let [path, indexes, secondary] = ["db", "index", "secondary"].map(|n| dir.path().join(n));
    let host = RocksDb::new(Arc::new(open::<DB>(&creating(), &path, []).unwrap())).unwrap();
    let (table, index) = numbers(&host, "default");
    let store = Store::builder(host, &indexes).index(&index).open().unwrap();
    let mut txn = store.begin().unwrap();
    txn.put(&table, &1, &7).unwrap();
    txn.commit().unwrap();

    let (options, names) = (Options::default(), ["default", "fusion-index-log"]);
    let db = DB::open_cf_for_read_only(&options, &path, names, false).unwrap();
    let host = RocksDb::new(Arc::new(db)).unwrap();
    let (_, index) = numbers(&host, "default");
    let reader = Store::builder(host, &indexes).index(&index).open_read_only().unwrap();
    assert_eq!(reader.read().unwrap().find_one(&index, &7).unwrap(), Some((1, 7)));

    let db = DB::open_cf_as_secondary(&options, &path, &secondary, names).unwrap();
    assert!(RocksDb::new(Arc::new(db)).unwrap_err().to_string().contains("secondary instance"));
}

#[test]
fn a_reader_tells_a_log_that_is_absent_from_one_that_is_not_open() {
    let dir = tempfile::tempdir().unwrap();
    let (path, indexes) = (dir.path().join("db"), dir.path().join("index"));
    let refusal = || {
        let db = DB::open_cf_for_read_only(&Options::default(), &path, ["default"], false).unwrap();
        let host = RocksDb::new(Arc::new(db)).unwrap();
        let (_, index) = numbers(&host, "default");
        Store::builder(host, &indexes).index(&index).open_read_only().unwrap_err()
    };
    drop(DB::open(&creating(), &path).unwrap());
    assert_eq!(refusal().kind(), fusion_index::ErrorKind::NotAnIndex);
    drop(open::<DB>(&creating(), &path, []).unwrap());
    assert!(refusal().to_string().contains("is not open"));
}
