//! redb's typed tables as tables of bytes.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{ControlFlow, RangeInclusive};
use std::sync::Arc;

use redb::{
    AccessGuard, ReadOnlyTable, ReadTransaction, ReadableTable, TableDefinition, TableError,
    TableHandle, TypeName, Value, WriteTransaction,
};

use crate::Key;
use crate::host::{BoxError, Codec};

/// redb's limit on a key or a value.
const MAX_LENGTH: usize = 3 << 30;

/// A table of a redb database, for [`Table::new`](crate::host::Table::new). The codecs given there
/// must produce the bytes that redb's own `as_bytes` would.
#[derive(Clone)]
pub struct RedbTable(pub(super) Arc<dyn Opener>);

/// Any owned type that implements `redb::Value`, in the encoding that redb gives it.
#[derive(Clone, Copy, Debug, Default)]
pub struct RedbEncoding;

impl<T: for<'a> Value<SelfType<'a> = T> + 'static> Codec<T> for RedbEncoding {
    fn encode(&self, item: &T, out: &mut Vec<u8>) -> Result<(), BoxError> {
        out.extend_from_slice(T::as_bytes(item).as_ref());
        Ok(())
    }

    fn decode(&self, bytes: &[u8]) -> Result<T, BoxError> {
        match T::fixed_width() {
            Some(width) if width != bytes.len() => {
                Err(format!("expected {width} bytes, found {}", bytes.len()).into())
            }
            _ => Ok(T::from_bytes(bytes)),
        }
    }
}

/// A key type of redb whose owned form can be the id of an index entry.
#[diagnostic::on_unimplemented(
    message = "`{Self}` has no known form as the id of an index entry",
    note = "implement `RedbKey` for it, or describe the table with `Table::new` and a `Codec`"
)]
pub trait RedbKey: redb::Key + 'static {
    /// The owned form: `String` for `&str`, `u64` for `u64`.
    type Id: Key;

    /// Makes an id of a key.
    fn to_id(key: Self::SelfType<'_>) -> Self::Id;

    /// Makes a key of an id.
    fn from_id(id: &Self::Id) -> Self::SelfType<'_>;
}

macro_rules! redb_keys {
    ($([$($generics:tt)*] $key:ty => $id:ty, $own:expr, $lend:expr;)*) => {$(
        impl<$($generics)*> RedbKey for $key {
            type Id = $id;

            fn to_id(key: Self::SelfType<'_>) -> $id {
                $own(key)
            }

            fn from_id(id: &$id) -> Self::SelfType<'_> {
                $lend(id)
            }
        }
    )*};
    ($($owned:ty),*) => {
        redb_keys!($([] $owned => $owned, std::convert::identity, Clone::clone;)*);
    };
}

macro_rules! redb_tuple {
    ($($part:ident $at:tt),*) => {
        impl<$($part: RedbKey),*> RedbKey for ($($part,)*) {
            type Id = ($($part::Id,)*);

            fn to_id(key: Self::SelfType<'_>) -> Self::Id {
                ($($part::to_id(key.$at),)*)
            }

            fn from_id(id: &Self::Id) -> Self::SelfType<'_> {
                ($($part::from_id(&id.$at),)*)
            }
        }
    };
}

redb_keys!(u8, u16, u32, u64, u128, i8, i16, i32, i64, i128, bool, String);
redb_keys! {
    [] &'static str => String, str::to_owned, String::as_str;
    [] &'static [u8] => Vec<u8>, <[u8]>::to_vec, Vec::as_slice;
    [const N: usize] &'static [u8; N] => [u8; N], Clone::clone, std::convert::identity;
    [const N: usize] [u8; N] => [u8; N], std::convert::identity, Clone::clone;
}
redb_tuple!(A 0, B 1);
redb_tuple!(A 0, B 1, C 2);
redb_tuple!(A 0, B 1, C 2, D 3);

