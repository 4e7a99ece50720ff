//! The stores, each holding a set of `(key, id)`. They lend out their bytes and copy nothing.

use std::marker::PhantomData;
use std::ops::Bound;
use std::path::Path;

use anyhow::{Context, Result, bail};
use fjall::Readable;
use heed::types::Bytes;
use heed::{CommitOrAbort, DatabaseFlags, Env, PutFlags, WithoutTls};
use redb::{CompactionMode, ReadableDatabase, ReadableTable, TableDefinition};

use super::field::Field;
use super::layout::{absorb_apart, absorb_joined, join};
use crate::config::Config;
use crate::peers::{self, Peer};
use crate::store::{Contender, Query, Store, checksum};
use crate::who::Role;

type Load<K, I> = fn(&Path, &[(K, I)]) -> Result<Box<dyn Store<K>>>;

/// The peers that the options allow, each loaded with `sorted`.
pub fn load<K: Field, I: Field>(config: &Config, sorted: &[(K, I)]) -> Result<Vec<Contender<K>>> {
    let all: [(Peer, &str, Load<K, I>); 5] = [
        (Peer::Lmdb, "", Lmdb::<I, false>::load),
        (Peer::Lmdb, ", DUPSORT", Lmdb::<I, true>::load),
        (Peer::Redb, "", Redb::load),
        (Peer::Fjall, "", Fjall::load),
        (Peer::Sqlite, "", Sqlite::load),
    ];
    let mut contenders = Vec::new();
    for (peer, layout, load) in all.into_iter().filter(|(peer, ..)| peer.is_wanted(config)) {
        let (name, folder) = (format!("{}{layout}", peer.name()), config.folder()?);
        let store = load(folder.path(), sorted).with_context(|| format!("cannot load {name}"))?;
        contenders.push(Contender { who: Role::Peer.named(name), store, folder: Some(folder) });
    }
    Ok(contenders)
}

/// Where a query starts, and how many entries it reads.
#[inline]
fn extent<'a, K: Field>(query: &Query<K>, buffer: &'a mut Vec<u8>) -> Result<(&'a [u8], usize)> {
    match query {
        Query::Seek(from) => Ok((from.to_bytes(buffer), 1)),
        Query::Scan(from, len) | Query::Visit(from, len) => Ok((from.to_bytes(buffer), *len)),
        _ => bail!("this contender only seeks and scans"),
    }
}

/// With `DUPSORT`, each key is stored once and its ids are its values. Which layout is faster depends on the keys.
struct Lmdb<I, const DUPSORT: bool> {
    env: Env<WithoutTls>,
    table: peers::lmdb::Table,
    id: PhantomData<I>,
}

impl<I: Field, const DUPSORT: bool> Lmdb<I, DUPSORT> {
    fn load<K: Field>(dir: &Path, sorted: &[(K, I)]) -> Result<Box<dyn Store<K>>> {
        let mut flags = DatabaseFlags::empty();
        flags.set(DatabaseFlags::DUP_SORT, DUPSORT);
        flags.set(DatabaseFlags::DUP_FIXED, DUPSORT && I::WIDTH.is_some());
        let env = peers::lmdb::environment(dir)?;
        let created = env.create_databases_and_commit(env.write_txn()?, |opener, txn| {
            let mut options = opener.database_options().types::<Bytes, Bytes>();
            options.flags(flags).create(txn).map(CommitOrAbort::<_, ()>::Commit)
        })?;
        let table: peers::lmdb::Table = created.unwrap_commit();

        let mut txn = env.write_txn()?;
        let (mut key, mut id) = (Vec::new(), Vec::new());
        for run in sorted.chunk_by(|a, b| a.0 == b.0) {
            for (at, entry) in run.iter().enumerate() {
                if DUPSORT {
                    // Each flag leaves full pages: the first in the tree of keys, the second in a key's tree of ids.
                    let flag = if at == 0 { PutFlags::APPEND } else { PutFlags::APPEND_DUP };
                    let (key, id) = (entry.0.to_bytes(&mut key), entry.1.to_bytes(&mut id));
                    table.put_with_flags(&mut txn, flag, key, id)?;
                } else {
                    table.put_with_flags(&mut txn, PutFlags::APPEND, join(entry, &mut key), &[])?;
                }
            }
        }
        txn.commit()?;
        env.force_sync()?;
        Ok(Box::new(Self { env, table, id: PhantomData }))
    }
}

