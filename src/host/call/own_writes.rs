//! Reading inside a transaction, which sees its own writes.

use std::ops::RangeBounds;

use super::Transaction;
use super::by_id::ById;
use crate::host::adapter::{Host, HostResult};
use crate::host::declare::{Index, Table};
use crate::host::step::{Sources, UniqueViolation};
use crate::{IndexReader, Key, Lookup, Result, Snapshot, Value};

impl<'a, H: Host> Transaction<'a, H> {
    /// Reads a record as this transaction has left it.
    pub fn get<P: Key, R: 'static>(&mut self, table: &Table<H, P, R>, id: &P) -> Result<Option<R>> {
        let table = &*table.0;
        table.encode_id(&self.db.host, id, &mut self.key)?;
        let decode = |bytes: &[u8]| table.decode_record(id, bytes);
        let found = self.db.host.read(&mut self.txn, &table.handle, &self.key, decode);
        found.or_cannot::<H>("read a record")?.transpose()
    }

    /// Like [`ReadView::range`](super::ReadView::range), as this transaction has left the table.
    pub fn range<'t, P: Key, R: 'static, B: RangeBounds<P>>(
        &'t mut self,
        table: &'t Table<H, P, R>,
        ids: B,
    ) -> Result<impl DoubleEndedIterator<Item = Result<(P, R)>> + use<'a, 't, H, P, R, B>> {
        let (host, txn, table) = (&self.db.host, &mut self.txn, &*table.0);
        ById::new(host, table, &ids, move |bounds, reverse, visit| {
            host.read_range(txn, &table.handle, bounds, reverse, visit)
        })
    }

    /// The index with this transaction's writes so far. Later writes do not change the snapshot, so
    /// the transaction can write while it is read.
    ///
    /// The cost is that of the writes since the last call for this index.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the index is not declared, or is still being built.
    pub fn index<P: Key, R, K: Key, V: Value>(
        &mut self,
        index: &Index<H, P, R, K, V>,
    ) -> Result<Snapshot<K, P, V>> {
        self.check_not_doomed()?;
        self.draft.index(&index.definition).map(Snapshot::from_view)
    }

    /// The id and record that have `key`, with this transaction's writes so far: the only one in a
    /// unique index, else the first.
    pub fn find_one<P: Key, R: 'static, K: Key, V: Value, Q: Lookup<K> + ?Sized>(
        &mut self,
        index: &Index<H, P, R, K, V>,
        key: &Q,
    ) -> Result<Option<(P, R)>> {
        let Some(entry) = self.index(index)?.with_key(key)?.range(..)?.next().transpose()? else {
            return Ok(None);
        };
        self.indexed_record(&index.table, entry.id).map(Some)
    }

    /// Reads a record that an index has given.
    pub(super) fn indexed_record<P: Key, R: 'static>(
        &mut self,
        table: &Table<H, P, R>,
        id: P,
    ) -> Result<(P, R)> {
        let record = self.get(table, &id)?.ok_or_else(|| table.0.dangling(&id))?;
        Ok((id, record))
    }

    /// The violation of a unique index that this [`put`](Self::put) would bring about, if any.
    /// Nothing is written, so an import can set the record aside and go on.
    ///
    /// # Errors
    ///
    /// Those for which `put` would refuse the id or the record.
    pub fn would_violate<P: Key, R: 'static>(
        &mut self,
        table: &Table<H, P, R>,
        id: &P,
        record: &R,
    ) -> Result<Option<UniqueViolation>> {
        self.check_not_doomed()?;
        match self.prepare(&table.0, id, Some(record))? {
            Some((_, id)) => self.draft.unique_violation(id.part()),
            None => Ok(None),
        }
    }

    /// Gives the [violation](crate::Error::unique_violation) that a commit would fail with now. The
    /// transaction goes on, and can put it right.
    pub fn check_unique(&mut self) -> Result<()> {
        self.check_not_doomed()?;
        self.draft.check_unique()
    }
}
