//! SQLite, through rusqlite, with each query as one prepared statement.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::Result;
use rusqlite::{CachedStatement, Connection};

use crate::config::CACHE_BYTES;
use crate::data::Row;
use crate::key::BenchKey;
use crate::store::{Change, Query, Store, absorb, checksum};

const INSERT: &str = "INSERT OR REPLACE INTO entries VALUES (?1, ?2, ?3)";
const DELETE: &str = "DELETE FROM entries WHERE key = ?1 AND id = ?2";

pub struct Sqlite {
    path: PathBuf,
    /// Idle connections; each thread takes one for itself.
    pool: Mutex<Vec<Connection>>,
}

impl Sqlite {
    pub fn load<K: BenchKey>(dir: &Path, sorted: &[Row<K>]) -> Result<Self> {
        let columns =
            format!("key {}, id INTEGER, value INTEGER, PRIMARY KEY (key, id)", K::SQL_TYPE);
        Self::create(dir, &columns, |connection| {
            let mut insert = connection.prepare(INSERT)?;
            let mut buffer = Vec::new();
            for row in sorted {
                insert.execute((row.key.to_sql(&mut buffer), row.id as i64, row.value))?;
            }
            Ok(())
        })
    }

    /// Creates the table `entries` with these columns, lets `fill` write to it, and packs it.
    pub fn create(
        dir: &Path,
        columns: &str,
        fill: impl FnOnce(&Connection) -> Result<()>,
    ) -> Result<Self> {
        let sqlite = Self { path: dir.join("index.sqlite"), pool: Mutex::default() };
        sqlite.transaction(|connection| {
            connection.execute_batch(&format!("CREATE TABLE entries ({columns}) WITHOUT ROWID"))?;
            fill(connection)
        })?;
        // Sorted inserts leave the pages of such a table partly empty.
        sqlite.connected(|connection| Ok(connection.execute_batch("VACUUM")?))?;
        Ok(sqlite)
    }

    fn connected<T>(&self, work: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        let pool = || self.pool.lock().unwrap_or_else(PoisonError::into_inner);
        let idle = pool().pop();
        let connection = idle.map_or_else(|| connect(&self.path), Ok)?;
        let result = work(&connection)?;
        pool().push(connection);
        Ok(result)
    }

    pub fn transaction<T>(&self, work: impl FnOnce(&Connection) -> Result<T>) -> Result<T> {
        self.connected(|connection| {
            connection.prepare_cached("BEGIN")?.execute(())?;
            let result = work(connection)?;
            connection.prepare_cached("COMMIT")?.execute(())?;
            Ok(result)
        })
    }
}

pub(crate) fn connect(path: &Path) -> Result<Connection> {
    let connection = Connection::open(path)?;
    connection.execute_batch(&format!(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF; PRAGMA wal_autocheckpoint = 10000;
         PRAGMA mmap_size = {CACHE_BYTES}; PRAGMA cache_size = -{}",
        CACHE_BYTES / 1024
    ))?;
    Ok(connection)
}

fn sql<K>(query: &Query<K>) -> &'static str {
    match query {
        Query::Seek(_) | Query::Scan(..) | Query::Visit(..) => {
            "SELECT id, value FROM entries WHERE key >= ?1 ORDER BY key, id"
        }
        Query::Count(..) => "SELECT count(*) FROM entries WHERE key >= ?1 AND key < ?2",
        // Beside min(), SQLite takes a bare column from the row that first had the minimum.
        Query::Min(..) => "SELECT id, min(value) FROM entries WHERE key >= ?1 AND key < ?2",
        Query::Below(..) => {
            "SELECT id, value FROM entries WHERE key >= ?1 AND value < ?2 ORDER BY key, id"
        }
    }
}

