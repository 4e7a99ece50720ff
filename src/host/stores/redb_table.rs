//! redb's typed tables as tables of bytes.
//!
//! redb records the types of each table, refuses to open it with others, and sorts its keys by them.
//! The plug-in wants bytes. So a table is opened with a stand-in type that has the name and the order
//! of the real one, and hands its bytes through.

use std::any::TypeId;
use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;
use std::marker::PhantomData;
use std::ops::RangeInclusive;
use std::sync::Arc;

use redb::{
    AccessGuard, ReadOnlyTable, ReadTransaction, ReadableTable, ReadableTableMetadata,
    TableDefinition, TableError, TableHandle, TypeName, Value, WriteTransaction,
};

use super::redb_types::order_of;
use crate::host::adapter::{KeyBounds, KeyOrder, VisitRow};

/// redb's limit on a key or a value.
const MAX_LENGTH: usize = 3 << 30;

/// A table of a redb database, for [`Table::new`](crate::host::Table::new). The codecs given there
/// must produce the bytes that redb's own `as_bytes` would.
#[derive(Clone)]
pub struct RedbTable(pub(super) Arc<dyn Opener>);

/// Passes for `T` in redb's type checks and key order, but is the stored bytes.
#[derive(Debug)]
pub(super) struct Raw<T>(PhantomData<fn() -> T>);

impl<T: Value + 'static> Value for Raw<T> {
    type SelfType<'a> = &'a [u8];
    type AsBytes<'a> = &'a [u8];

    fn fixed_width() -> Option<usize> {
        T::fixed_width()
    }

    fn from_bytes<'a>(data: &'a [u8]) -> &'a [u8]
    where
        Self: 'a,
    {
        data
    }

    fn as_bytes<'a, 'b: 'a>(value: &'a &'b [u8]) -> &'a [u8] {
        value
    }

    fn type_name() -> TypeName {
        T::type_name()
    }
}

impl<T: redb::Key + 'static> redb::Key for Raw<T> {
    fn compare(a: &[u8], b: &[u8]) -> Ordering {
        T::compare(a, b)
    }

    fn separator<'a>(left: &'a [u8], right: &'a [u8]) -> Cow<'a, [u8]> {
        T::separator(left, right)
    }

    fn min_encoded_key() -> Option<Cow<'static, [u8]>> {
        T::min_encoded_key()
    }
}

pub(super) type VisitValue<'a> = &'a mut dyn FnMut(&[u8]);

/// Opens one table, whatever its types.
pub(super) trait Opener: Send + Sync {
    fn name(&self) -> &str;
    /// The lengths that its keys and its values can have.
    fn lengths(&self) -> [RangeInclusive<usize>; 2];
    /// The types of its keys and its values.
    fn types(&self) -> [TypeId; 2];
    fn order(&self) -> KeyOrder;
    /// `None` if the table has never been written.
    fn reader(&self, txn: &ReadTransaction) -> Result<Option<Box<Reader>>, TableError>;
    fn writer<'t>(&self, txn: &'t WriteTransaction) -> Result<Box<dyn Writer + 't>, TableError>;
}

/// An open table, of a snapshot or of a transaction.
pub(super) trait Rows {
    fn read(&self, key: &[u8], visit: VisitValue<'_>) -> redb::Result<()>;
    fn scan(&self, bounds: KeyBounds<'_>, reverse: bool, visit: VisitRow<'_>) -> redb::Result<()>;
    fn count(&self) -> redb::Result<u64>;
}

pub(super) type Reader = dyn Rows + Send + Sync;

pub(super) trait Writer: Rows {
    fn replace(
        &mut self,
        key: &[u8],
        value: Option<&[u8]>,
        old: VisitValue<'_>,
    ) -> redb::Result<()>;
}

impl RedbTable {
    /// Whether both stand for one table, which redb lets a transaction open only once.
    pub(super) fn is(&self, other: &Self) -> bool {
        let (a, b) = (&self.0, &other.0);
        Arc::ptr_eq(a, b) || (a.name() == b.name() && a.types() == b.types())
    }

