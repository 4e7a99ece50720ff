//! The adapter for LMDB, through heed.

use std::borrow::Borrow;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{ControlFlow, Deref, RangeInclusive};

use heed::types::Bytes;
use heed::{
    BytesDecode, BytesEncode, CommitOrAbort, Database, Env, EnvFlags, MdbError, RoIter, RoTxn,
    RwTxn, WithTls,
};

use crate::Key;
use crate::host::{BoxError, Codec, Durability, Host, Table};

/// An LMDB environment, opened with [heed](https://docs.rs/heed/0.23), as a [`Host`].
///
/// The environment needs room for one more database in `max_dbs`, and for the change log in
/// `map_size`. Unless it was opened with `read_txn_without_tls`, a thread can hold only one
/// [`ReadView`](crate::host::ReadView) at a time, and none while it opens, checks or repairs the
/// store or adds an index.
///
/// ```
/// use fusion_index::host::{Lmdb, Store, Table};
/// use heed::byteorder::BE;
/// use heed::types::{Str, U64};
///
/// fn open(
///     env: &heed::Env,
///     words: heed::Database<'static, U64<BE>, Str>,
/// ) -> fusion_index::Result<Store<Lmdb>> {
///     let words: Table<Lmdb, u64, String> = Lmdb::table("words", words);
///     let by_length = words.index("length", |word| word.len() as u64);
///     Store::builder(Lmdb::new(env.clone()), "index").index(&by_length).open()
/// }
/// ```
pub struct Lmdb<T = WithTls> {
    env: Env<T>,
}

/// A database of the environment, for [`Table::new`]. It must not have `DUP_SORT`.
pub struct LmdbTable(Box<dyn RawDatabase>);

/// A database of bytes, whatever its comparator.
trait RawDatabase: Send + Sync {
    fn get<'t>(&self, txn: &'t RoTxn<'_>, key: &[u8]) -> heed::Result<Option<&'t [u8]>>;
    fn rows<'t>(&self, txn: &'t RoTxn<'_>) -> heed::Result<RoIter<'t, Bytes, Bytes>>;
    fn set(&self, txn: &mut RwTxn<'_>, key: &[u8], value: Option<&[u8]>) -> heed::Result<()>;
}

impl<C: Send + Sync> RawDatabase for Database<'static, Bytes, Bytes, C> {
    fn get<'t>(&self, txn: &'t RoTxn<'_>, key: &[u8]) -> heed::Result<Option<&'t [u8]>> {
        self.get(txn, key)
    }

    fn rows<'t>(&self, txn: &'t RoTxn<'_>) -> heed::Result<RoIter<'t, Bytes, Bytes>> {
        self.iter(txn)
    }

    fn set(&self, txn: &mut RwTxn<'_>, key: &[u8], value: Option<&[u8]>) -> heed::Result<()> {
        match value {
            Some(value) => self.put(txn, key, value),
            None => self.delete(txn, key).map(drop),
        }
    }
}

impl<KC, DC, C: Send + Sync + 'static> From<Database<'static, KC, DC, C>> for LmdbTable {
    fn from(database: Database<'static, KC, DC, C>) -> Self {
        Self(Box::new(database.remap_types::<Bytes, Bytes>()))
    }
}

/// One of heed's codecs as one of ours.
struct Encoding<C>(PhantomData<fn() -> C>);

impl<T, C> Codec<T> for Encoding<C>
where
    C: for<'a> BytesEncode<'a> + for<'a> BytesDecode<'a, DItem: Into<T>> + 'static,
    T: for<'a> Borrow<<C as BytesEncode<'a>>::EItem>,
{
    fn encode(&self, item: &T, out: &mut Vec<u8>) -> Result<(), BoxError> {
        out.extend_from_slice(&C::bytes_encode(item.borrow())?);
        Ok(())
    }

    fn decode(&self, bytes: &[u8]) -> Result<T, BoxError> {
        C::bytes_decode(bytes).map(Into::into)
    }
}

