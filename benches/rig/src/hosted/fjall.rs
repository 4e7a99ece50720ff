//! Hand-rolled indexes in fjall.

use std::marker::PhantomData;
use std::path::Path;

use anyhow::Result;
use fjall::{PersistMode, Readable, SingleWriterTxDatabase, SingleWriterTxKeyspace};

use super::{Fetch, Id, Indexed, Pair, Record, absorb_record, key_of};
use crate::config::CACHE_BYTES;
use crate::peers::fjall::{index_options, keyspace_options};
use crate::store::checksum;

struct ByHand<P> {
    records: SingleWriterTxKeyspace,
    indexes: Vec<SingleWriterTxKeyspace>,
    database: SingleWriterTxDatabase,
    ids: PhantomData<P>,
}

/// Opens a database, and its keyspace of records.
pub fn database(dir: &Path) -> Result<(SingleWriterTxDatabase, SingleWriterTxKeyspace)> {
    let builder = SingleWriterTxDatabase::builder(dir).cache_size(CACHE_BYTES as u64);
    let database = builder.manual_journal_persist(true).open()?;
    let records = database.keyspace("records", keyspace_options)?;
    Ok((database, records))
}

pub fn by_hand<P: Id>(dir: &Path, indexes: usize) -> Result<Box<dyn Indexed>> {
    let (database, records) = database(dir)?;
    let indexes = super::NAMES[..indexes].iter().map(|name| database.keyspace(name, index_options));
    let indexes = indexes.collect::<Result<_, _>>()?;
    Ok(Box::new(ByHand::<P> { records, indexes, database, ids: PhantomData }))
}

impl<P: Id> Indexed for ByHand<P> {
    fn commit(&self, changes: &[(u64, Record)], synced: bool) -> Result<()> {
        let mut txn = self.database.write_tx().durability(synced.then_some(PersistMode::SyncAll));
        for (number, record) in changes {
            let id = P::nth(*number);
            let old = txn.get(&self.records, Pair::new(0, id).id())?;
            txn.insert(&self.records, Pair::new(0, id).id(), &record[..]);
            for (at, index) in self.indexes.iter().enumerate() {
                if let Some(old) = &old {
                    txn.remove(index, Pair::new(key_of(old, at), id).bytes());
                }
                txn.insert(index, Pair::new(key_of(record, at), id).bytes(), []);
            }
        }
        Ok(txn.commit()?)
    }

    fn fetch(&self, fetches: &[Fetch]) -> Result<u64> {
        let snapshot = self.database.read_tx();
        checksum(fetches, |fetch| {
            let start = fetch.start().to_be_bytes();
            let pairs = match fetch {
                Fetch::Key(_) => snapshot.prefix(&self.indexes[0], start),
                Fetch::Range(..) => snapshot.range(&self.indexes[0], start..),
            };
            fetch.join(pairs.map(|guard| Pair::<P>::split(&guard.key()?)), |digest, id| {
                let found = snapshot.get(&self.records, Pair::new(0, id).id())?;
                Ok(found.map(|found| absorb_record(digest, id, &found)))
            })
        })
    }
}
