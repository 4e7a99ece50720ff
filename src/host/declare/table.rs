//! A table of the user's, with the encodings of its ids and records.

use std::any::Any;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::Codec;
use crate::host::adapter::{BoxError, Host, HostResult, check_length};
use crate::key::{self, Encoded, Part, Schema};
use crate::{Error, ErrorKind, Key, Result};

/// A table of host `H` whose records `R` are stored under ids `P`.
///
/// Get one from the adapter (`Redb::table`, `Fjall::table`, `Lmdb::table`) or from
/// [`Table::new`]. Make it once and clone it: a [`Store`](crate::host::Store) accepts writes to an
/// indexed table only through the `Table` that its indexes were made from.
pub struct Table<H: Host, P, R>(pub(crate) Arc<Typed<H, P, R>>);

pub(crate) struct Typed<H: Host, P, R> {
    pub name: String,
    pub handle: H::Table,
    ids: Box<dyn Codec<P>>,
    records: Box<dyn Codec<R>>,
}

impl<H: Host, P: Key, R: 'static> Table<H, P, R> {
    /// Describes the table `handle`, whose keys are encoded by `ids` and whose values by
    /// `records`. `name` tells it from the store's other tables; changing it rebuilds its indexes.
    pub fn new(name: &str, handle: H::Table, ids: impl Codec<P>, records: impl Codec<R>) -> Self {
        let (ids, records) = (Box::new(ids), Box::new(records));
        Self(Arc::new(Typed { name: name.to_owned(), handle, ids, records }))
    }

    /// The name that the table was given.
    pub fn name(&self) -> &str {
        &self.0.name
    }
}

impl<H: Host, P: Key, R: 'static> Typed<H, P, R> {
    /// Leaves the store's key for `id` in `out`.
    #[inline]
    pub fn encode_id(&self, host: &H, id: &P, out: &mut Vec<u8>) -> Result<()> {
        out.clear();
        self.coded("encode an id", || self.ids.encode(id, out))?;
        let what = || format!("an id of table \"{}\"", self.name);
        check_length(out.len(), host.key_lengths(&self.handle), what)
    }

    /// Leaves the store's value for `record` in `out`.
    pub fn encode_record(&self, host: &H, record: &R, out: &mut Vec<u8>) -> Result<()> {
        out.clear();
        self.coded("encode a record", || self.records.encode(record, out))?;
        let what = || format!("a record of table \"{}\"", self.name);
        check_length(out.len(), host.value_lengths(&self.handle), what)
    }

    #[inline]
    pub fn decode_record(&self, id: &P, bytes: &[u8]) -> Result<R> {
        match contain(|| self.records.decode(bytes)) {
            Ok(Ok(record)) => Ok(record),
            Ok(Err(cause)) | Err(cause) => Err(self.undecodable(id, cause)),
        }
    }

    #[cold]
    fn undecodable(&self, id: &P, cause: BoxError) -> Error {
        self.codec_error(&format!("decode record {}", show_id(id)), cause)
    }

    /// Reads a record. `key` is scratch space.
    #[inline]
    pub fn get(
        &self,
        host: &H,
        snapshot: &H::Snapshot,
        id: &P,
        key: &mut Vec<u8>,
    ) -> Result<Option<R>> {
        self.encode_id(host, id, key)?;
        let found = host.get(snapshot, &self.handle, key, |bytes| self.decode_record(id, bytes));
        found.or_cannot("read a record")?.transpose()
    }

    #[inline]
    fn coded<T>(&self, action: &str, codec: impl FnOnce() -> Result<T, BoxError>) -> Result<T> {
        contain(codec).and_then(|coded| coded).map_err(|cause| self.codec_error(action, cause))
    }

    #[cold]
    fn codec_error(&self, action: &str, cause: BoxError) -> Error {
        let message = format!("cannot {action} of table \"{}\"", self.name);
        Error::caused(ErrorKind::Codec, message, cause)
    }
}

/// Receives an id, encoded as in an index, and its record.
pub(crate) type Visit<'a> = &'a mut dyn FnMut(Part<'_>, &dyn Any) -> Result<()>;

/// A table whose types are out of sight, so that one store can hold several.
pub(crate) trait AnyTable<H: Host>: Send + Sync {
    fn name(&self) -> &str;

    fn handle(&self) -> &H::Table;

    /// Decodes a row of the table.
    fn visit_row(&self, key: &[u8], value: &[u8], visit: Visit<'_>) -> Result<()>;

    /// Visits the record that an index entry points at, if there is one.
    fn visit_id(&self, host: &H, at: &H::Snapshot, id: Part<'_>, visit: Visit<'_>) -> Result<()>;
}

impl<H: Host, P: Key, R: 'static> AnyTable<H> for Typed<H, P, R> {
    fn name(&self) -> &str {
        &self.name
    }

    fn handle(&self) -> &H::Table {
        &self.handle
    }

    fn visit_row(&self, key: &[u8], value: &[u8], visit: Visit<'_>) -> Result<()> {
        let id = self.coded("decode an id", || self.ids.decode(key))?;
        visit(Encoded::checked(&id)?.part(), &self.decode_record(&id, value)?)
    }

    fn visit_id(&self, host: &H, at: &H::Snapshot, id: Part<'_>, visit: Visit<'_>) -> Result<()> {
        let typed = key::decode::<P>(id).ok_or_else(|| Error::damaged("an id does not decode"))?;
        self.get(host, at, &typed, &mut Vec::new())?.map_or(Ok(()), |record| visit(id, &record))
    }
}

/// An id as it appears in messages.
#[cold]
pub(crate) fn show_id<P: Key>(id: &P) -> String {
    let show = |id: Encoded| Schema::of::<P, P, ()>().id.show(id.part());
    Encoded::checked(id).map_or_else(|_| "with an oversized id".to_owned(), show)
}

/// Runs code that is not ours and returns its panic as an error. Unwinding through an open
/// transaction would poison fjall's writer lock for good.
#[inline]
pub(crate) fn contain<T>(foreign: impl FnOnce() -> T) -> Result<T, BoxError> {
    catch_unwind(AssertUnwindSafe(foreign)).map_err(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or_else(|| payload.downcast_ref::<&str>().copied());
        format!("panicked: {}", text.unwrap_or("no message")).into()
    })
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
