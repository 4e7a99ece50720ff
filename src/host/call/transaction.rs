//! Writing records.
//!
//! A write has two halves. All that can be refused for the record itself comes first, and changes
//! nothing: encoding it, reading it back, running the functions of the indexes. Then the store is
//! written, which also gives the old record, and the draft notes how their entries differ.

use std::any::Any;
use std::fmt;

use smallvec::SmallVec;

use super::Store;
use crate::host::adapter::{Database, Durability, Host, HostResult, try_scan};
use crate::host::declare::{Table, Typed};
use crate::host::step::{Draft, Replaced, Writer, upkeep};
use crate::key::Encoded;
use crate::{Error, ErrorKind, Key, Result};

/// A transaction of the host store that keeps the indexes right. Dropping it undoes its writes.
///
/// Whatever it reads, from a table or an index, includes its own writes so far. To act on what an
/// index says, ask the transaction: a [`ReadView`](super::ReadView) taken earlier may be out of date.
///
/// A put that is refused for its own id or record changes nothing, and the transaction goes on.
/// After an error from the store, it cannot commit.
#[must_use = "dropping a transaction undoes its writes"]
pub struct Transaction<'a, H: Host> {
    pub(super) db: &'a Database<H>,
    pub(super) txn: H::Transaction<'a>,
    pub(super) draft: Draft<'a>,
    doomed: Option<Error>,
    pub(super) key: Vec<u8>,
    value: Vec<u8>,
    /// The checksums of the names of the tables that were put to.
    put_to: SmallVec<[u32; 4]>,
    /// Whether the store's own transaction has been lent out.
    lent: bool,
    // Last, so that it outlives `txn`.
    writer: Writer<'a>,
}

impl<H: Host> Store<H> {
    /// Starts a transaction, waiting until no other is open; writers take turns. As with the database's own, the
    /// calling thread must not hold a write transaction on it.
    ///
    /// If an index failed since the last commit (a full disk, a restored savepoint), it is first reopened
    /// or rebuilt, and an error means that this did not work either. One that a query found damaged is
    /// rebuilt in the background, and the transaction waits for it only to query it or to check a unique key.
    /// The error of a checkpoint in the background is returned once. Nothing is lost, and the next call tries again.
    pub fn begin(&self) -> Result<Transaction<'_, H>> {
        let writer = Writer::for_transaction(&self.manager)?;
        let txn = upkeep::begin(&writer, || self.db.begin())?.into_native();
        Ok(Transaction {
            db: &self.db,
            txn,
            draft: Draft::new(&self.manager),
            doomed: None,
            key: Vec::new(),
            value: Vec::new(),
            put_to: SmallVec::new(),
            lent: false,
            writer,
        })
    }
}

