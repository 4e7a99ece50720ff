//! The adapter beside an index kept by hand in a second column family. The two take turns in short
//! steps, so that they meet the same machine, and their answers must agree.
//!
//! The argument is the number of records, a million by default.

use std::error::Error;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fusion_index::IndexReader;
use fusion_index::host::{BigEndian, Durability, Index, Store, Table, Verbatim};
use fusion_index_rocksdb::RocksDb;
use rocksdb::{
    BlockBasedOptions, Cache, ColumnFamilyDescriptor, DB, Options, ReadOptions, WriteBatch,
    WriteOptions,
};

type Outcome<T = u64> = Result<T, Box<dyn Error + Send + Sync>>;

const RECORD_BYTES: usize = 100;

/// Each call returns a digest of what it found.
trait Indexed {
    fn db(&self) -> &DB;
    /// Stores a record with that key under each id.
    fn commit(&self, records: &[(u64, u64)]) -> Outcome;
    /// Reads the first `limit` records from each key to `span` beyond it, in one view.
    fn fetch(&self, keys: &[u64], span: u64, limit: usize) -> Outcome;
    fn count(&self, from: u64, to: u64) -> Outcome;
}

fn record(id: u64, key: u64) -> Vec<u8> {
    let mut record = vec![id as u8; RECORD_BYTES];
    record[..8].copy_from_slice(&key.to_be_bytes());
    record
}

fn number(bytes: &[u8]) -> u64 {
    u64::from_be_bytes(*bytes.first_chunk().expect("eight bytes"))
}

/// With Bloom filters and a cache that holds everything, which suits the contender most.
fn families(names: &[&str]) -> (Options, Vec<ColumnFamilyDescriptor>) {
    let mut blocks = BlockBasedOptions::default();
    blocks.set_bloom_filter(10.0, false);
    blocks.set_block_cache(&Cache::new_lru_cache(1 << 30));
    let mut options = Options::default();
    options.set_block_based_table_factory(&blocks);
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    let families = names.iter().map(|&name| ColumnFamilyDescriptor::new(name, options.clone()));
    (options.clone(), families.collect())
}

struct Ours {
    db: Arc<DB>,
    store: Store<RocksDb>,
    table: Table<RocksDb, u64, Vec<u8>>,
    index: Index<RocksDb, u64, Vec<u8>, u64>,
}

impl Ours {
    fn open(dir: &Path) -> Outcome<Self> {
        let (options, families) = families(&["records"]);
        let db = Arc::new(fusion_index_rocksdb::open::<DB>(&options, dir.join("db"), families)?);
        let host = RocksDb::new(db.clone())?;
        let table = host.table("records", BigEndian, Verbatim)?;
        let index = table.index("key", |record: &Vec<u8>| number(record));
        let store = Store::builder(host, dir.join("index")).index(&index).open()?;
        Ok(Self { db, store, table, index })
    }
}

impl Indexed for Ours {
    fn db(&self) -> &DB {
        &self.db
    }

    fn commit(&self, records: &[(u64, u64)]) -> Outcome {
        let (mut txn, mut replaced) = (self.store.begin()?, 0);
        for &(id, key) in records {
            replaced += u64::from(txn.put(&self.table, &id, &record(id, key))?);
        }
        txn.commit()?;
        Ok(replaced)
    }

    fn fetch(&self, keys: &[u64], span: u64, limit: usize) -> Outcome {
        let (view, mut digest) = (self.store.read()?, 0);
        for &key in keys {
            for found in view.records(&self.index, key..=key.saturating_add(span))?.take(limit) {
                let (entry, record) = found?;
                digest ^= entry.id ^ number(&record);
            }
        }
        Ok(digest)
    }

    fn count(&self, from: u64, to: u64) -> Outcome {
        Ok(self.store.read()?.index(&self.index)?.count(from..to)?)
    }
}

/// The family "index" has a row with no value for each record: its key, then its id.
struct ByHand(DB);

