//! LMDB's databases as tables of bytes. heed does not tell how one was created, so what matters
//! about it is found out by looking.

use std::any::Any;
use std::fmt;
use std::ops::{Bound, ControlFlow};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use heed::types::Bytes;
use heed::{Comparator, Database, DefaultComparator, IntegerComparator, MdbError, RoTxn, RwTxn};

use super::lmdb_names::{Names, describes_database};
use super::lmdb_order::sorts_from_first_byte;
use crate::host::adapter::{BoxError, KeyBounds, KeyOrder, LOG_TABLE, VisitRow};

type Raw<C> = Database<'static, Bytes, Bytes, C>;
type Found<'t> = heed::Result<Option<(&'t [u8], &'t [u8])>>;
/// The bounds of a scan, and whether it goes backwards.
pub(super) type Range<'a> = (KeyBounds<'a>, bool);

const MISSORTED: &str = "the database's flag `REVERSE_KEY` or `INTEGER_KEY` does not match its comparator, so \
                         it cannot be read in order of id; use `ReadView::scan`, or an index";

/// A database of the environment, for [`Table::new`](crate::host::Table::new). One with `DUP_SORT`
/// gives an error as soon as it has a row.
pub struct LmdbTable {
    raw: Box<dyn RawDatabase>,
    sorting: Sorting,
    /// Whether it is known to keep one value for a key.
    vetted: AtomicBool,
    /// Whether its flags make it sort otherwise than its comparator says, once that is known.
    missorted: OnceLock<bool>,
}

enum Sorting {
    Bytes(Raw<DefaultComparator>),
    Integers(Raw<IntegerComparator>),
    /// By a comparator of the application's, which may take different bytes as equal. With
    /// whether it is the unnamed database, once that is known.
    Custom(OnceLock<bool>),
}

