//! The change log's table in redb. Each view asks for its last row and for the row after that, and
//! one walk down the tree's right edge answers both.

use std::any::TypeId;
use std::cmp::Ordering;
use std::ops::RangeInclusive;

use redb::{
    AccessGuard, ReadOnlyTable, ReadTransaction, ReadableTable, TableError, WriteTransaction,
};

use super::redb_table::{Named, Opener, Raw, Reader, Rows, VisitValue, Writer};
use crate::host::adapter::{KeyBounds, KeyOrder, VisitRow};

type Bytes = &'static [u8];
type Last<'t> = Option<(AccessGuard<'t, Raw<Bytes>>, AccessGuard<'t, Raw<Bytes>>)>;

pub(super) struct LogTable(pub(super) Named<Bytes, Bytes>);

self_cell::self_cell!(
    struct LogReader {
        owner: ReadOnlyTable<Raw<Bytes>, Raw<Bytes>>,
        #[not_covariant]
        dependent: Last,
    }
);

impl Opener for LogTable {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn lengths(&self) -> [RangeInclusive<usize>; 2] {
        self.0.lengths()
    }

    fn types(&self) -> [TypeId; 2] {
        self.0.types()
    }

    fn order(&self) -> KeyOrder {
        self.0.order()
    }

    fn reader(&self, txn: &ReadTransaction) -> Result<Option<Box<Reader>>, TableError> {
        let Some(table) = self.0.open(txn)? else { return Ok(None) };
        Ok(Some(Box::new(LogReader::try_new(table, |table| table.last())?)))
    }

    fn writer<'t>(&self, txn: &'t WriteTransaction) -> Result<Box<dyn Writer + 't>, TableError> {
        self.0.writer(txn)
    }
}

impl Rows for LogReader {
    fn read(&self, key: &[u8], visit: VisitValue<'_>) -> redb::Result<()> {
        self.with_dependent(|table, last| {
            let Some((last, value)) = last else { return Ok(()) };
            match key.cmp(last.value()) {
                Ordering::Less => return table.read(key, visit),
                Ordering::Equal => visit(value.value()),
                Ordering::Greater => {}
            }
            Ok(())
        })
    }

    fn scan(&self, bounds: KeyBounds<'_>, reverse: bool, visit: VisitRow<'_>) -> redb::Result<()> {
        self.borrow_owner().scan(bounds, reverse, visit)
    }

    fn count(&self) -> redb::Result<u64> {
        self.borrow_owner().count()
    }
}
