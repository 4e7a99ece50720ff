//! Buckets that releases wrote, which every later one must open whole.
//!
//! Those in `tests/fixtures/` are kept for good and never made again. Commit f47e7d8 wrote `format-2`, and version
//! 0.1.1 `format-3`. Each went to a local folder, with the default `Config` but no interval, and no merges in the background:
//!
//! 1. `Schema::commit` of rounds 0, 1 and 2, with `Store::flush` after each. This gave each index three
//!    segments, and files of deletions.
//! 2. Round 3, and `Writer::publish`. The published log thus has a commit that the files lack.
//! 3. Rounds 4 and 5, after which the process ended without closing. They are only in SlateDB's
//!    write-ahead log.
//!
//! The clock was set back to 2020. So on any date that the tests run, the checkpoints have long expired,
//! and SlateDB finds no time in the future.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::path::Path;
use std::sync::Arc;

use fusion_index::host::{
    BigEndian, Codec, Index, ReadView, StoreBuilder, Table, Transaction, Verbatim,
};
use fusion_index::{IndexReader, Key};
use fusion_index_slatedb::{Config, Replica, SlateDb, Writer};
use futures::executor::block_on;
use object_store::local::LocalFileSystem;
use slatedb::admin::Admin;

use crate::app::{copy_dir, reasons};
use crate::link::{Fault, Link};

const FIXTURES: [&str; 2] = ["format-2", "format-3"];

/// How many records each round writes.
const ROUNDS: [u64; 6] = [600, 100, 16, 5, 5, 5];
const PUBLISHED: usize = 4;

/// The puts (`Some`) and deletes of a round, by the number of the record.
fn writes(round: usize) -> impl Iterator<Item = (u64, Option<u64>)> {
    let r = round as u64;
    (0..ROUNDS[round])
        .map(move |n| (n * (2 * r + 1) % 700, (r == 0 || n % 4 != 1).then_some(n * 37 % 1000 + r)))
}

/// A table of numbers under ids of one type, with an index of a text key and a value.
#[derive(Clone)]
struct Indexed<P: Key> {
    table: Table<SlateDb, P, u64>,
    index: Index<SlateDb, P, u64, String, u64>,
    id: fn(u64) -> P,
}

fn entry(number: &u64) -> [(String, u64); 1] {
    [(format!("group {}", number % 50), *number)]
}

impl<P: Key + Ord + Debug> Indexed<P> {
    fn new(name: &str, ids: impl Codec<P>, id: fn(u64) -> P) -> Self {
        let table = SlateDb::table(&format!("{name}/"), ids, BigEndian).unwrap();
        Self { index: table.index_with_values(name, entry), table, id }
    }

    fn write(&self, txn: &mut Transaction<'_, SlateDb>, round: usize) {
        for (n, record) in writes(round) {
            match record {
                Some(record) => txn.put(&self.table, &(self.id)(n), &record).unwrap(),
                None => txn.delete(&self.table, &(self.id)(n)).unwrap(),
            };
        }
    }

    fn assert_holds(&self, view: &ReadView<SlateDb>, rounds: usize) {
        let latest: BTreeMap<_, _> = (0..rounds).flat_map(writes).collect();
        let records: BTreeMap<P, u64> =
            latest.into_iter().filter_map(|(n, record)| Some(((self.id)(n), record?))).collect();
        let stored = view.range(&self.table, ..).unwrap().map(Result::unwrap);
        assert_eq!(stored.collect::<BTreeMap<_, _>>(), records);

        let filter = self.index.is("group 7") | self.index.below(.., 20);
        let wanted = records.iter().filter(|(_, record)| *record % 50 == 7 || **record < 20);
        let selected = view.select(&filter).unwrap().ids().unwrap().map(Result::unwrap);
        assert!(selected.eq(wanted.map(|(id, _)| id.clone())));

        let of_record = |(id, record): (P, u64)| entry(&record).map(|(k, v)| (k, id.clone(), v));
        let mut expected: Vec<_> = records.into_iter().flat_map(of_record).collect();
        expected.sort();
        let found = view.index(&self.index).unwrap().range(..).unwrap().map(Result::unwrap);
        assert_eq!(Vec::from_iter(found.map(|e| (e.key, e.id, e.value))), expected);
    }
}