fn answer<K: BenchKey>(
    statement: &mut CachedStatement,
    query: &Query<K>,
    buffer: &mut Vec<u8>,
) -> Result<u64> {
    statement.raw_bind_parameter(1, query.bounds().0.to_sql(buffer))?;
    let mut wanted = 1;
    match query {
        Query::Seek(_) => {}
        Query::Scan(_, len) | Query::Visit(_, len) => wanted = *len,
        Query::Count(_, to) | Query::Min(_, to) => {
            statement.raw_bind_parameter(2, to.to_sql(buffer))?
        }
        Query::Below(_, bound) => statement.raw_bind_parameter(2, bound)?,
    }
    let mut rows = statement.raw_query();
    let mut digest = 0;
    for _ in 0..wanted {
        let Some(row) = rows.next()? else { break };
        let Some(first) = row.get::<_, Option<i64>>(0)? else { break };
        digest = if let Query::Count(..) = query {
            first as u64
        } else {
            absorb(digest, (first as u64, row.get(1)?))
        };
    }
    Ok(digest)
}

impl<K: BenchKey> Store<K> for Sqlite {
    fn read(&self, queries: &[Query<K>]) -> Result<u64> {
        self.transaction(|connection| {
            let mut buffer = Vec::new();
            let mut sum: u64 = 0;
            for alike in
                queries.chunk_by(|a, b| std::mem::discriminant(a) == std::mem::discriminant(b))
            {
                let mut statement = connection.prepare_cached(sql(&alike[0]))?;
                sum = sum.wrapping_add(checksum(alike, |query| {
                    answer(&mut statement, query, &mut buffer)
                })?);
            }
            Ok(sum)
        })
    }

    fn write(&self, changes: &[Change<K>]) -> Result<()> {
        self.transaction(|connection| {
            let (mut insert, mut delete) =
                (connection.prepare_cached(INSERT)?, connection.prepare_cached(DELETE)?);
            let mut buffer = Vec::new();
            for change in changes {
                match change {
                    Change::Insert(row) => {
                        insert.execute((row.key.to_sql(&mut buffer), row.id as i64, row.value))?
                    }
                    Change::Remove(key, id) => {
                        delete.execute((key.to_sql(&mut buffer), *id as i64))?
                    }
                };
            }
            Ok(())
        })
    }

    fn sync(&self) -> Result<()> {
        self.connected(|connection| {
            Ok(connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")?)
        })?;
        Ok(std::fs::File::options().write(true).open(&self.path)?.sync_data()?)
    }
}

/// UUIDs under few keys, in a covering table, which is the quickest that SQLite can give them in order.
pub struct TiedIds(Connection);

impl TiedIds {
    pub fn load(dir: &Path, pairs: impl Iterator<Item = (u8, u128)>) -> Result<Self> {
        let (connection, mut pairs) = (connect(&dir.join("tied.sqlite"))?, Vec::from_iter(pairs));
        pairs.sort_unstable();
        connection.execute_batch(
            "CREATE TABLE t (key INTEGER, id BLOB, PRIMARY KEY (key, id)) WITHOUT ROWID; BEGIN",
        )?;
        for (key, id) in pairs {
            connection
                .prepare_cached("INSERT INTO t VALUES (?, ?)")?
                .execute((key, id.to_be_bytes()))?;
        }
        connection.execute_batch("COMMIT; PRAGMA wal_checkpoint(TRUNCATE)")?;
        Ok(Self(connection))
    }

    #[inline]
    pub fn absorb(digest: u64, id: u128) -> u64 {
        digest.rotate_left(5) ^ (id >> 64) as u64 ^ id as u64
    }

    pub fn scan(&self, key: u8) -> Result<u64> {
        let mut statement = self.0.prepare_cached("SELECT id FROM t WHERE key = ? ORDER BY id")?;
        let (mut rows, mut digest) = (statement.query((key,))?, 0);
        while let Some(row) = rows.next()? {
            digest =
                Self::absorb(digest, u128::from_be_bytes(row.get_ref(0)?.as_blob()?.try_into()?));
        }
        Ok(digest)
    }
}