impl<K: Field, I: Field, const DUPSORT: bool> Store<K> for Lmdb<I, DUPSORT> {
    fn read(&self, queries: &[Query<K>]) -> Result<u64> {
        let absorb = |digest, (key, value)| {
            if DUPSORT {
                absorb_apart::<K, I>(digest, key, value)
            } else {
                absorb_joined::<K, I>(digest, key)
            }
        };
        let txn = self.env.read_txn()?;
        let mut buffer = Vec::new();
        checksum(queries, |query| {
            let (from, len) = extent(query, &mut buffer)?;
            if len == 1 {
                // A range would copy its bound.
                let found = self.table.get_greater_than_or_equal_to(&txn, from)?;
                return found.map_or(Ok(0), |item| absorb(0, item));
            }
            let items = self.table.range(&txn, &(Bound::Included(from), Bound::Unbounded))?;
            items.take(len).try_fold(0, |digest, item| absorb(digest, item?))
        })
    }
}

struct Redb<I>(redb::Database, PhantomData<I>);

const REDB_TABLE: TableDefinition<&[u8], ()> = TableDefinition::new("index");

impl<I: Field> Redb<I> {
    fn load<K: Field>(dir: &Path, sorted: &[(K, I)]) -> Result<Box<dyn Store<K>>> {
        let mut database = peers::redb::database(dir)?;
        let txn = database.begin_write()?;
        let mut table = txn.open_table(REDB_TABLE)?;
        let mut cursor = table.upper_bound_mut(Bound::<&[u8]>::Unbounded)?;
        let mut buffer = Vec::new();
        for entry in sorted {
            cursor.insert_before(join(entry, &mut buffer), ())?;
        }
        cursor.close()?;
        drop(table);
        txn.commit()?;
        database.compact(CompactionMode::Maximum)?;
        Ok(Box::new(Self(database, PhantomData)))
    }
}

impl<K: Field, I: Field> Store<K> for Redb<I> {
    fn read(&self, queries: &[Query<K>]) -> Result<u64> {
        let table = self.0.begin_read()?.open_table(REDB_TABLE)?;
        let mut buffer = Vec::new();
        checksum(queries, |query| {
            let (from, len) = extent(query, &mut buffer)?;
            let mut cursor = table.lower_bound(Bound::Included(from))?;
            std::iter::from_fn(|| cursor.next().transpose())
                .take(len)
                .try_fold(0, |digest, item| absorb_joined::<K, I>(digest, item?.0.value()))
        })
    }
}

struct Fjall<I>(peers::fjall::Fjall, PhantomData<I>);

impl<I: Field> Fjall<I> {
    fn load<K: Field>(dir: &Path, sorted: &[(K, I)]) -> Result<Box<dyn Store<K>>> {
        let mut buffer = Vec::new();
        let items = sorted.iter().map(|entry| (join(entry, &mut buffer).into(), [].into()));
        Ok(Box::new(Self(peers::fjall::Fjall::ingest(dir, items)?, PhantomData)))
    }
}

impl<K: Field, I: Field> Store<K> for Fjall<I> {
    fn read(&self, queries: &[Query<K>]) -> Result<u64> {
        let snapshot = self.0.database.snapshot();
        let mut buffer = Vec::new();
        checksum(queries, |query| {
            let (from, len) = extent(query, &mut buffer)?;
            let items = snapshot.range::<&[u8], _>(&self.0.table, from..);
            items.take(len).try_fold(0, |digest, item| absorb_joined::<K, I>(digest, &item.key()?))
        })
    }

    fn is_busy(&self) -> bool {
        Store::<u64>::is_busy(&self.0)
    }
}

struct Sqlite<I>(peers::sqlite::Sqlite, PhantomData<I>);

impl<I: Field> Sqlite<I> {
    fn load<K: Field>(dir: &Path, sorted: &[(K, I)]) -> Result<Box<dyn Store<K>>> {
        let sqlite = peers::sqlite::Sqlite::create(dir, "entry BLOB PRIMARY KEY", |connection| {
            let mut insert = connection.prepare("INSERT INTO entries VALUES (?1)")?;
            let mut buffer = Vec::new();
            for entry in sorted {
                insert.execute((join(entry, &mut buffer),))?;
            }
            Ok(())
        })?;
        Store::<u64>::sync(&sqlite)?;
        Ok(Box::new(Self(sqlite, PhantomData)))
    }
}

impl<K: Field, I: Field> Store<K> for Sqlite<I> {
    fn read(&self, queries: &[Query<K>]) -> Result<u64> {
        self.0.transaction(|connection| {
            let mut select = connection
                .prepare_cached("SELECT entry FROM entries WHERE entry >= ?1 ORDER BY entry")?;
            let mut buffer = Vec::new();
            checksum(queries, |query| {
                let (from, len) = extent(query, &mut buffer)?;
                let mut rows = select.query((from,))?;
                let mut digest = 0;
                for _ in 0..len {
                    let Some(row) = rows.next()? else { break };
                    digest = absorb_joined::<K, I>(digest, row.get_ref(0)?.as_blob()?)?;
                }
                Ok(digest)
            })
        })
    }
}
