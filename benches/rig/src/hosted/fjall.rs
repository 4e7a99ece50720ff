//! A hand-rolled index in fjall.

use std::path::Path;

use anyhow::Result;
use fjall::{PersistMode, Readable, SingleWriterTxDatabase, SingleWriterTxKeyspace};

use super::{Fetch, Indexed, Record, absorb_record, key_of, pair, stored_pair};
use crate::config::CACHE_BYTES;
use crate::peers::fjall::{index_options, keyspace_options};
use crate::store::checksum;

struct ByHand {
    records: SingleWriterTxKeyspace,
    index: SingleWriterTxKeyspace,
    database: SingleWriterTxDatabase,
}

/// Opens a database, and its keyspace of records.
pub fn database(dir: &Path) -> Result<(SingleWriterTxDatabase, SingleWriterTxKeyspace)> {
    let builder = SingleWriterTxDatabase::builder(dir).cache_size(CACHE_BYTES as u64);
    let database = builder.manual_journal_persist(true).open()?;
    let records = database.keyspace("records", keyspace_options)?;
    Ok((database, records))
}

pub fn by_hand(dir: &Path) -> Result<Box<dyn Indexed>> {
    let (database, records) = database(dir)?;
    Ok(Box::new(ByHand { records, index: database.keyspace("index", index_options)?, database }))
}

impl Indexed for ByHand {
    fn commit(&self, changes: &[(u64, Record)], synced: bool) -> Result<()> {
        let mut txn = self.database.write_tx().durability(synced.then_some(PersistMode::SyncAll));
        for (id, record) in changes {
            if let Some(old) = txn.get(&self.records, id.to_be_bytes())? {
                txn.remove(&self.index, pair(key_of(&old), *id).to_be_bytes());
            }
            txn.insert(&self.records, id.to_be_bytes(), &record[..]);
            txn.insert(&self.index, pair(key_of(record), *id).to_be_bytes(), []);
        }
        Ok(txn.commit()?)
    }

    fn fetch(&self, fetches: &[Fetch]) -> Result<u64> {
        let snapshot = self.database.read_tx();
        checksum(fetches, |fetch| {
            let start = fetch.start().to_be_bytes();
            let pairs = match fetch {
                Fetch::Key(_) => snapshot.prefix(&self.index, start),
                Fetch::Range(..) => snapshot.range(&self.index, start..),
            };
            fetch.join(pairs.map(|guard| stored_pair(&guard.key()?)), |digest, id| {
                Ok(snapshot
                    .get(&self.records, id.to_be_bytes())?
                    .map(|found| absorb_record(digest, id, &found)))
            })
        })
    }
}