/// A database of bytes, whatever its comparator.
trait RawDatabase: Send + Sync {
    fn get<'t>(&self, txn: &'t RoTxn<'_>, key: &[u8]) -> heed::Result<Option<&'t [u8]>>;
    fn first<'t>(&self, txn: &'t RoTxn<'_>) -> Found<'t>;
    fn at_or_after<'t>(&self, txn: &'t RoTxn<'_>, key: &[u8]) -> Found<'t>;
    fn last_duplicate(&self, txn: &RoTxn<'_>, key: &[u8]) -> heed::Result<()>;
    fn scan(&self, txn: &RoTxn<'_>, visit: VisitRow<'_>) -> heed::Result<()>;
    fn len(&self, txn: &RoTxn<'_>) -> heed::Result<u64>;
    fn set(&self, txn: &mut RwTxn<'_>, key: &[u8], value: Option<&[u8]>) -> heed::Result<bool>;
    fn clear(&self, txn: &mut RwTxn<'_>) -> heed::Result<()>;
}

impl<C: Send + Sync> RawDatabase for Raw<C> {
    fn get<'t>(&self, txn: &'t RoTxn<'_>, key: &[u8]) -> heed::Result<Option<&'t [u8]>> {
        self.get(txn, key)
    }

    fn first<'t>(&self, txn: &'t RoTxn<'_>) -> Found<'t> {
        self.first(txn)
    }

    fn at_or_after<'t>(&self, txn: &'t RoTxn<'_>, key: &[u8]) -> Found<'t> {
        self.get_greater_than_or_equal_to(txn, key)
    }

    fn last_duplicate(&self, txn: &RoTxn<'_>, key: &[u8]) -> heed::Result<()> {
        self.get_duplicates(txn, key)?.and_then(Iterator::last).transpose().map(drop)
    }

    fn scan(&self, txn: &RoTxn<'_>, visit: VisitRow<'_>) -> heed::Result<()> {
        visit_each(self.iter(txn)?, visit)
    }

    fn len(&self, txn: &RoTxn<'_>) -> heed::Result<u64> {
        self.len(txn)
    }

    fn set(&self, txn: &mut RwTxn<'_>, key: &[u8], value: Option<&[u8]>) -> heed::Result<bool> {
        match value {
            Some(value) => self.put(txn, key, value).map(|()| true),
            None => self.delete(txn, key),
        }
    }

    fn clear(&self, txn: &mut RwTxn<'_>) -> heed::Result<()> {
        self.clear(txn)
    }
}

fn visit_each<'t>(
    mut rows: impl Iterator<Item = heed::Result<(&'t [u8], &'t [u8])>>,
    visit: VisitRow<'_>,
) -> heed::Result<()> {
    while rows.next().transpose()?.is_some_and(|(key, value)| visit(key, value).is_continue()) {}
    Ok(())
}

fn visit_range<C: Comparator>(
    raw: &Raw<C>,
    txn: &RoTxn<'_>,
    (bounds, reverse): Range<'_>,
    visit: VisitRow<'_>,
) -> heed::Result<()> {
    if reverse {
        visit_each(raw.rev_range(txn, &bounds)?, visit)
    } else {
        visit_each(raw.range(txn, &bounds)?, visit)
    }
}

impl<KC, DC, C: Send + Sync + 'static> From<Database<'static, KC, DC, C>> for LmdbTable {
    fn from(database: Database<'static, KC, DC, C>) -> Self {
        let raw = database.remap_types::<Bytes, Bytes>();
        let any = &raw as &dyn Any;
        let sorting = any.downcast_ref().copied().map(Sorting::Bytes);
        let sorting = sorting.or_else(|| any.downcast_ref().copied().map(Sorting::Integers));
        let sorting = sorting.unwrap_or(Sorting::Custom(OnceLock::new()));
        Self {
            raw: Box::new(raw),
            sorting,
            vetted: AtomicBool::new(false),
            missorted: OnceLock::new(),
        }
    }
}

/// The order of `IntegerComparator`.
pub(super) fn integer_order() -> KeyOrder {
    KeyOrder::OfType(std::any::TypeId::of::<IntegerComparator>())
}

impl LmdbTable {
    pub(super) fn order(&self) -> KeyOrder {
        match self.sorting {
            _ if self.missorted.get() == Some(&true) => KeyOrder::Unknown,
            Sorting::Bytes(_) => KeyOrder::Bytes,
            Sorting::Integers(_) => integer_order(),
            Sorting::Custom(_) => KeyOrder::Unknown,
        }
    }

    #[inline]
    pub(super) fn get<'t>(
        &self,
        txn: &'t RoTxn<'_>,
        names: &Names,
        key: &[u8],
    ) -> Result<Option<&'t [u8]>, BoxError> {
        self.vet(txn)?;
        match self.raw.get(txn, key)? {
            Some(value) if self.is_database(txn, names, key, value)? => Ok(None),
            found => Ok(found),
        }
    }

    pub(super) fn stored_key(&self, txn: &RoTxn<'_>, key: &[u8]) -> heed::Result<Option<Vec<u8>>> {
        if !matches!(self.sorting, Sorting::Custom(_)) || self.raw.get(txn, key)?.is_none() {
            return Ok(None);
        }
        let stored = self.raw.at_or_after(txn, key)?.map(|(stored, _)| stored);
        Ok(stored.filter(|stored| *stored != key).map(<[u8]>::to_vec))
    }

    /// Visits the records within `range`, or for `None` all of them, in any order.
    pub(super) fn scan(
        &self,
        txn: &RoTxn<'_>,
        names: &Names,
        range: Option<Range<'_>>,
        visit: VisitRow<'_>,
    ) -> Result<(), BoxError> {
        self.vet(txn)?;
        // A whole scan asks too, so that a caller who goes on from it is not promised an order.
        let is_missorted = self.is_missorted(txn)?;
        let mut outcome = Ok(());
        let records = &mut |key: &[u8], value: &[u8]| match self.is_database(txn, names, key, value)
        {
            Ok(false) => visit(key, value),
            Ok(true) => ControlFlow::Continue(()),
            Err(error) => {
                outcome = Err(error.into());
                ControlFlow::Break(())
            }
        };
        match (&self.sorting, range) {
            (_, None) => self.raw.scan(txn, records)?,
            _ if is_missorted => return Err(MISSORTED.into()),
            (Sorting::Bytes(raw), Some(range)) => visit_range(raw, txn, range, records)?,
            (Sorting::Integers(raw), Some(range)) => visit_range(raw, txn, range, records)?,
            (Sorting::Custom(_), _) => {
                return Err("the order of a custom comparator is unknown".into());
            }
        }
        outcome
    }

    fn is_missorted(&self, txn: &RoTxn<'_>) -> heed::Result<bool> {
        if let Some(&known) = self.missorted.get() {
            return Ok(known);
        }
        let (found, expected) = match &self.sorting {
            Sorting::Bytes(raw) => (sorts_from_first_byte(raw, txn)?, true),
            Sorting::Integers(raw) => {
                (sorts_from_first_byte(raw, txn)?, cfg!(target_endian = "big"))
            }
            Sorting::Custom(_) => return Ok(false),
        };
        Ok(found.is_some_and(|found| *self.missorted.get_or_init(|| found != expected)))
    }

    /// Returns whether that changed anything.
    pub(super) fn set(
        &self,
        txn: &mut RwTxn<'_>,
        names: &Names,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<bool, BoxError> {
        self.vet(txn)?;
        if value.is_some_and(describes_database) && self.is_unnamed(txn)? {
            // If LMDB cannot be asked about this key, reads would take the record for a database.
            names.contains(key)?;
        }
        let changed = self.raw.set(txn, key, value)?;
        self.vet(txn).map(|()| changed)
    }

    pub(super) fn len(&self, txn: &RoTxn<'_>, names: &Names) -> Result<u64, BoxError> {
        self.vet(txn)?;
        if !self.is_unnamed(txn)? {
            return Ok(self.raw.len(txn)?);
        }
        let mut rows = 0;
        self.scan(txn, names, None, &mut |_, _| {
            rows += 1;
            ControlFlow::Continue(())
        })?;
        Ok(rows)
    }

    pub(super) fn clear(&self, txn: &mut RwTxn<'_>, names: &Names) -> Result<u64, BoxError> {
        let rows = self.len(txn, names)?;
        if rows == self.raw.len(txn)? {
            return Ok(self.raw.clear(txn).map(|()| rows)?);
        }
        // Emptying the unnamed database would take every other with it.
        let mut keys = Vec::new();
        self.scan(txn, names, None, &mut |key, _| {
            keys.push(key.to_vec());
            ControlFlow::Continue(())
        })?;
        keys.iter().try_for_each(|key| self.raw.set(txn, key, None).map(drop))?;
        Ok(rows)
    }

    /// A put without any check, for probing.
    pub(super) fn set_raw(
        &self,
        txn: &mut RwTxn<'_>,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> heed::Result<()> {
        self.raw.set(txn, key, value).map(drop)
    }

    /// Refuses `DUP_SORT`, which shows once there is a row: only then can LMDB be asked for the
    /// last of its duplicates, and any other database answers that this makes no sense.
    #[inline]
    fn vet(&self, txn: &RoTxn<'_>) -> Result<(), BoxError> {
        if self.vetted.load(Relaxed) {
            return Ok(());
        }
        let Some((key, _)) = self.raw.first(txn)? else { return Ok(()) };
        match self.raw.last_duplicate(txn, key) {
            Err(heed::Error::Mdb(MdbError::Incompatible)) => self.vetted.store(true, Relaxed),
            Err(error) => return Err(error.into()),
            Ok(()) => {
                let message = "the database has `DUP_SORT`, but a table keeps one record for an id";
                return Err(message.into());
            }
        }
        Ok(())
    }

    /// Whether a row is no record, but LMDB's entry for a named database. One that looks like it is
    /// taken for one if LMDB cannot be asked, since that is by far the likelier.
    #[inline]
    fn is_database(
        &self,
        txn: &RoTxn<'_>,
        names: &Names,
        key: &[u8],
        value: &[u8],
    ) -> heed::Result<bool> {
        Ok(describes_database(value)
            && self.is_unnamed(txn)?
            && names.contains(key).unwrap_or(true))
    }

    /// Whether this is the database that holds the named ones, which shows in its having the change
    /// log's. That name is looked up only where a key of its length can do no harm.
    #[cold]
    fn is_unnamed(&self, txn: &RoTxn<'_>) -> heed::Result<bool> {
        let name = LOG_TABLE.as_bytes();
        let raw = match &self.sorting {
            Sorting::Bytes(raw) => raw,
            Sorting::Integers(_) => return Ok(false),
            // A comparator may panic on a key of another form, which aborts the process. A scan
            // compares nothing, and the log is made before any table is read.
            Sorting::Custom(is_unnamed) => {
                if let Some(&known) = is_unnamed.get() {
                    return Ok(known);
                }
                let mut found = false;
                self.raw.scan(txn, &mut |key, value| {
                    found = key == name && describes_database(value);
                    if found { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
                })?;
                return Ok(*is_unnamed.get_or_init(|| found));
            }
        };
        // Under the flag `INTEGER_KEY`, all keys have one of these lengths. Otherwise the name
        // sorts right after its own start, or under `REVERSE_KEY` after its own end.
        if let Some(length @ (4 | 8)) = raw.first(txn)?.map(|(key, _)| key.len()) {
            let precedes_other_length = |part: &[u8]| -> heed::Result<bool> {
                let mut rows = raw.range(txn, &(Bound::Included(part), Bound::Unbounded))?;
                let next = rows.find(|row| !matches!(row, Ok((key, _)) if *key == part));
                Ok(next.transpose()?.is_some_and(|(key, _)| key.len() != length))
            };
            if !precedes_other_length(&name[..length])?
                && !precedes_other_length(&name[name.len() - length..])?
            {
                return Ok(false);
            }
        }
        Ok(raw.get(txn, name)?.is_some_and(describes_database))
    }
}

impl fmt::Debug for LmdbTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LmdbTable").finish_non_exhaustive()
    }
}
