//! What errors downcast to, which programs rely on, and what their messages advise.

use std::error::Error as _;
use std::sync::Arc;

use fusion_index::host::{Host, Store};
use fusion_index::{Error, ErrorKind};
use fusion_index_rocksdb::{RocksDb, open};
use rocksdb::{DB, Options, TransactionDB};

use crate::creating;
use crate::handles::{damage_the_middle_of_each_table, fill, numbers};

#[track_caller]
fn assert_source(error: Error, kind: rocksdb::ErrorKind, advice: &str) {
    let source = error.source().and_then(|source| source.downcast_ref::<rocksdb::Error>());
    assert_eq!((error.kind(), source.map(rocksdb::Error::kind)), (ErrorKind::Host, Some(kind)));
    assert!(error.to_string().contains(advice), "no {advice:?} in: {error}");
}

#[test]
fn a_commit_that_times_out_has_the_error_of_rocksdb_as_its_source() {
    let dir = tempfile::tempdir().unwrap();
    let db = Arc::new(open::<TransactionDB>(&creating(), dir.path().join("db"), []).unwrap());
    let host = RocksDb::new(db.clone()).unwrap();
    let (table, index) = numbers(&host, "default");
    let store = Store::builder(host, dir.path().join("index")).index(&index).open().unwrap();
    let theirs = db.transaction();
    theirs.put(1u64.to_be_bytes(), "theirs").unwrap();
    let mut txn = store.begin().unwrap();
    txn.put(&table, &1, &7).unwrap();
    assert_source(txn.commit().unwrap_err(), rocksdb::ErrorKind::TimedOut, "try again");
}

#[test]
fn every_read_of_a_damaged_block_has_the_error_of_rocksdb_as_its_source() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("db");
    fill(&DB::open_default(&path).unwrap(), 10_000);
    damage_the_middle_of_each_table(&path);
    let host = RocksDb::new(Arc::new(open::<DB>(&creating(), &path, []).unwrap())).unwrap();
    let (table, index) = numbers(&host, "default");
    let store = Store::builder(host, dir.path().join("index")).open().unwrap();
    let view = store.read().unwrap();
    let lost = (0..10_000).map(|n| n << 48).find(|id| view.get(&table, id).is_err()).unwrap();
    let errors = [
        view.get(&table, &lost).err(),
        view.len(&table).err(),
        view.range(&table, ..).unwrap().find_map(Result::err),
        store.add_index(&index, |_| ()).err(),
        store.begin().and_then(|mut txn| txn.delete(&table, &lost)).err(),
        store.begin().and_then(|mut txn| txn.clear(&table)).err(),
    ];
    for error in errors {
        assert_source(error.unwrap(), rocksdb::ErrorKind::Corruption, "DB::repair");
    }
}

#[test]
fn writing_to_a_read_only_instance_has_the_error_of_rocksdb_as_its_source() {
    let dir = tempfile::tempdir().unwrap();
    let (path, names) = (dir.path().join("db"), ["default", "fusion-index-log"]);
    drop(open::<DB>(&creating(), &path, []).unwrap());
    let db = DB::open_cf_for_read_only(&Options::default(), &path, names, false).unwrap();
    let opened = Store::builder(RocksDb::new(Arc::new(db)).unwrap(), dir.path().join("i")).open();
    assert_source(opened.unwrap_err(), rocksdb::ErrorKind::NotSupported, "open_read_only");
}

#[test]
fn a_key_and_a_value_that_pass_4_gib_together_are_refused() {
    let dir = tempfile::tempdir().unwrap();
    let host = RocksDb::new(Arc::new(open::<DB>(&creating(), &dir, []).unwrap())).unwrap();
    let family = host.family("default").unwrap();
    // Zeroed pages take no memory until they are written.
    let half = vec![0; 2 << 30];
    assert!(host.key_lengths(&family).contains(&half.len()));
    let mut txn = host.begin().unwrap();
    let message = host.write(&mut txn, &family, &half, Some(&half)).unwrap_err().to_string();
    assert!(message.contains("4294967296 bytes together") && message.len() < 200, "{message}");
}
