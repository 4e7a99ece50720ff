//! fjall.

use std::ops::{Bound, Range};
use std::path::Path;

use anyhow::Result;
use fjall::config::{FilterPolicy, PartitioningPolicy, PinningPolicy};
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode, Readable, Slice};

use crate::config::CACHE_BYTES;
use crate::data::Row;
use crate::key::{BenchKey, last_word};
use crate::race::settle;
use crate::store::{Change, Query, Store, checksum, single};

pub struct Fjall {
    pub table: Keyspace,
    pub database: Database,
}

/// Settings for a keyspace whose indexes stay in memory, and whose journal is written only when its buffer fills.
pub fn keyspace_options() -> KeyspaceCreateOptions {
    KeyspaceCreateOptions::default()
        .manual_journal_persist(true)
        .index_block_pinning_policy(PinningPolicy::all(true))
        .index_block_partitioning_policy(PartitioningPolicy::all(false))
}

/// The same for a keyspace that is read by ranges, which filters do not help.
pub fn index_options() -> KeyspaceCreateOptions {
    keyspace_options().filter_policy(FilterPolicy::disabled())
}

fn database(dir: &Path) -> Result<Database> {
    Ok(Database::builder(dir).cache_size(CACHE_BYTES as u64).manual_journal_persist(true).open()?)
}

/// The id and value of an entry.
fn read(guard: fjall::Guard) -> Result<(u64, i64)> {
    let (key, value) = guard.into_inner()?;
    Ok((last_word(&key), last_word(&value) as i64))
}

impl Fjall {
    fn open(dir: &Path) -> Result<Self> {
        let database = database(dir)?;
        Ok(Self { table: database.keyspace("index", index_options)?, database })
    }

    pub fn load<K: BenchKey>(dir: &Path, sorted: &[Row<K>]) -> Result<Self> {
        if sorted.is_empty() {
            return Self::open(dir);
        }
        let mut buffer = Vec::new();
        let item = |row: &Row<K>| {
            (row.key.to_bytes(row.id, &mut buffer).into(), row.value.to_be_bytes().into())
        };
        Self::ingest(dir, sorted.iter().map(item))
    }

    /// Ingests each run on its own. They do not overlap, so fjall keeps them as they are.
    pub fn load_runs(dir: &Path, runs: &[&[Row]]) -> Result<Self> {
        let (fjall, mut buffer) = (Self::open(dir)?, Vec::new());
        for run in runs {
            let mut ingestion = fjall.table.start_ingestion()?;
            for row in *run {
                ingestion.write(row.key.to_bytes(row.id, &mut buffer), row.value.to_be_bytes())?;
            }
            ingestion.finish()?;
        }
        settle(|| Store::<u64>::is_busy(&fjall));
        // This fills its cache.
        fjall.read(&[Query::Scan(0_u64, usize::MAX)])?;
        Ok(fjall)
    }

    /// The checksum of the last entry at or before the start of each range.
    pub fn predecessors(&self, ranges: &[Range<u64>]) -> Result<u64> {
        let (snapshot, mut buffer) = (self.database.snapshot(), Vec::new());
        checksum(ranges, |keys| {
            let to = keys.start.to_bytes(u64::MAX, &mut buffer);
            Ok(single(snapshot.range(&self.table, ..=to).next_back().map(read).transpose()?))
        })
    }

    /// The checksum of the first entry with a smaller value than the one that each range starts with.
    pub fn next_smaller(&self, ranges: &[Range<u64>]) -> Result<u64> {
        let (snapshot, mut buffer) = (self.database.snapshot(), Vec::new());
        checksum(ranges, |keys| {
            let from = keys.start.to_bytes(0, &mut buffer);
            let mut entries = snapshot.range(&self.table, from..).map(read);
            let Some((_, bound)) = entries.next().transpose()? else { return Ok(0) };
            let smaller = entries.find(|entry| !matches!(entry, Ok((_, value)) if *value >= bound));
            Ok(single(smaller.transpose()?))
        })
    }

    /// Creates a compacted keyspace of these keys and values.
    pub fn ingest(dir: &Path, sorted: impl Iterator<Item = (Slice, Slice)>) -> Result<Self> {
        let fjall = Self::open(dir)?;
        let mut ingestion = fjall.table.start_ingestion()?;
        for (key, value) in sorted {
            ingestion.write(key, value)?;
        }
        ingestion.finish()?;
        fjall.table.major_compact()?;
        // Reopening deletes the tables that the compaction replaced.
        drop(fjall);
        Self::open(dir)
    }
}

impl<K: BenchKey> Store<K> for Fjall {
    fn read(&self, queries: &[Query<K>]) -> Result<u64> {
        let snapshot = self.database.snapshot();
        let (mut start, mut end) = (Vec::new(), Vec::new());
        checksum(queries, |query| {
            let (from, to) = query.bounds();
            let from = Bound::Included(from.to_bytes(0, &mut start));
            let to = to.map_or(Bound::Unbounded, |to| Bound::Excluded(to.to_bytes(0, &mut end)));
            let items =
                snapshot.range::<&[u8], _>(&self.table, (from, to)).map(fjall::Guard::into_inner);
            Ok(query.walk(items, |(key, value)| Ok((last_word(&key), last_word(&value) as i64)))?)
        })
    }

    fn write(&self, changes: &[Change<K>]) -> Result<()> {
        let mut buffer = Vec::new();
        match changes {
            [Change::Insert(row)] => {
                self.table.insert(row.key.to_bytes(row.id, &mut buffer), row.value.to_be_bytes())?
            }
            [Change::Remove(key, id)] => self.table.remove(key.to_bytes(*id, &mut buffer))?,
            _ => {
                let mut batch = self.database.batch();
                for change in changes {
                    match change {
                        Change::Insert(row) => {
                            batch.insert(
                                &self.table,
                                row.key.to_bytes(row.id, &mut buffer),
                                row.value.to_be_bytes(),
                            );
                        }
                        Change::Remove(key, id) => {
                            batch.remove(&self.table, key.to_bytes(*id, &mut buffer))
                        }
                    }
                }
                batch.commit()?;
            }
        }
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        Ok(self.database.persist(PersistMode::SyncData)?)
    }

    fn compact(&self) -> Result<()> {
        Ok(self.table.major_compact()?)
    }

    fn is_busy(&self) -> bool {
        self.database.active_compactions() > 0 || self.table.sealed_memtable_count() > 0
    }
}