fn entry(key: u64, id: u64) -> [u8; 16] {
    (u128::from(key) << 64 | u128::from(id)).to_be_bytes()
}

impl ByHand {
    fn open(dir: &Path) -> Outcome<Self> {
        let (options, families) = families(&["records", "index"]);
        Ok(Self(DB::open_cf_descriptors(&options, dir, families)?))
    }

    fn family(&self, name: &str) -> rocksdb::ColumnFamilyRef<'_> {
        self.0.cf_handle(name).expect("an open family")
    }
}

impl Indexed for ByHand {
    fn db(&self) -> &DB {
        &self.0
    }

    fn commit(&self, records: &[(u64, u64)]) -> Outcome {
        let (table, index) = (self.family("records"), self.family("index"));
        let (mut batch, mut replaced, latest) = (WriteBatch::default(), 0, ReadOptions::default());
        for &(id, key) in records {
            if let Some(old) = self.0.get_pinned_cf_opt(&table, id.to_be_bytes(), &latest)? {
                batch.delete_cf(&index, entry(number(&old), id));
                replaced += 1;
            }
            batch.put_cf(&table, id.to_be_bytes(), record(id, key));
            batch.put_cf(&index, entry(key, id), []);
        }
        self.0.write(batch)?;
        Ok(replaced)
    }

    fn fetch(&self, keys: &[u64], span: u64, limit: usize) -> Outcome {
        let (table, snapshot, mut digest) = (self.family("records"), self.0.snapshot(), 0);
        let mut options = ReadOptions::default();
        options.set_snapshot(&snapshot);
        let mut cursor = snapshot.raw_iterator_cf(&self.family("index"));
        for &key in keys {
            cursor.seek(key.to_be_bytes());
            for _ in 0..limit {
                let within = |entry: &&[u8]| number(entry) <= key.saturating_add(span);
                let Some(id) = cursor.key().filter(within).map(|entry| &entry[8..]) else { break };
                let record = self.0.get_pinned_cf_opt(&table, id, &options)?.ok_or("no record")?;
                digest ^= number(id) ^ number(&record);
                cursor.next();
            }
            cursor.status()?;
        }
        Ok(digest)
    }

    fn count(&self, from: u64, to: u64) -> Outcome {
        let (mut cursor, mut count) = (self.0.raw_iterator_cf(&self.family("index")), 0);
        cursor.seek(from.to_be_bytes());
        while cursor.key().is_some_and(|entry| number(entry) < to) {
            count += 1;
            cursor.next();
        }
        cursor.status()?;
        Ok(count)
    }
}

/// Prints the mean time of an operation, of which each step has `per_step`.
fn row<S: ?Sized>(
    (label, per_step): (&str, usize),
    pair: [&dyn Indexed; 2],
    steps: &[&S],
    run: impl Fn(&dyn Indexed, &S) -> Outcome,
) -> Outcome<()> {
    let mut times = [Duration::ZERO; 2];
    for (turn, step) in steps.iter().enumerate() {
        let mut digests = [0; 2];
        for who in [turn % 2, 1 - turn % 2] {
            let start = Instant::now();
            digests[who] = run(pair[who], step)?;
            times[who] += start.elapsed();
        }
        assert_eq!(digests[0], digests[1], "{label}");
    }
    let [ours, theirs] = times.map(|time| time / (steps.len() * per_step) as u32);
    let ratio = times[1].as_secs_f64() / times[0].as_secs_f64();
    println!("| {label} | {ours:.2?} | {theirs:.2?} | {ratio:.2}x |");
    Ok(())
}

fn steps<T>(items: &[T], size: usize) -> Vec<&[T]> {
    items.chunks_exact(size).collect()
}