impl<T: 'static> Lmdb<T>
where
    RoTxn<'static, T>: Deref<Target = RoTxn<'static>>,
{
    /// Wraps a clone of your environment handle.
    pub fn new(env: Env<T>) -> Self {
        Self { env }
    }

    /// Describes a database in the encodings of its own codecs. `P` and `R` are the owned forms of
    /// their items: `String` for `Str`, `Vec<u8>` for `Bytes`. For other encodings, use
    /// `Table::new(name, database.into(), ids, records)`.
    pub fn table<P, R, KC, DC, C>(
        name: &str,
        database: Database<'static, KC, DC, C>,
    ) -> Table<Self, P, R>
    where
        P: Key + for<'a> Borrow<<KC as BytesEncode<'a>>::EItem>,
        R: for<'a> Borrow<<DC as BytesEncode<'a>>::EItem> + 'static,
        KC: for<'a> BytesEncode<'a> + for<'a> BytesDecode<'a, DItem: Into<P>> + 'static,
        DC: for<'a> BytesEncode<'a> + for<'a> BytesDecode<'a, DItem: Into<R>> + 'static,
        C: Send + Sync + 'static,
    {
        Table::new(name, database.into(), Encoding::<KC>(PhantomData), Encoding::<DC>(PhantomData))
    }
}

impl<T: 'static> Host for Lmdb<T>
where
    RoTxn<'static, T>: Deref<Target = RoTxn<'static>>,
{
    type Table = LmdbTable;
    type Snapshot = RoTxn<'static, T>;
    type Transaction<'a> = RwTxn<'a>;

    fn log_table(&self, name: &'static str) -> Result<LmdbTable, BoxError> {
        let created = self.env.create_databases_and_commit(self.begin()?, |opener, txn| {
            let database = opener.create_database::<Bytes, Bytes>(txn, Some(name));
            database.map(CommitOrAbort::<_, std::convert::Infallible>::Commit)
        });
        match created {
            Ok(CommitOrAbort::Commit(database)) => Ok(database.into()),
            Err(heed::Error::Mdb(MdbError::DbsFull)) => {
                Err("the environment has no room for another database; raise `max_dbs`".into())
            }
            Err(error) => Err(error.into()),
        }
    }

    fn snapshot(&self) -> Result<Self::Snapshot, BoxError> {
        self.env.clone().static_read_txn().map_err(|error| match error {
            heed::Error::Mdb(MdbError::BadRslot) => {
                "this thread has a read transaction already; end it, or open the environment with \
                 `read_txn_without_tls`"
                    .into()
            }
            error => error.into(),
        })
    }

    fn get<U>(
        &self,
        snapshot: &Self::Snapshot,
        table: &LmdbTable,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> U,
    ) -> Result<Option<U>, BoxError> {
        Ok(table.0.get(snapshot.deref(), key)?.map(visit))
    }

    fn scan(
        &self,
        snapshot: &Self::Snapshot,
        table: &LmdbTable,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<(), BoxError> {
        let mut rows = table.0.rows(snapshot.deref())?;
        while rows.next().transpose()?.is_some_and(|(key, value)| visit(key, value).is_continue()) {
        }
        Ok(())
    }

    fn begin(&self) -> Result<RwTxn<'_>, BoxError> {
        Ok(self.env.write_txn()?)
    }

    fn read<U>(
        &self,
        txn: &mut RwTxn<'_>,
        table: &LmdbTable,
        key: &[u8],
        visit: impl FnOnce(&[u8]) -> U,
    ) -> Result<Option<U>, BoxError> {
        Ok(table.0.get(txn, key)?.map(visit))
    }

    fn write(
        &self,
        txn: &mut RwTxn<'_>,
        table: &LmdbTable,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), BoxError> {
        Ok(table.0.set(txn, key, value)?)
    }

    fn commit(&self, txn: RwTxn<'_>, durability: Durability) -> Result<(), BoxError> {
        txn.commit()?;
        // Without one of these flags, LMDB has synced every commit already.
        let lazy = EnvFlags::NO_SYNC | EnvFlags::NO_META_SYNC | EnvFlags::MAP_ASYNC;
        if durability == Durability::Synced && self.env.get_flags()? & lazy.bits() != 0 {
            self.env.force_sync()?;
        }
        Ok(())
    }

    fn key_lengths(&self, _: &LmdbTable) -> RangeInclusive<usize> {
        1..=self.env.max_key_size()
    }

    fn value_lengths(&self, _: &LmdbTable) -> RangeInclusive<usize> {
        0..=u32::MAX as usize
    }
}

impl<T> fmt::Debug for Lmdb<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Lmdb").field(&self.env).finish()
    }
}

impl fmt::Debug for LmdbTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LmdbTable").finish_non_exhaustive()
    }
}
