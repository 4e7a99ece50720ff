//! LMDB, through heed.

use std::fs::File;
use std::ops::Bound;
use std::path::Path;

use anyhow::{Context, Result};
use heed::types::Bytes;
use heed::{CommitOrAbort, Database, Env, EnvFlags, EnvOpenOptions, PutFlags, WithoutTls};

use crate::data::Row;
use crate::key::{BenchKey, last_word};
use crate::store::{Change, Query, Store, checksum, single};

/// An LMDB database of bytes.
pub type Table = Database<'static, Bytes, Bytes>;

pub struct Lmdb {
    env: Env<WithoutTls>,
    table: Table,
}

/// Opens an environment in a new folder, with commits that do not wait for the disk.
pub fn environment(dir: &Path) -> Result<Env<WithoutTls>> {
    let mut options = EnvOpenOptions::new().read_txn_without_tls();
    options.map_size(64 << 30).max_dbs(8);
    // SAFETY: the folder is new and ours alone, and its contents need not survive a crash.
    Ok(unsafe { options.flags(EnvFlags::NO_SYNC | EnvFlags::WRITE_MAP).open(dir)? })
}

/// Creates a database.
pub fn table(env: &Env<WithoutTls>, name: Option<&str>) -> Result<Table> {
    let created = env.create_databases_and_commit(env.write_txn()?, |opener, txn| {
        opener.create_database::<Bytes, Bytes>(txn, name).map(CommitOrAbort::<_, ()>::Commit)
    })?;
    Ok(created.unwrap_commit())
}

impl Lmdb {
    pub fn load<K: BenchKey>(dir: &Path, sorted: &[Row<K>]) -> Result<Self> {
        let env = environment(dir)?;
        let table = table(&env, None)?;
        let mut txn = env.write_txn()?;
        let mut buffer = Vec::new();
        for row in sorted {
            let key = row.key.to_bytes(row.id, &mut buffer);
            table.put_with_flags(&mut txn, PutFlags::APPEND, key, &row.value.to_be_bytes())?;
        }
        txn.commit()?;
        Ok(Self { env, table })
    }

    /// Leaves a closed environment that holds `sorted`, in a file no longer than its pages.
    pub fn write_files(dir: &Path, sorted: &[Row]) -> Result<()> {
        let Self { env, .. } = Self::load(dir, sorted)?;
        env.force_sync()?;
        let pages = env.info().last_page_number as u64 + 1;
        let len = pages * u64::from(env.unnamed_database_stat().page_size);
        drop(env);
        // `WRITE_MAP` has made the file as long as the map.
        Ok(File::options().write(true).open(dir.join("data.mdb"))?.set_len(len)?)
    }

    /// Opens what [`Self::write_files`] left, to read only the pages that are touched.
    pub fn open_for_seeks(dir: &Path) -> Result<Box<dyn Store>> {
        let mut options = EnvOpenOptions::new().read_txn_without_tls();
        // Like a snapshot of ours, it takes no lock.
        let flags = EnvFlags::READ_ONLY | EnvFlags::NO_READ_AHEAD | EnvFlags::NO_LOCK;
        // SAFETY: the folder is ours alone, and nothing writes to it.
        let env = unsafe { options.flags(flags).open(dir)? };
        let opened = env.open_databases_and_commit(env.read_txn()?, |opener, txn| {
            opener.open_database::<Bytes, Bytes>(txn, None).map(CommitOrAbort::<_, ()>::Commit)
        })?;
        let table = opened.unwrap_commit().context("the environment has no database")?;
        Ok(Box::new(Self { env, table }))
    }
}

fn entry((key, value): (&[u8], &[u8])) -> (u64, i64) {
    (last_word(key), last_word(value) as i64)
}

impl<K: BenchKey> Store<K> for Lmdb {
    fn read(&self, queries: &[Query<K>]) -> Result<u64> {
        let txn = self.env.read_txn()?;
        let (mut start, mut end) = (Vec::new(), Vec::new());
        checksum(queries, |query| {
            let (from, to) = query.bounds();
            let from = from.to_bytes(0, &mut start);
            if let Query::Seek(_) = query {
                return Ok(single(self.table.get_greater_than_or_equal_to(&txn, from)?.map(entry)));
            }
            let to = to.map_or(Bound::Unbounded, |to| Bound::Excluded(to.to_bytes(0, &mut end)));
            Ok(query.walk(self.table.range(&txn, &(Bound::Included(from), to))?, |item| {
                Ok(entry(item))
            })?)
        })
    }

    fn write(&self, changes: &[Change<K>]) -> Result<()> {
        let mut txn = self.env.write_txn()?;
        let mut buffer = Vec::new();
        for change in changes {
            match change {
                Change::Insert(row) => {
                    self.table.put(
                        &mut txn,
                        row.key.to_bytes(row.id, &mut buffer),
                        &row.value.to_be_bytes(),
                    )?;
                }
                Change::Remove(key, id) => {
                    self.table.delete(&mut txn, key.to_bytes(*id, &mut buffer))?;
                }
            }
        }
        Ok(txn.commit()?)
    }

    fn sync(&self) -> Result<()> {
        Ok(self.env.force_sync()?)
    }
}
