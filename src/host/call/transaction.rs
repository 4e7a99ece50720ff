//! Writing records, and working out what that does to the indexes.

use std::fmt;
use std::sync::Arc;

use super::Store;
use crate::host::adapter::{Durability, Host, HostResult};
use crate::host::declare::{Extracted, Table, Typed, value_of};
use crate::host::step::{Catalog, Change, Keeper, Row, Writing, unique};
use crate::key::Encoded;
use crate::{Error, Key, Result};

/// A transaction of the host store that keeps the indexes right. Dropping it undoes its writes.
///
/// A put that is refused for its own id or record changes nothing, and the transaction goes on.
/// After any other error, from the store or from the record being replaced, it cannot commit.
#[must_use = "dropping a transaction undoes its writes"]
pub struct Transaction<'a, H: Host> {
    keeper: &'a Keeper<H>,
    txn: H::Transaction<'a>,
    catalog: Catalog<H>,
    row: Row,
    doomed: Option<Error>,
    key: Vec<u8>,
    value: Vec<u8>,
    /// The indexes of the table being written, by place in the catalog, with their new entries.
    new: Vec<Option<Extracted>>,
    old: Extracted,
    // Last, so that it outlives `txn`.
    writing: Writing<'a>,
}

impl<H: Host> Store<H> {
    /// Starts a transaction, waiting until no other is open. As with the database's own, the
    /// calling thread must not hold a write transaction on it.
    ///
    /// If an index failed since the last commit (a full disk, damage, a restored savepoint), it is
    /// first reopened or rebuilt, and an error means that this did not work either.
    pub fn begin(&self) -> Result<Transaction<'_, H>> {
        let writing = self.keeper.lock_writer()?;
        let txn = self.keeper.begin_ready(&writing)?;
        Ok(Transaction {
            keeper: &self.keeper,
            txn,
            catalog: Arc::clone(&self.keeper.state.lock().catalog),
            row: Row::new(),
            doomed: None,
            key: Vec::new(),
            value: Vec::new(),
            new: Vec::new(),
            old: Vec::new(),
            writing,
        })
    }
}

impl<'a, H: Host> Transaction<'a, H> {
    /// Stores `record` under `id`, and returns whether that replaced another. The table need not
    /// have any index.
    pub fn put<P: Key, R: 'static>(
        &mut self,
        table: &Table<H, P, R>,
        id: &P,
        record: &R,
    ) -> Result<bool> {
        self.write(&table.0, id, Some(record))
    }

    /// Removes the record with that id, and returns whether there was one.
    pub fn delete<P: Key, R: 'static>(&mut self, table: &Table<H, P, R>, id: &P) -> Result<bool> {
        self.write(&table.0, id, None)
    }

    /// Reads a record as this transaction has left it.
    pub fn get<P: Key, R: 'static>(&mut self, table: &Table<H, P, R>, id: &P) -> Result<Option<R>> {
        let (host, table) = (&self.keeper.log.host, &*table.0);
        table.encode_id(host, id, &mut self.key)?;
        let decode = |bytes: &[u8]| table.decode_record(id, bytes);
        let found = host.read(&mut self.txn, &table.handle, &self.key, decode);
        found.or_cannot("read a record")?.transpose()
    }

    /// The store's own transaction, for the tables that have no index. What is written through it
    /// commits with the rest, but no index hears of it.
    pub fn native(&mut self) -> &mut H::Transaction<'a> {
        &mut self.txn
    }

    /// Commits, as durably as the store does by default. See [`commit_with`](Self::commit_with).
    pub fn commit(self) -> Result<()> {
        self.commit_with(Durability::StoreDefault)
    }

    /// Checks the unique indexes and commits.
    ///
    /// After an error nothing has changed, unless it is of kind [`Host`](crate::ErrorKind::Host):
    /// a store's failed commit may still take effect. The indexes follow the store either way.
    pub fn commit_with(self, durability: Durability) -> Result<()> {
        if let Some(error) = self.doomed {
            return Err(Error::caused(error.kind(), "an earlier write failed", error));
        }
        unique::check_commit(self.keeper, &self.catalog, &self.row)?;
        self.keeper.commit_row(self.txn, &self.catalog, self.row, durability)?;
        self.keeper.tidy(&self.writing);
        Ok(())
    }

    /// Undoes the transaction's writes, as dropping it does.
    pub fn abort(self) {}

    fn write<P: Key, R: 'static>(
        &mut self,
        table: &Typed<H, P, R>,
        id: &P,
        record: Option<&R>,
    ) -> Result<bool> {
        let host = &self.keeper.log.host;
        table.encode_id(host, id, &mut self.key)?;
        if let Some(record) = record {
            table.encode_record(host, record, &mut self.value)?;
        }
        self.new.resize_with(self.catalog.len(), || None);
        for (index, new) in self.catalog.iter().zip(&mut self.new) {
            match (index.definition.covers(table)?, record) {
                (true, Some(record)) => {
                    index.definition.extract(record, new.get_or_insert_default())?;
                }
                (true, None) => new.get_or_insert_default().clear(),
                (false, _) => *new = None,
            }
        }
        let encoded_id = Encoded::checked(id)?;
        // Everything that can refuse the input has run. From here on the transaction is changed.
        let replaced = self.replace(table, id, &encoded_id, record.is_some());
        replaced.inspect_err(|error| self.doomed = Some(error.clone()))
    }

    /// Writes the row that `write` prepared, and logs how its entries differ from the old ones.
    fn replace<P: Key, R: 'static>(
        &mut self,
        table: &Typed<H, P, R>,
        id: &P,
        encoded_id: &Encoded,
        is_put: bool,
    ) -> Result<bool> {
        let (host, value) = (&self.keeper.log.host, is_put.then_some(&self.value[..]));
        let indexed = self.new.iter().any(Option::is_some);
        let decode = |bytes: &[u8]| indexed.then(|| table.decode_record(id, bytes));
        let old = host.replace(&mut self.txn, &table.handle, &self.key, value, decode);
        let old = old.or_cannot("write a record")?;
        let replaced = old.is_some();
        let old_record = old.flatten().transpose()?;

        for (index, new) in self.catalog.iter().zip(&self.new) {
            let Some(new) = new else { continue };
            match &old_record {
                Some(record) => index.definition.extract(record, &mut self.old)?,
                None => self.old.clear(),
            }
            let (index, id) = (index.listing.number, encoded_id.part());
            for (key, _) in &self.old {
                if value_of(new, key.part()).is_none() {
                    self.row.push(Change { index, key: key.part(), id, value: None })?;
                }
            }
            for (key, value) in new {
                if value_of(&self.old, key.part()) != Some(*value) {
                    self.row.push(Change { index, key: key.part(), id, value: Some(*value) })?;
                }
            }
        }
        Ok(replaced)
    }
}

impl<H: Host> fmt::Debug for Transaction<'_, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("changes", &self.row.count()).finish_non_exhaustive()
    }
}