#[derive(Clone)]
struct Schema(Indexed<u64>, Indexed<String>, Indexed<[u8; 16]>);

impl Schema {
    fn new() -> Self {
        Self(
            Indexed::new("integers", BigEndian, |n| n),
            Indexed::new("texts", Verbatim, |n| format!("user-{n}@example.org")),
            Indexed::new("uuids", Verbatim, |n| {
                u128::from(n).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835).to_be_bytes()
            }),
        )
    }

    fn declare(&self) -> impl Fn(StoreBuilder<SlateDb>) -> StoreBuilder<SlateDb> + use<> {
        let Self(a, b, c) = self.clone();
        move |builder| builder.index(&a.index).index(&b.index).index(&c.index)
    }

    fn commit(&self, writer: &Writer, round: usize) {
        let mut txn = writer.store().begin().unwrap();
        self.0.write(&mut txn, round);
        self.1.write(&mut txn, round);
        self.2.write(&mut txn, round);
        txn.commit().unwrap();
    }

    fn assert_holds(&self, view: &ReadView<SlateDb>, rounds: usize) {
        self.0.assert_holds(view, rounds);
        self.1.assert_holds(view, rounds);
        self.2.assert_holds(view, rounds);
    }
}

fn copy_of(fixture: &str, dir: &Path) -> (Config, Link) {
    let bucket = dir.join("bucket");
    copy_dir(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(fixture), &bucket);
    let link = Link::to(Arc::new(LocalFileSystem::new_with_prefix(bucket).unwrap()));
    (Config::new(Arc::new(link.clone()), "db").interval(None), link)
}

#[test]
fn a_replica_opens_the_publication_of_each_format() {
    for fixture in FIXTURES {
        let (dir, schema) = (tempfile::tempdir().unwrap(), Schema::new());
        let (config, _) = copy_of(fixture, dir.path());
        let replica = block_on(Replica::open(config, dir.path().join("r"), schema.declare()));
        schema.assert_holds(&replica.unwrap().read(), PUBLISHED);
    }
}

#[test]
fn a_writer_takes_over_each_format_with_its_unpublished_commits_and_no_rebuild() {
    for fixture in FIXTURES {
        let (dir, schema) = (tempfile::tempdir().unwrap(), Schema::new());
        let (config, _) = copy_of(fixture, dir.path());
        let writer = block_on(Writer::open(config.clone(), dir.path().join("w"), schema.declare()));
        let writer = writer.unwrap();
        assert_eq!((reasons(writer.store()), writer.store().replayed_commits()), (vec![], 3));
        schema.assert_holds(&writer.store().read().unwrap(), ROUNDS.len());
        assert!(writer.store().check().unwrap().iter().all(|index| index.is_clean()));

        // Writing the last round again changes nothing, and shows that the bucket can be written.
        schema.commit(&writer, ROUNDS.len() - 1);
        block_on(writer.close()).unwrap();
        let replica = block_on(Replica::open(config, dir.path().join("r"), schema.declare()));
        schema.assert_holds(&replica.unwrap().read(), ROUNDS.len());
    }
}

/// The collector starts with the writer, and removes every checkpoint that has expired.
#[test]
fn the_expired_checkpoint_of_format_2_outlasts_a_writer_that_fails_to_open() {
    let (dir, schema) = (tempfile::tempdir().unwrap(), Schema::new());
    let (config, link) = copy_of("format-2", dir.path());
    link.plan(|request| request.is_for_index_file().then_some(Fault::Fails));
    block_on(Writer::open(config.clone(), dir.path().join("w"), schema.declare())).unwrap_err();
    link.plan(|_| None);
    let admin = Admin::builder("db", Arc::new(link)).build();
    crate::world::in_tokio(admin.run_gc_once(Default::default())).unwrap();
    let replica = block_on(Replica::open(config, dir.path().join("r"), schema.declare())).unwrap();
    schema.assert_holds(&replica.read(), PUBLISHED);
}
