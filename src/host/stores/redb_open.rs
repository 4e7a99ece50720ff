//! redb's transactions, with the tables that the plug-in has opened in them.
//!
//! Opening a table in redb is a search of its own, which would double the cost of a get. So each is
//! opened once for a transaction, and kept beside it.

use std::fmt;
use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use redb::{ReadTransaction, TableDefinition, WriteTransaction};

use super::redb_table::{Reader, RedbTable, Writer};
use crate::host::adapter::BoxError;

/// Dereferences to redb's `ReadTransaction`. See
/// [`ReadView::native`](crate::host::ReadView::native).
pub struct RedbSnapshot {
    txn: ReadTransaction,
    /// The first two, usually the log and one table of records, need no allocation.
    tables: OpenReaders,
}

/// A list that only grows, so that finding a table that is open takes no lock.
#[derive(Default)]
struct OpenReaders {
    slots: [OnceLock<OpenReader>; 2],
    next: OnceLock<Box<OpenReaders>>,
}

type OpenReader = (RedbTable, Option<Box<Reader>>);

/// Dereferences to redb's `WriteTransaction`. See
/// [`Transaction::native`](crate::host::Transaction::native).
///
/// A table that has been used through the plug-in stays open until the transaction ends, so redb
/// refuses to open it again.
pub struct RedbTransaction(OpenWriters);

type Writers<'t> = Vec<(RedbTable, Box<dyn Writer + 't>)>;

self_cell::self_cell!(
    struct OpenWriters {
        owner: WriteTransaction,
        #[covariant]
        dependent: Writers,
    }
);

impl RedbSnapshot {
    pub(super) fn new(txn: ReadTransaction) -> Self {
        Self { txn, tables: OpenReaders::default() }
    }

    /// `None` if the table has never been written.
    #[inline]
    pub(super) fn reader(&self, table: &RedbTable) -> Result<Option<&Reader>, BoxError> {
        let mut link = &self.tables;
        loop {
            for slot in &link.slots {
                let (open, reader) = slot.get().map_or_else(|| self.fill(slot, table), Ok)?;
                if Arc::ptr_eq(&open.0, &table.0) {
                    return Ok(reader.as_deref());
                }
            }
            link = link.next.get_or_init(Box::default);
        }
    }

    /// Opens `table` into `slot`, unless another thread has put a table there first.
    fn fill<'s>(
        &self,
        slot: &'s OnceLock<OpenReader>,
        table: &RedbTable,
    ) -> Result<&'s OpenReader, BoxError> {
        let reader = table.0.reader(&self.txn)?;
        Ok(slot.get_or_init(|| (table.clone(), reader)))
    }
}

impl RedbTransaction {
    pub(super) fn new(txn: WriteTransaction) -> Self {
        Self(OpenWriters::new(txn, |_| Vec::new()))
    }

    pub(super) fn into_inner(self) -> WriteTransaction {
        self.0.into_owner()
    }

    pub(super) fn with_writer<T>(
        &mut self,
        table: &RedbTable,
        job: impl FnOnce(&mut dyn Writer) -> redb::Result<T>,
    ) -> Result<T, BoxError> {
        self.0.with_dependent_mut(|txn, writers| {
            let open = writers.iter().position(|(open, _)| open.is(table));
            if open.is_none() {
                // It may be open under other types. Whether these fit too is for redb to say.
                writers.retain(|(open, _)| open.0.name() != table.0.name());
                writers.push((table.clone(), table.0.writer(txn)?));
            }
            let at = open.unwrap_or(writers.len() - 1);
            Ok(job(&mut *writers[at].1)?)
        })
    }

    /// Deletes the table and makes it anew, which frees its pages without rewriting any.
    pub(super) fn clear(&mut self, table: &RedbTable) -> Result<u64, BoxError> {
        let rows = self.with_writer(table, |writer| writer.count())?;
        self.0.with_dependent_mut(|_, writers| writers.retain(|(open, _)| !open.is(table)));
        // Only the name counts here.
        self.delete_table(TableDefinition::<(), ()>::new(table.0.name()))?;
        self.with_writer(table, |_| Ok(rows))
    }
}

impl Deref for RedbSnapshot {
    type Target = ReadTransaction;

    fn deref(&self) -> &ReadTransaction {
        &self.txn
    }
}

impl Deref for RedbTransaction {
    type Target = WriteTransaction;

    fn deref(&self) -> &WriteTransaction {
        self.0.borrow_owner()
    }
}

macro_rules! opaque_debug {
    ($($type:ident)*) => {$(
        impl fmt::Debug for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($type)).finish_non_exhaustive()
            }
        }
    )*};
}
opaque_debug!(RedbSnapshot RedbTransaction);