fn main() -> Outcome<()> {
    let size = std::env::args().find_map(|arg| arg.parse().ok()).unwrap_or(1_000_000).max(10_000);
    let (dir, mut random) = (tempfile::tempdir()?, fastrand::Rng::with_seed(1));
    let ours = Ours::open(&dir.path().join("ours"))?;
    let by_hand = ByHand::open(&dir.path().join("by hand"))?;
    let pair: [&dyn Indexed; 2] = [&ours, &by_hand];
    println!("| {size} records | fusion-index | By hand | Speed-up |\n|---|---:|---:|---:|");

    let new: Vec<_> = (0..size + size / 20).map(|id| (id, random.u64(..))).collect();
    let (loaded, singles) = new.split_at(size as usize);
    let mut moved: Vec<_> = (0..size / 10).map(|n| (n * 10, random.u64(..))).collect();
    random.shuffle(&mut moved);
    let commit = |who: &dyn Indexed, records: &[(u64, u64)]| who.commit(records);
    row(("commit 1,000 new records", 1), pair, &steps(loaded, 1000), commit)?;
    row(("commit 1,000 changed keys", 1), pair, &steps(&moved, 1000), commit)?;
    row(("commit 1 new record", 100), pair, &steps(singles, 100), |who, records| {
        records.chunks(1).map(|one| who.commit(one)).sum()
    })?;

    // Both are compacted, which takes the tombstones out of the contender's way, and then warmed.
    ours.store.compact()?;
    for who in pair {
        for family in ["records", "index"].iter().filter_map(|name| who.db().cf_handle(name)) {
            who.db().compact_range_cf(&family, None::<&[u8]>, None::<&[u8]>);
        }
        who.fetch(&[0], u64::MAX, usize::MAX)?;
    }
    let keys: Vec<_> = (0..200_000).map(|_| new[random.usize(..size as usize - 1) | 1].1).collect();
    let by_key = |who: &dyn Indexed, keys: &[u64]| who.fetch(keys, 0, usize::MAX);
    row(("fetch 1 by key", 1000), pair, &steps(&keys, 1000), by_key)?;
    row(("fetch 1 in a new view", 1000), pair, &steps(&keys, 1000), |who, keys| {
        keys.chunks(1).try_fold(0, |digest, key| Ok(digest ^ by_key(who, key)?))
    })?;
    row(("fetch 100 by range", 20), pair, &steps(&keys[..2000], 20), |who, keys| {
        who.fetch(keys, u64::MAX, 100)
    })?;
    row(("count 1% of the keys", 10), pair, &steps(&keys[..500], 10), |who, keys| {
        keys.iter().map(|&key| who.count(key / 2, key / 2 + u64::MAX / 100)).sum()
    })?;

    println!("\n| Synced commits a second | fusion-index | RocksDB alone |\n|---|---:|---:|");
    for threads in [1, 16] {
        let with_index = rate(threads, &|id| {
            let mut txn = ours.store.begin()?;
            txn.put(&ours.table, &id, &record(id, id))?;
            Ok(txn.commit_with(Durability::Synced)?)
        })?;
        let alone = rate(threads, &|id| {
            let mut options = WriteOptions::default();
            options.set_sync(true);
            Ok(by_hand.0.put_opt(id.to_be_bytes(), record(id, id), &options)?)
        })?;
        println!("| {threads} threads | {with_index:.0} | {alone:.0} |");
    }
    Ok(())
}

/// How often a second that many threads `commit` a record with a random id.
fn rate(threads: usize, commit: &(dyn Fn(u64) -> Outcome<()> + Sync)) -> Outcome<f64> {
    let start = Instant::now();
    let is_on = || (start.elapsed() < Duration::from_secs(2)).then(|| fastrand::u64(..));
    let write = || std::iter::from_fn(is_on).map(|id| commit(id).map(|()| 1)).sum::<Outcome>();
    let commits = std::thread::scope(|scope| {
        let writers = Vec::from_iter((0..threads).map(|_| scope.spawn(write)));
        writers
            .into_iter()
            .map(|writer| writer.join().map_err(|_| "a writer panicked")?)
            .sum::<Outcome>()
    })?;
    Ok(commits as f64 / start.elapsed().as_secs_f64())
}