    /// Whether keys with different bytes are known to differ. A type of the application's compares
    /// as it likes, and so does a tuple with one in it.
    pub(super) fn has_exact_keys(&self) -> bool {
        macro_rules! ids {
            ($($type:ty),*) => { [$(TypeId::of::<$type>()),*] };
        }
        let exact = ids!(u64, u32, &str, &[u8], String, u128, u16, u8, i64, i32, i128, i16, i8);
        exact.contains(&self.0.types()[0])
    }
}

pub(super) struct Named<K, V>(String, PhantomData<fn() -> (K, V)>);

type RawTable<K, V> = ReadOnlyTable<Raw<K>, Raw<V>>;

impl<K: redb::Key + 'static, V: Value + 'static> Named<K, V> {
    pub(super) fn new(name: &str) -> Self {
        Self(name.to_owned(), PhantomData)
    }

    /// `None` if the table has never been written.
    pub(super) fn open(&self, txn: &ReadTransaction) -> Result<Option<RawTable<K, V>>, TableError> {
        match txn.open_table(RawDefinition::new(&self.0)) {
            Err(TableError::TableDoesNotExist(_)) => Ok(None),
            opened => opened.map(Some),
        }
    }
}

impl<K: redb::Key + 'static, V: Value + 'static> From<TableDefinition<'_, K, V>> for RedbTable {
    fn from(definition: TableDefinition<'_, K, V>) -> Self {
        Self(Arc::new(Named::<K, V>::new(definition.name())))
    }
}

type RawDefinition<'a, K, V> = TableDefinition<'a, Raw<K>, Raw<V>>;

impl<K: redb::Key + 'static, V: Value + 'static> Opener for Named<K, V> {
    fn name(&self) -> &str {
        &self.0
    }

    fn lengths(&self) -> [RangeInclusive<usize>; 2] {
        [K::fixed_width(), V::fixed_width()].map(|fixed| fixed.map_or(0..=MAX_LENGTH, |n| n..=n))
    }

    fn types(&self) -> [TypeId; 2] {
        [TypeId::of::<K>(), TypeId::of::<V>()]
    }

    fn order(&self) -> KeyOrder {
        order_of::<K>()
    }

    fn reader(&self, txn: &ReadTransaction) -> Result<Option<Box<Reader>>, TableError> {
        Ok(self.open(txn)?.map(|table| Box::new(table) as _))
    }

    fn writer<'t>(&self, txn: &'t WriteTransaction) -> Result<Box<dyn Writer + 't>, TableError> {
        Ok(Box::new(txn.open_table(RawDefinition::<K, V>::new(&self.0))?))
    }
}

fn pass<V: Value + 'static>(found: Option<AccessGuard<'_, Raw<V>>>, visit: VisitValue<'_>) {
    if let Some(value) = found {
        visit(value.value());
    }
}

macro_rules! rows {
    ($($table:ty),*) => {$(
        impl<K: redb::Key + 'static, V: Value + 'static> Rows for $table {
            fn read(&self, key: &[u8], visit: VisitValue<'_>) -> redb::Result<()> {
                self.get(key).map(|found| pass(found, visit))
            }

            fn scan(
                &self,
                bounds: KeyBounds<'_>,
                reverse: bool,
                visit: VisitRow<'_>,
            ) -> redb::Result<()> {
                let mut rows = self.range(bounds)?;
                while let Some(row) = if reverse { rows.next_back() } else { rows.next() } {
                    let (key, value) = row?;
                    if visit(key.value(), value.value()).is_break() {
                        break;
                    }
                }
                Ok(())
            }

            fn count(&self) -> redb::Result<u64> {
                self.len()
            }
        }
    )*};
}
rows!(RawTable<K, V>, redb::Table<'_, Raw<K>, Raw<V>>);

impl<K: redb::Key + 'static, V: Value + 'static> Writer for redb::Table<'_, Raw<K>, Raw<V>> {
    fn replace(
        &mut self,
        key: &[u8],
        value: Option<&[u8]>,
        old: VisitValue<'_>,
    ) -> redb::Result<()> {
        let replaced = match value {
            Some(value) => self.insert(key, value),
            None => self.remove(key),
        };
        replaced.map(|found| pass(found, old))
    }
}

impl fmt::Debug for RedbTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RedbTable").field(&self.0.name()).finish()
    }
}
