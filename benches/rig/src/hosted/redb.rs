//! A hand-rolled index in redb.

use std::ops::Bound;
use std::path::Path;

use anyhow::Result;
use redb::{Database, Durability, ReadableDatabase, ReadableTable, TableDefinition};

use super::{Fetch, Indexed, Record, absorb_record, key_of, pair};
pub use crate::peers::redb::database;
use crate::store::checksum;

/// The table of records.
pub const RECORDS: TableDefinition<u64, &[u8]> = TableDefinition::new("records");
const INDEX: TableDefinition<u128, ()> = TableDefinition::new("index");

struct ByHand(Database);

pub fn by_hand(dir: &Path) -> Result<Box<dyn Indexed>> {
    Ok(Box::new(ByHand(database(dir)?)))
}

impl Indexed for ByHand {
    fn commit(&self, changes: &[(u64, Record)], synced: bool) -> Result<()> {
        let mut txn = self.0.begin_write()?;
        txn.set_durability(if synced { Durability::Immediate } else { Durability::None })?;
        let (mut records, mut index) = (txn.open_table(RECORDS)?, txn.open_table(INDEX)?);
        for (id, record) in changes {
            if let Some(old) = records.insert(id, &record[..])? {
                index.remove(pair(key_of(old.value()), *id))?;
            }
            index.insert(pair(key_of(record), *id), ())?;
        }
        drop((records, index));
        Ok(txn.commit()?)
    }

    fn fetch(&self, fetches: &[Fetch]) -> Result<u64> {
        let txn = self.0.begin_read()?;
        let (records, index) = (txn.open_table(RECORDS)?, txn.open_table(INDEX)?);
        checksum(fetches, |fetch| {
            let mut cursor = index.lower_bound(Bound::Included(pair(fetch.start(), 0)))?;
            let pairs =
                std::iter::from_fn(|| cursor.next().transpose()).map(|item| Ok(item?.0.value()));
            fetch.join(pairs, |digest, id| {
                Ok(records.get(id)?.map(|found| absorb_record(digest, id, found.value())))
            })
        })
    }
}
