//! A table of the user's, with the encodings of its ids and records.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use super::Codec;
use crate::host::adapter::{
    BoxError, Host, HostResult, KeyOrder, LOG_TABLE, Purpose, RawSnapshot, check_length, contain,
};
use crate::key::{self, Encoded, Part, Schema};
use crate::{Error, ErrorKind, Key, Result};

/// A table of host `H` whose records `R` are stored under ids `P`.
///
/// Get one from the adapter (`Redb::table`, `Fjall::table`, `Lmdb::table`) or from
/// [`Table::new`]. Make it once and clone it: a [`Store`](crate::host::Store) accepts writes to an
/// indexed table only through the `Table` that its indexes were made from.
pub struct Table<H: Host, P, R>(pub(crate) Arc<Typed<H, P, R>>);

pub(crate) struct Typed<H: Host, P, R> {
    pub(crate) name: String,
    /// Of the name.
    pub(crate) checksum: u32,
    pub(crate) handle: H::Table,
    /// Whether an index may give an id back in another form.
    ids_fold: bool,
    ids: Box<dyn Codec<P>>,
    records: Box<dyn Codec<R>>,
}

impl<H: Host, P: Key, R: 'static> Table<H, P, R> {
    /// Describes the table `handle`, whose keys are encoded by `ids` and whose values by
    /// `records`. `name` tells it from the store's other tables; changing it rebuilds its indexes.
    pub fn new(name: &str, handle: H::Table, ids: impl Codec<P>, records: impl Codec<R>) -> Self {
        let (ids, records) = (Box::new(ids), Box::new(records));
        let checksum = crc32fast::hash(name.as_bytes());
        let ids_fold = Schema::of::<P, P, ()>().id.may_fold();
        Self(Arc::new(Typed { name: name.to_owned(), checksum, handle, ids_fold, ids, records }))
    }

    /// The name that the table was given.
    pub fn name(&self) -> &str {
        &self.0.name
    }
}

impl<H: Host, P: Key, R: 'static> Typed<H, P, R> {
    /// Leaves the store's key for `id` in `out`.
    #[inline]
    pub(crate) fn encode_id(&self, host: &H, id: &P, out: &mut Vec<u8>) -> Result<()> {
        self.encode_bound(id, out)?;
        let what = || format!("an id of table \"{}\"", self.name);
        check_length(out.len(), host.key_lengths(&self.handle), what)
    }

    /// The same for a bound of a range, which may be of any length.
    #[inline]
    pub(crate) fn encode_bound(&self, id: &P, out: &mut Vec<u8>) -> Result<()> {
        out.clear();
        self.coded(|| "encode an id".to_owned(), || self.ids.encode(id, out))
    }

    /// Leaves the store's value for `record` in `out`, and returns the record as it will be read
    /// back. An encoding may drop a field, or not be readable at all.
    pub(crate) fn encode_record(&self, host: &H, record: &R, out: &mut Vec<u8>) -> Result<R> {
        let what = || format!("a record of table \"{}\"", self.name);
        self.round_trip(record, out, |length| {
            check_length(length, host.value_lengths(&self.handle), what)
        })
    }

    /// The same without a store, where `check` is given the length.
    #[inline]
    pub(super) fn round_trip(
        &self,
        record: &R,
        out: &mut Vec<u8>,
        check: impl FnOnce(usize) -> Result<()>,
    ) -> Result<R> {
        out.clear();
        self.coded(|| "encode a record".to_owned(), || self.records.encode(record, out))?;
        check(out.len())?;
        let read_back = || {
            let read_back = self.records.decode(out)?;
            self.records.check_read_back(record, &read_back).map(|()| read_back)
        };
        self.coded(|| "read back the encoding of a record".to_owned(), read_back)
    }

    /// Refuses an `id` whose encoding decodes to another id, `read_back`.
    pub(crate) fn check_id(&self, id: &P, read_back: &P) -> Result<()> {
        let check = || self.ids.check_read_back(id, read_back);
        self.coded(|| "read back the encoding of an id".to_owned(), check)
    }

    #[inline]
    pub(crate) fn decode_id(&self, key: &[u8]) -> Result<P> {
        let shown = &key[..key.len().min(64)];
        self.coded(
            || format!("decode the id b\"{}\"", shown.escape_ascii()),
            || self.ids.decode(key),
        )
    }

    #[inline]
    pub(crate) fn decode_record(&self, id: &P, bytes: &[u8]) -> Result<R> {
        self.coded(|| format!("decode record {}", show_id(id)), || self.records.decode(bytes))
    }

    pub(crate) fn decode_row(&self, key: &[u8], value: &[u8]) -> Result<(P, R)> {
        let id = self.decode_id(key)?;
        self.decode_record(&id, value).map(|record| (id, record))
    }

    /// `id` as an index has it. `None` if that would lead to another row, as it may from `-0.0` or
    /// from a decimal with trailing zeros.
    #[inline]
    pub(crate) fn index_id(&self, id: &P) -> Result<Option<Encoded>> {
        let encoded = Encoded::checked(id)?;
        if !self.ids_fold {
            return Ok(Some(encoded));
        }
        let Some(folded) = key::decode::<P>(encoded.part()) else { return Ok(None) };
        let (mut own, mut other) = (Vec::new(), Vec::new());
        self.encode_bound(id, &mut own)?;
        self.encode_bound(&folded, &mut other)?;
        Ok((own == other).then_some(encoded))
    }

    /// The error for an id that has no [`index_id`](Self::index_id).
    #[cold]
    pub(crate) fn folded(&self, id: &P) -> Error {
        let message = format!(
            "an index would give this id back as {}, which is another row of table \"{}\"; \
             normalize the id",
            show_id(id),
            self.name,
        );
        Error::new(ErrorKind::Codec, message)
    }

    /// The order that the store keeps the rows in, provided that it is the order of their ids.
    pub(crate) fn order_by_id(&self, host: &H) -> Result<KeyOrder> {
        let why = match (host.key_order(&self.handle), self.ids.key_order()) {
            (KeyOrder::Unknown, _) => "its adapter names no order for it",
            (_, KeyOrder::Unknown) => "the encoding of its ids is not known to keep their order",
            (stored, encoded) if stored == encoded => return Ok(stored),
            _ => "the store sorts its keys in another way than its ids are encoded for",
        };
        Err(self.unordered(why))
    }

    #[cold]
    pub(crate) fn unordered(&self, why: &str) -> Error {
        let message = format!(
            "table \"{}\" cannot be read in order of id: {why}; use `ReadView::scan`, or an index",
            self.name
        );
        Error::new(ErrorKind::InvalidInput, message)
    }

    /// The error for an entry whose record is not there.
    #[cold]
    pub(crate) fn dangling(&self, id: &P) -> Error {
        Error::damaged(format!(
            "an index points at record {}, which table \"{}\" does not have; if it was deleted \
             behind the index's back, call `Store::repair`",
            show_id(id),
            self.name,
        ))
    }

    /// Reads a record. `key` is scratch space.
    #[inline]
    pub(crate) fn get(
        &self,
        host: &H,
        snapshot: &H::Snapshot,
        id: &P,
        key: &mut Vec<u8>,
    ) -> Result<Option<R>> {
        self.encode_id(host, id, key)?;
        let found = host.get(snapshot, &self.handle, key, |bytes| self.decode_record(id, bytes));
        found.or_cannot::<H>("read a record")?.transpose()
    }

    /// Runs a codec. Its error or panic reads "cannot `action` of table ...".
    #[inline]
    fn coded<T>(
        &self,
        action: impl FnOnce() -> String,
        codec: impl FnOnce() -> Result<T, BoxError>,
    ) -> Result<T> {
        match contain(codec) {
            Ok(Ok(coded)) => Ok(coded),
            Ok(Err(cause)) | Err(cause) => Err(self.codec_error(&action(), cause)),
        }
    }

    #[cold]
    fn codec_error(&self, action: &str, cause: BoxError) -> Error {
        let message = format!("cannot {action} of table \"{}\"", self.name);
        Error::caused(ErrorKind::Codec, message, cause)
    }
}

