//! Hand-rolled indexes in LMDB.

use std::marker::PhantomData;
use std::ops::Bound;
use std::path::Path;

use anyhow::Result;
pub use heed::WithoutTls;
use heed::{Env, PutFlags};

use super::{Fetch, Id, Indexed, Pair, Record, absorb_record, key_of};
pub use crate::peers::lmdb::{Table, environment, table};
use crate::store::checksum;

struct ByHand<P> {
    env: Env<WithoutTls>,
    records: Table,
    indexes: Vec<Table>,
    ids: PhantomData<P>,
}

pub fn by_hand<P: Id>(dir: &Path, indexes: usize) -> Result<Box<dyn Indexed>> {
    let env = environment(dir)?;
    let indexes = super::NAMES[..indexes].iter().map(|name| table(&env, Some(name)));
    let (indexes, records) = (indexes.collect::<Result<_>>()?, table(&env, Some("records"))?);
    Ok(Box::new(ByHand::<P> { records, indexes, env, ids: PhantomData }))
}

/// Writes a table from ascending rows. A key is the first `key_len` of its bytes.
pub fn fill(
    dir: &Path,
    name: &str,
    key_len: usize,
    mut rows: impl Iterator<Item = ([u8; 16], [u8; 2])>,
) -> Result<()> {
    let env = environment(dir)?;
    let (table, mut txn) = (table(&env, Some(name))?, env.write_txn()?);
    rows.try_for_each(|(key, value)| {
        table.put_with_flags(&mut txn, PutFlags::APPEND, &key[..key_len], &value)
    })?;
    txn.commit()?;
    Ok(env.force_sync()?)
}

impl<P: Id> Indexed for ByHand<P> {
    fn commit(&self, changes: &[(u64, Record)], synced: bool) -> Result<()> {
        let mut txn = self.env.write_txn()?;
        for (number, record) in changes {
            let id = P::nth(*number);
            // A new record takes one descent, not two.
            let row = Pair::new(0, id);
            let old = self.records.get_or_put(&mut txn, row.id(), record)?;
            let old = old.map(Record::try_from).transpose()?;
            if old.is_some() {
                self.records.put(&mut txn, row.id(), record)?;
            }
            for (at, index) in self.indexes.iter().enumerate() {
                if let Some(old) = &old {
                    index.delete(&mut txn, Pair::new(key_of(old, at), id).bytes())?;
                }
                index.put(&mut txn, Pair::new(key_of(record, at), id).bytes(), &[])?;
            }
        }
        txn.commit()?;
        if synced {
            self.env.force_sync()?;
        }
        Ok(())
    }

    fn fetch(&self, fetches: &[Fetch]) -> Result<u64> {
        let txn = self.env.read_txn()?;
        checksum(fetches, |fetch| {
            let start = fetch.start().to_be_bytes();
            let pairs =
                self.indexes[0].range(&txn, &(Bound::Included(&start[..]), Bound::Unbounded))?;
            fetch.join(pairs.map(|item| Pair::<P>::split(item?.0)), |digest, id| {
                let found = self.records.get(&txn, Pair::new(0, id).id())?;
                Ok(found.map(|found| absorb_record(digest, id, found)))
            })
        })
    }
}
