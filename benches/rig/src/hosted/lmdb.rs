//! A hand-rolled index in LMDB.

use std::ops::Bound;
use std::path::Path;

use anyhow::Result;
use heed::{Env, WithoutTls};

use super::{Fetch, Indexed, Record, absorb_record, key_of, pair, stored_pair};
pub use crate::peers::lmdb::{Table, environment, table};
use crate::store::checksum;

struct ByHand {
    env: Env<WithoutTls>,
    records: Table,
    index: Table,
}

pub fn by_hand(dir: &Path) -> Result<Box<dyn Indexed>> {
    let env = environment(dir)?;
    Ok(Box::new(ByHand {
        records: table(&env, Some("records"))?,
        index: table(&env, Some("index"))?,
        env,
    }))
}

impl Indexed for ByHand {
    fn commit(&self, changes: &[(u64, Record)], synced: bool) -> Result<()> {
        let mut txn = self.env.write_txn()?;
        for (id, record) in changes {
            // A new record takes one descent, not two.
            if let Some(old) =
                self.records.get_or_put(&mut txn, &id.to_be_bytes(), record)?.map(key_of)
            {
                self.records.put(&mut txn, &id.to_be_bytes(), record)?;
                self.index.delete(&mut txn, &pair(old, *id).to_be_bytes())?;
            }
            self.index.put(&mut txn, &pair(key_of(record), *id).to_be_bytes(), &[])?;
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
            let pairs = self.index.range(&txn, &(Bound::Included(&start[..]), Bound::Unbounded))?;
            fetch.join(pairs.map(|item| stored_pair(item?.0)), |digest, id| {
                Ok(self
                    .records
                    .get(&txn, &id.to_be_bytes())?
                    .map(|found| absorb_record(digest, id, found)))
            })
        })
    }
}