/// A row of a table, with its id encoded as in an index.
pub(crate) enum Decoded<'a> {
    Record(Part<'a>, &'a dyn Any),
    /// Why it cannot be read, and its id if that much can. This is not the store's failure, and some
    /// callers go on after it.
    Unreadable(Option<Part<'a>>, Error),
}

/// A table whose types are out of sight, so that one store can hold several.
pub(crate) trait RawTable: Send + Sync {
    fn name(&self) -> &str;

    /// Decodes and visits each row.
    fn scan(
        &self,
        snapshot: &dyn RawSnapshot,
        purpose: Purpose,
        visit: &mut dyn FnMut(Decoded<'_>) -> Result<()>,
    ) -> Result<()>;
}

impl<H: Host, P: Key, R: 'static> RawTable for Typed<H, P, R> {
    fn name(&self) -> &str {
        &self.name
    }

    fn scan(
        &self,
        snapshot: &dyn RawSnapshot,
        purpose: Purpose,
        visit: &mut dyn FnMut(Decoded<'_>) -> Result<()>,
    ) -> Result<()> {
        snapshot.scan(&self.handle, purpose, &mut |key, value| {
            let both = |id: P| Ok((self.index_id(&id)?.ok_or_else(|| self.folded(&id))?, id));
            match self.decode_id(key).and_then(both) {
                Ok((encoded, id)) => match self.decode_record(&id, value) {
                    Ok(record) => visit(Decoded::Record(encoded.part(), &record)),
                    Err(error) => visit(Decoded::Unreadable(Some(encoded.part()), error)),
                },
                Err(error) => visit(Decoded::Unreadable(None, error)),
            }?;
            Ok(true)
        })
    }
}

/// Refuses a table of the user's that would be the change log.
#[inline]
pub(crate) fn check_table_name(name: &str) -> Result<()> {
    if name != LOG_TABLE {
        return Ok(());
    }
    Err(Error::new(ErrorKind::InvalidInput, format!("table \"{name}\" is the change log")))
}

/// An id as it appears in messages.
#[cold]
pub(crate) fn show_id<P: Key>(id: &P) -> String {
    let show = |id: Encoded| Schema::of::<P, P, ()>().id.show(id.part());
    Encoded::checked(id).map_or_else(|_| "with an oversized id".to_owned(), show)
}

impl<H: Host, P, R> Clone for Table<H, P, R> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<H: Host, P, R> fmt::Debug for Table<H, P, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Table").field(&self.0.name).finish()
    }
}
