//! Hand-rolled indexes in redb.

use std::marker::PhantomData;
use std::ops::Bound;
use std::path::Path;

use anyhow::Result;
use redb::{Database, Durability, ReadableDatabase, ReadableTable, TableDefinition};

use super::{Fetch, Id, Indexed, NAMES, Record, absorb_record, key_of};
pub use crate::peers::redb::database;
use crate::store::checksum;

/// The table of records.
pub fn records<P: Id>() -> TableDefinition<'static, P, &'static [u8]> {
    TableDefinition::new("records")
}

fn index<P: Id>(at: usize) -> TableDefinition<'static, (u64, P), ()> {
    TableDefinition::new(NAMES[at])
}

struct ByHand<P> {
    database: Database,
    indexes: usize,
    ids: PhantomData<P>,
}

pub fn by_hand<P: Id>(dir: &Path, indexes: usize) -> Result<Box<dyn Indexed>> {
    let indexed = ByHand::<P> { database: database(dir)?, indexes, ids: PhantomData };
    // This makes the tables.
    indexed.commit(&[], false)?;
    Ok(Box::new(indexed))
}

impl<P: Id> Indexed for ByHand<P> {
    fn commit(&self, changes: &[(u64, Record)], synced: bool) -> Result<()> {
        let mut txn = self.database.begin_write()?;
        txn.set_durability(if synced { Durability::Immediate } else { Durability::None })?;
        let mut records = txn.open_table(records::<P>())?;
        let indexes = (0..self.indexes).map(|at| txn.open_table(index::<P>(at)));
        let mut indexes = indexes.collect::<Result<Vec<_>, _>>()?;
        for (number, record) in changes {
            let id = P::nth(*number);
            let old = records.insert(id, &record[..])?;
            for (at, index) in indexes.iter_mut().enumerate() {
                if let Some(old) = &old {
                    index.remove((key_of(old.value(), at), id))?;
                }
                index.insert((key_of(record, at), id), ())?;
            }
        }
        drop((records, indexes));
        Ok(txn.commit()?)
    }

    fn fetch(&self, fetches: &[Fetch]) -> Result<u64> {
        let txn = self.database.begin_read()?;
        let (records, index) = (txn.open_table(records::<P>())?, txn.open_table(index::<P>(0))?);
        checksum(fetches, |fetch| {
            let mut cursor = index.lower_bound(Bound::Included((fetch.start(), P::narrowed(0))))?;
            let pairs =
                std::iter::from_fn(|| cursor.next().transpose()).map(|item| Ok(item?.0.value()));
            fetch.join(pairs, |digest, id: P| {
                Ok(records.get(id)?.map(|found| absorb_record(digest, id, found.value())))
            })
        })
    }
}
