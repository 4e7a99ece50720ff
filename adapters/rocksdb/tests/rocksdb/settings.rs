//! Settings under which an index would go wrong are refused by name, or made up for.

use std::sync::Arc;
use std::time::Duration;

use fusion_index::IndexReader;
use fusion_index::host::{Host, KeyOrder, Store, check_conformance};
use fusion_index_rocksdb::{RocksDb, open};
use rocksdb::{
    ColumnFamilyDescriptor, CompactionDecision, CuckooTableOptions, DB, DBCompactionStyle,
    DBRecoveryMode, DBWithThreadMode, MultiThreaded, Options,
};

use crate::creating;
use crate::handles::numbers;

type Case = (&'static str, fn(&mut Options));

fn with(text: &str) -> Options {
    creating().get_options_from_string(text).unwrap()
}

#[track_caller]
fn assert_names<T>(outcome: fusion_index::Result<T>, setting: &str) {
    let message = outcome.err().expect(setting).to_string();
    assert!(message.contains(&format!("{setting}=")), "no {setting} in: {message}");
}

#[test]
fn a_harmful_setting_rules_out_its_own_family_alone() {
    let cases: [Case; 7] = [
        ("compaction_filter", |o| o.set_compaction_filter("f", |_, _, _| CompactionDecision::Keep)),
        ("compaction_style", |o| o.set_compaction_style(DBCompactionStyle::Fifo)),
        ("merge_operator", |o| o.set_merge_operator_associative("m", |_, _, _| None)),
        ("comparator", |o| o.set_comparator("by length", Box::new(|a, b| a.len().cmp(&b.len())))),
        ("table_factory", |o| o.set_cuckoo_table_factory(&CuckooTableOptions::default())),
        ("table_factory", |o| *o = with("table_factory=PlainTable")),
        ("enable_blob_direct_write", |o| {
            *o = with("enable_blob_files=true;enable_blob_direct_write=true")
        }),
    ];
    for (setting, change) in cases {
        let options = with("allow_concurrent_memtable_write=false;allow_mmap_reads=true");
        let (dir, mut harmful) = (tempfile::tempdir().unwrap(), creating());
        change(&mut harmful);
        let (odd, sound) = ("a #1: \\ \"odd\"]", "b: #2\n");
        let families = [(odd, harmful), (sound, creating())];
        let families = families.map(|(name, options)| ColumnFamilyDescriptor::new(name, options));
        let host = RocksDb::new(Arc::new(open::<DB>(&options, &dir, families).unwrap())).unwrap();
        assert_names(host.family(odd), setting);
        assert_eq!(host.key_order(&host.family(sound).unwrap()), KeyOrder::Bytes);
    }
}

#[test]
fn a_harmful_setting_of_the_database_is_refused_even_if_it_is_new() {
    let cases: [Case; 3] = [
        ("unordered_write", |o| o.set_unordered_write(true)),
        ("best_efforts_recovery", |o| *o = with("best_efforts_recovery=true")),
        ("wal_recovery_mode", |o| o.set_wal_recovery_mode(DBRecoveryMode::SkipAnyCorruptedRecord)),
    ];
    for (setting, change) in cases {
        let (dir, mut options) = (tempfile::tempdir().unwrap(), creating());
        RocksDb::new(Arc::new(open::<DB>(&options, &dir, []).unwrap())).unwrap();
        change(&mut options);
        assert_names(RocksDb::new(Arc::new(open::<DB>(&options, &dir, []).unwrap())), setting);
    }
}

/// Only RocksDB's C interface can set one, so the options file is edited to say that there is one.
#[test]
fn a_filter_of_the_write_ahead_log_is_refused() {
    let dir = tempfile::tempdir().unwrap();
    let db = Arc::new(open::<DB>(&creating(), &dir, []).unwrap());
    for file in std::fs::read_dir(&dir).unwrap().map(Result::unwrap) {
        if file.file_name().to_string_lossy().starts_with("OPTIONS") {
            let text = std::fs::read_to_string(file.path()).unwrap();
            let text = text.replace("wal_filter=nullptr", "wal_filter=Mine");
            std::fs::write(file.path(), text).unwrap();
        }
    }
    assert_names(RocksDb::new(db), "wal_filter");
}

#[test]
fn updates_in_place_in_one_family_rule_out_all_of_them() {
    let (dir, options) =
        (tempfile::tempdir().unwrap(), with("allow_concurrent_memtable_write=false"));
    let db = Arc::new(open::<DBWithThreadMode<MultiThreaded>>(&options, &dir, []).unwrap());
    let host = RocksDb::new(db.clone()).unwrap();
    db.create_cf("cache", &with("inplace_update_support=true")).unwrap();
    assert_names(host.family("default"), "inplace_update_support");
    assert_names(RocksDb::new(db), "inplace_update_support");
}

#[test]
fn a_time_to_live_is_refused_for_records_and_for_the_log() {
    let (dir, names) = (tempfile::tempdir().unwrap(), ["default", "fusion-index-log"]);
    let db = DB::open_cf_with_ttl(&creating(), &dir, names, Duration::from_secs(60)).unwrap();
    let host = RocksDb::new(Arc::new(db)).unwrap();
    assert_names(host.family("default"), "compaction_filter_factory");
    assert_names(
        Store::builder(host, dir.path().join("index")).open(),
        "compaction_filter_factory",
    );
}

#[test]
fn a_family_in_reverse_order_conforms() {
    let options = with("comparator=rocksdb.ReverseBytewiseComparator");
    let checked = check_conformance(tempfile::tempdir().unwrap().path(), |dir| {
        let host = RocksDb::new(Arc::new(open::<DB>(&options, dir, [])?))?;
        let family = host.family("default")?;
        assert_eq!(host.key_order(&family), KeyOrder::Unknown);
        Ok((host, family))
    });
    checked.unwrap();
}

#[test]
fn settings_that_are_not_on_file_need_the_unchecked_host() {
    let checked = check_conformance(tempfile::tempdir().unwrap().path(), |dir| {
        let db = Arc::new(open::<DB>(&creating(), dir, [])?);
        for file in std::fs::read_dir(dir)?.map(Result::unwrap) {
            if file.file_name().to_string_lossy().starts_with("OPTIONS") {
                std::fs::remove_file(file.path())?;
            }
        }
        assert!(RocksDb::new(db.clone()).unwrap_err().to_string().contains("RocksDb::unchecked"));
        let host = RocksDb::unchecked(db);
        Ok((host.clone(), host.family("default")?))
    });
    checked.unwrap();
}

#[test]
fn indexes_follow_the_records_that_survive_a_damaged_write_ahead_log() {
    for setting in ["paranoid_checks=false", "paranoid_checks=true"] {
        let dir = tempfile::tempdir().unwrap();
        let open_store = || {
            let db = open::<DB>(&with(setting), dir.path().join("db"), []).unwrap();
            let host = RocksDb::new(Arc::new(db)).unwrap();
            let (table, index) = numbers(&host, "default");
            let builder = Store::builder(host.clone(), dir.path().join("index"));
            (builder.index(&index).open().unwrap(), table, index, host)
        };
        let (store, table, _, _) = open_store();
        for id in 0..2000 {
            let mut txn = store.begin().unwrap();
            txn.put(&table, &id, &id).unwrap();
            txn.commit().unwrap();
        }
        store.close().unwrap();

        let files = std::fs::read_dir(dir.path().join("db")).unwrap().map(|f| f.unwrap().path());
        let wal = files.filter(|path| path.extension().is_some_and(|e| e == "log")).max().unwrap();
        let mut bytes = std::fs::read(&wal).unwrap();
        bytes[50_000] ^= 1;
        std::fs::write(wal, bytes).unwrap();

        let (store, table, index, host) = open_store();
        // Opening the log again, as a second store would, must leave it to the first.
        host.log_table("fusion-index-log").unwrap();
        let view = store.read().unwrap();
        let records = view.len(&table).unwrap();
        assert!((1..2000).contains(&records), "{setting}: {records}");
        assert_eq!(view.index(&index).unwrap().len(), records, "{setting}");
    }
}

/// Each of these changes how commits are logged, recovered or read, and is let through.
#[test]
fn other_settings_of_writing_and_reading_conform() {
    for settings in [
        "manual_wal_flush=true;atomic_flush=true;two_write_queues=true;allow_2pc=true",
        "enable_pipelined_write=true;recycle_log_file_num=2;avoid_flush_during_recovery=true",
        "compaction_style=kCompactionStyleUniversal;allow_ingest_behind=true;ttl=1",
        "enable_blob_files=true;min_tombstones_for_range_conversion=2;write_buffer_size=65536",
        "memtable_factory=vector;allow_concurrent_memtable_write=false",
        "memtable_factory=prefix_hash;prefix_extractor=capped:1;allow_concurrent_memtable_write=false",
    ] {
        let checked = check_conformance(tempfile::tempdir().unwrap().path(), |dir| {
            let host = RocksDb::new(Arc::new(open::<DB>(&with(settings), dir, [])?))?;
            Ok((host.clone(), host.family("default")?))
        });
        checked.expect(settings);
    }
}