/// The codec of the ids of a table with keys `K`.
pub(super) struct Ids<K>(pub PhantomData<fn() -> K>);

impl<K: RedbKey> Codec<K::Id> for Ids<K> {
    fn encode(&self, id: &K::Id, out: &mut Vec<u8>) -> Result<(), BoxError> {
        out.extend_from_slice(K::as_bytes(&K::from_id(id)).as_ref());
        Ok(())
    }

    fn decode(&self, bytes: &[u8]) -> Result<K::Id, BoxError> {
        Ok(K::to_id(K::from_bytes(bytes)))
    }
}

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

pub(super) type Visit<'a> = &'a mut dyn FnMut(&[u8]);
pub(super) type VisitRow<'a> = &'a mut dyn FnMut(&[u8], &[u8]) -> ControlFlow<()>;

/// Opens one table, whatever its types.
pub(super) trait Opener: Send + Sync {
    fn name(&self) -> &str;
    /// The lengths that its keys and its values can have.
    fn lengths(&self) -> [RangeInclusive<usize>; 2];
    /// `None` if the table has never been written.
    fn reader(&self, txn: &ReadTransaction) -> Result<Option<Box<dyn Reader>>, TableError>;
    fn writer<'t>(&self, txn: &'t WriteTransaction) -> Result<Box<dyn Writer + 't>, TableError>;
}

pub(super) trait Reader: Send + Sync {
    fn read(&self, key: &[u8], visit: Visit<'_>) -> redb::Result<()>;
    fn scan(&self, visit: VisitRow<'_>) -> redb::Result<()>;
}

pub(super) trait Writer {
    fn read(&self, key: &[u8], visit: Visit<'_>) -> redb::Result<()>;
    fn replace(&mut self, key: &[u8], value: Option<&[u8]>, old: Visit<'_>) -> redb::Result<()>;
}

pub(super) struct Named<K, V>(String, PhantomData<fn() -> (K, V)>);

type RawTable<K, V> = ReadOnlyTable<Raw<K>, Raw<V>>;

impl<K: redb::Key + 'static, V: Value + 'static> Named<K, V> {
    pub fn new(name: &str) -> Self {
        Self(name.to_owned(), PhantomData)
    }

    /// `None` if the table has never been written.
    pub fn open(&self, txn: &ReadTransaction) -> Result<Option<RawTable<K, V>>, TableError> {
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

    fn reader(&self, txn: &ReadTransaction) -> Result<Option<Box<dyn Reader>>, TableError> {
        Ok(self.open(txn)?.map(|table| Box::new(table) as _))
    }

    fn writer<'t>(&self, txn: &'t WriteTransaction) -> Result<Box<dyn Writer + 't>, TableError> {
        Ok(Box::new(txn.open_table(RawDefinition::<K, V>::new(&self.0))?))
    }
}

fn pass<V: Value + 'static>(found: Option<AccessGuard<'_, Raw<V>>>, visit: Visit<'_>) {
    if let Some(value) = found {
        visit(value.value());
    }
}

impl<K: redb::Key + 'static, V: Value + 'static> Reader for RawTable<K, V> {
    fn read(&self, key: &[u8], visit: Visit<'_>) -> redb::Result<()> {
        self.get(key).map(|found| pass(found, visit))
    }

    fn scan(&self, visit: VisitRow<'_>) -> redb::Result<()> {
        let mut rows = self.iter()?;
        while rows
            .next()
            .transpose()?
            .is_some_and(|(k, v)| visit(k.value(), v.value()).is_continue())
        {}
        Ok(())
    }
}

impl<K: redb::Key + 'static, V: Value + 'static> Writer for redb::Table<'_, Raw<K>, Raw<V>> {
    fn read(&self, key: &[u8], visit: Visit<'_>) -> redb::Result<()> {
        self.get(key).map(|found| pass(found, visit))
    }

    fn replace(&mut self, key: &[u8], value: Option<&[u8]>, old: Visit<'_>) -> redb::Result<()> {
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