impl<'a, H: Host> Transaction<'a, H> {
    /// Stores `record` under `id`, and returns whether that replaced another. The table need not
    /// have any index.
    ///
    /// The record is indexed as it will be read back, and refused if it could not be. One that is
    /// there and cannot be read is replaced all the same, at the cost of one pass over each index
    /// of the table for the transaction.
    pub fn put<P: Key, R: 'static>(
        &mut self,
        table: &Table<H, P, R>,
        id: &P,
        record: &R,
    ) -> Result<bool> {
        self.write(&table.0, id, Some(record))
    }

    /// Stores `record` only if no record has that id, and returns whether it did.
    pub fn insert<P: Key, R: 'static>(
        &mut self,
        table: &Table<H, P, R>,
        id: &P,
        record: &R,
    ) -> Result<bool> {
        if self.has_row(&table.0, id)? {
            return Ok(false);
        }
        self.put(table, id, record).map(|_| true)
    }

    /// Has `change` alter the record with that id and stores it. Returns whether there was one.
    pub fn update<P: Key, R: 'static>(
        &mut self,
        table: &Table<H, P, R>,
        id: &P,
        change: impl FnOnce(&mut R),
    ) -> Result<bool> {
        let Some(mut record) = self.get(table, id)? else { return Ok(false) };
        change(&mut record);
        self.put(table, id, &record)
    }

    /// Removes the record with that id, and returns whether there was one.
    pub fn delete<P: Key, R: 'static>(&mut self, table: &Table<H, P, R>, id: &P) -> Result<bool> {
        self.write(&table.0, id, None)
    }

    /// Removes every record of the table, and returns their number. None is decoded, and the change
    /// log takes a few bytes for each index.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](ErrorKind::InvalidInput) if the adapter has no [`clear_table`](Host::clear_table), and
    /// the transaction has put to the table or called [`native`](Self::native). Nothing has changed then.
    pub fn clear<P: Key, R: 'static>(&mut self, table: &Table<H, P, R>) -> Result<u64> {
        let (host, table) = (&self.db.host, &*table.0);
        self.draft.prepare(table, None)?;
        let cleared =
            host.clear_table(&mut self.txn, &table.handle).or_cannot::<H>("clear a table");
        let removed = match self.or_doom(cleared)? {
            Some(removed) => removed,
            None => self.delete_committed_rows(table)?,
        };
        self.draft.growth = self.draft.growth.min(0);
        let noted = self.draft.clear();
        self.or_doom(noted).map(|()| removed)
    }

    /// The store's own transaction, for the tables that have no index. What is written through it
    /// commits with the rest, but no index hears of it.
    pub fn native(&mut self) -> &mut H::Transaction<'a> {
        self.lent = true;
        &mut self.txn
    }

    /// Commits, as durably as the store does by default. See [`commit_with`](Self::commit_with).
    pub fn commit(self) -> Result<()> {
        self.commit_with(Durability::StoreDefault)
    }

    /// Checks the unique indexes and commits. It returns when the commit is as durable as was asked. Where
    /// the store allows it, the next transaction begins meanwhile, and one sync serves all that wait.
    ///
    /// After an error nothing has changed, unless it is of kind [`Host`](crate::ErrorKind::Host):
    /// a store's failed commit may still take effect. The indexes follow the store either way.
    pub fn commit_with(self, durability: Durability) -> Result<()> {
        self.check_not_doomed()?;
        let Self { db, txn, draft, writer, .. } = self;
        let (manager, ticket) =
            (writer.manager, draft.commit(&writer, Box::new(db.wrap(txn)), durability)?);
        drop(writer);
        ticket.map_or(Ok(()), |ticket| manager.wait_for_sync(&ticket))
    }

    /// Undoes the transaction's writes, as dropping it does.
    pub fn abort(self) {}

    /// Whether the table has a row for that id, readable or not.
    pub(super) fn has_row<P: Key, R: 'static>(
        &mut self,
        table: &Typed<H, P, R>,
        id: &P,
    ) -> Result<bool> {
        table.encode_id(&self.db.host, id, &mut self.key)?;
        let found = self.db.host.read(&mut self.txn, &table.handle, &self.key, |_| ());
        Ok(found.or_cannot::<H>("read a record")?.is_some())
    }

    /// After a failed write, the draft may differ from the records.
    pub(super) fn check_not_doomed(&self) -> Result<()> {
        let Some(error) = &self.doomed else { return Ok(()) };
        Err(Error::caused(error.kind(), "an earlier write failed", error.clone()))
    }

    /// Passes on the outcome of a step that changes the transaction.
    pub(super) fn or_doom<T>(&mut self, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|error| {
            self.doomed.get_or_insert_with(|| error.clone());
            self.draft.note_refusal();
        })
    }

    /// Does all that can refuse a write, and changes nothing. It leaves the row in `key` and `value`
    /// and its entries in the draft. Returns the id as it is stored, if the table has an index.
    pub(super) fn prepare<P: Key, R: 'static>(
        &mut self,
        table: &Typed<H, P, R>,
        id: &P,
        record: Option<&R>,
    ) -> Result<Option<(P, Encoded)>> {
        table.encode_id(&self.db.host, id, &mut self.key)?;
        let stored =
            record.map(|record| table.encode_record(&self.db.host, record, &mut self.value));
        let stored = stored.transpose()?;
        if !self.draft.prepare(table, stored.as_ref().map(|record| record as &dyn Any))? {
            return Encoded::checked(id).map(|_| None);
        }
        // Two ids may name one row, by their codec or by the store's comparator. Its entries must
        // all have the id that a scan would find.
        let other = self.db.host.stored_key(&mut self.txn, &table.handle, &self.key);
        if let Some(key) = other.or_cannot::<H>("read a record")? {
            self.key = key;
        }
        let (given, id) = (id, table.decode_id(&self.key)?);
        if record.is_some() {
            table.check_id(given, &id)?;
        }
        match table.index_id(&id)? {
            None if record.is_some() => Err(table.folded(&id)),
            // A row under such an id has no entries, and can be deleted.
            encoded => Ok(encoded.map(|encoded| (id, encoded))),
        }
    }

    fn write<P: Key, R: 'static>(
        &mut self,
        table: &Typed<H, P, R>,
        id: &P,
        record: Option<&R>,
    ) -> Result<bool> {
        let indexed = self.prepare(table, id, record)?;
        if record.is_some() && !self.put_to.contains(&table.checksum) {
            self.put_to.push(table.checksum);
        }
        let replaced = self.replace(table, indexed.as_ref(), record.is_some());
        self.or_doom(replaced)
    }

    /// Writes the row that `prepare` left, and notes how its entries differ from the old ones.
    fn replace<P: Key, R: 'static>(
        &mut self,
        table: &Typed<H, P, R>,
        indexed: Option<&(P, Encoded)>,
        is_put: bool,
    ) -> Result<bool> {
        let (key, value) = (&self.key, is_put.then_some(&self.value[..]));
        let decode = |old: &[u8]| (old.len(), indexed.map(|(id, _)| table.decode_record(id, old)));
        let old = self.db.host.replace(&mut self.txn, &table.handle, key, value, decode);
        let old = old.or_cannot::<H>("write a record")?;

        let size = |length: Option<usize>| length.map_or(0, |length| (key.len() + length) as i64);
        self.draft.growth += size(value.map(<[u8]>::len)) - size(old.as_ref().map(|old| old.0));
        if let Some((_, id)) = indexed {
            let replaced = match &old {
                None => Replaced::Nothing,
                Some((_, Some(Ok(record)))) => Replaced::Record(record),
                Some(_) => Replaced::Unreadable,
            };
            self.draft.write(id, replaced, is_put)?;
        }
        Ok(old.is_some())
    }

    /// Clears a table for an adapter that cannot: by the keys of a snapshot, which has every row
    /// unless this transaction has added one.
    fn delete_committed_rows<P, R>(&mut self, table: &Typed<H, P, R>) -> Result<u64> {
        if self.lent || self.put_to.contains(&table.checksum) {
            let message = format!(
                "this adapter can clear table \"{}\" only before the transaction puts to it or \
                 calls `native`",
                table.name
            );
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        self.draft.reveal()?;
        let (host, snapshot, mut removed) = (&self.db.host, self.db.native_snapshot()?, 0);
        let deleted = try_scan(host, &snapshot, &table.handle, |key, _| {
            let old = host.replace(&mut self.txn, &table.handle, key, None, |_| ());
            removed += u64::from(old.or_cannot::<H>("write a record")?.is_some());
            Ok(())
        });
        self.or_doom(deleted).map(|()| removed)
    }
}

impl<H: Host> fmt::Debug for Transaction<'_, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").field("changes", &self.draft.len()).finish_non_exhaustive()
    }
}
