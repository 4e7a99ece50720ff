//! redb.

use std::ops::Bound;
use std::path::Path;

use anyhow::Result;
use redb::{
    CompactionMode, Database, Durability, ReadableDatabase, ReadableTable, TableDefinition,
};

use crate::config::CACHE_BYTES;
use crate::data::Row;
use crate::key::{BenchKey, RedbPair};
use crate::store::{Change, Query, Store, checksum};

pub struct Redb(Database);

fn definition<K: BenchKey>() -> TableDefinition<'static, K::Redb, i64> {
    TableDefinition::new("index")
}

/// Creates a database in a folder.
pub fn database(dir: &Path) -> Result<Database> {
    Ok(Database::builder().set_cache_size(CACHE_BYTES).create(dir.join("data.redb"))?)
}

impl Redb {
    pub fn load<K: BenchKey>(dir: &Path, sorted: &[Row<K>]) -> Result<Self> {
        let mut database = database(dir)?;
        let txn = database.begin_write()?;
        let mut table = txn.open_table(definition::<K>())?;
        let mut cursor = table.upper_bound_mut(Bound::<RedbPair<K>>::Unbounded)?;
        let mut buffer = Vec::new();
        for row in sorted {
            cursor.insert_before(row.key.to_redb(row.id, &mut buffer), row.value)?;
        }
        cursor.close()?;
        drop(table);
        txn.commit()?;
        database.compact(CompactionMode::Maximum)?;
        Ok(Self(database))
    }
}

impl<K: BenchKey> Store<K> for Redb {
    fn read(&self, queries: &[Query<K>]) -> Result<u64> {
        let table = self.0.begin_read()?.open_table(definition::<K>())?;
        let mut buffer = Vec::new();
        checksum(queries, |query| {
            let (from, to) = query.bounds();
            // A cursor steps faster than a range does.
            let mut cursor = table.lower_bound(Bound::Included(from.to_redb(0, &mut buffer)))?;
            let items =
                std::iter::from_fn(|| cursor.next().transpose()).take_while(|item| {
                    match (item, to) {
                        (Ok((key, _)), Some(to)) => to.follows_redb(key.value()),
                        _ => true,
                    }
                });
            Ok(query
                .walk(items, |(key, value)| Ok((K::id_from_redb(key.value()), value.value())))?)
        })
    }

    fn write(&self, changes: &[Change<K>]) -> Result<()> {
        let mut txn = self.0.begin_write()?;
        txn.set_durability(Durability::None)?;
        let mut table = txn.open_table(definition::<K>())?;
        let mut buffer = Vec::new();
        for change in changes {
            match change {
                Change::Insert(row) => {
                    table.insert(row.key.to_redb(row.id, &mut buffer), row.value)?
                }
                Change::Remove(key, id) => table.remove(key.to_redb(*id, &mut buffer))?,
            };
        }
        drop(table);
        Ok(txn.commit()?)
    }

    fn sync(&self) -> Result<()> {
        Ok(self.0.begin_write()?.commit()?)
    }
}
