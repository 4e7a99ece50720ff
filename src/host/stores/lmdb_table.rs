//! LMDB's databases as tables of bytes. heed does not tell how one was created, so what matters
//! about it is found out by looking.

use std::any::Any;
use std::fmt;
use std::ops::{Bound, ControlFlow};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use heed::types::Bytes;
use heed::{Comparator, Database, DefaultComparator, IntegerComparator, MdbError, RoTxn, RwTxn};

use crate::host::adapter::{BoxError, KeyBounds, KeyOrder, LOG_TABLE, VisitRow};

type Raw<C> = Database<'static, Bytes, Bytes, C>;
type Found<'t> = heed::Result<Option<(&'t [u8], &'t [u8])>>;

/// A database of the environment, for [`Table::new`](crate::host::Table::new). One with `DUP_SORT`
/// gives an error as soon as it has a row.
pub struct LmdbTable {
    raw: Box<dyn RawDatabase>,
    sorting: Sorting,
    /// Whether it is known to keep one value for a key.
    vetted: AtomicBool,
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
    (bounds, reverse): (KeyBounds<'_>, bool),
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
        Self { raw: Box::new(raw), sorting, vetted: AtomicBool::new(false) }
    }
}

/// The order of `IntegerComparator`.
pub(super) fn integer_order() -> KeyOrder {
    KeyOrder::OfType(std::any::TypeId::of::<IntegerComparator>())
}

impl LmdbTable {
    pub(super) fn order(&self) -> KeyOrder {
        match self.sorting {
            Sorting::Bytes(_) => KeyOrder::Bytes,
            Sorting::Integers(_) => integer_order(),
            Sorting::Custom(_) => KeyOrder::Unknown,
        }
    }

    #[inline]
    pub(super) fn get<'t>(
        &self,
        txn: &'t RoTxn<'_>,
        key: &[u8],
    ) -> Result<Option<&'t [u8]>, BoxError> {
        self.vet(txn)?;
        match self.raw.get(txn, key)? {
            Some(value) if self.is_database(txn, value)? => Ok(None),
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

    pub(super) fn scan(
        &self,
        txn: &RoTxn<'_>,
        range: (KeyBounds<'_>, bool),
        visit: VisitRow<'_>,
    ) -> Result<(), BoxError> {
        self.vet(txn)?;
        let mut outcome = Ok(());
        let records = &mut |key: &[u8], value: &[u8]| match self.is_database(txn, value) {
            Ok(false) => visit(key, value),
            Ok(true) => ControlFlow::Continue(()),
            Err(error) => {
                outcome = Err(error.into());
                ControlFlow::Break(())
            }
        };
        match &self.sorting {
            Sorting::Bytes(raw) => visit_range(raw, txn, range, records)?,
            Sorting::Integers(raw) => visit_range(raw, txn, range, records)?,
            Sorting::Custom(_) if range == EVERYTHING => self.raw.scan(txn, records)?,
            Sorting::Custom(_) => return Err("the order of a custom comparator is unknown".into()),
        }
        outcome
    }

    /// Returns whether that changed anything.
    pub(super) fn set(
        &self,
        txn: &mut RwTxn<'_>,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<bool, BoxError> {
        self.vet(txn)?;
        let changed = self.raw.set(txn, key, value)?;
        self.vet(txn).map(|()| changed)
    }

    pub(super) fn len(&self, txn: &RoTxn<'_>) -> Result<u64, BoxError> {
        self.vet(txn)?;
        if !self.is_unnamed(txn)? {
            return Ok(self.raw.len(txn)?);
        }
        let mut rows = 0;
        self.scan(txn, EVERYTHING, &mut |_, _| {
            rows += 1;
            ControlFlow::Continue(())
        })?;
        Ok(rows)
    }

    pub(super) fn clear(&self, txn: &mut RwTxn<'_>) -> Result<u64, BoxError> {
        let rows = self.len(txn)?;
        if rows == self.raw.len(txn)? {
            return Ok(self.raw.clear(txn).map(|()| rows)?);
        }
        // Emptying the unnamed database would take every other with it.
        let mut keys = Vec::new();
        self.scan(txn, EVERYTHING, &mut |key, _| {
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

    /// Whether `value` is no record, but LMDB's entry for a named database.
    #[inline]
    fn is_database(&self, txn: &RoTxn<'_>, value: &[u8]) -> heed::Result<bool> {
        Ok(describes_database(value) && self.is_unnamed(txn)?)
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
        // Under the flag `INTEGER_KEY`, all keys have one of these lengths.
        if let Some(length @ (4 | 8)) = raw.first(txn)?.map(|(key, _)| key.len()) {
            let next = raw.get_greater_than(txn, &name[..length])?;
            if next.is_none_or(|(key, _)| key.len() == length) {
                return Ok(false);
            }
        }
        Ok(raw.get(txn, name)?.is_some_and(describes_database))
    }
}

pub(super) const EVERYTHING: (KeyBounds<'static>, bool) =
    ((Bound::Unbounded, Bound::Unbounded), false);

/// Whether `value` has the form of an `MDB_db`: padding, flags and depth in one word, the numbers of
/// branch, leaf and overflow pages, the number of entries, and the root page.
#[inline]
fn describes_database(value: &[u8]) -> bool {
    let (&[head, branches, leaves, _, entries, root], []) = value.as_chunks::<8>() else {
        return false;
    };
    let [branches, leaves, entries, root] =
        [branches, leaves, entries, root].map(u64::from_ne_bytes);
    let [flags, depth] = [[head[4], head[5]], [head[6], head[7]]].map(u16::from_ne_bytes);
    let is_tree = match depth {
        0 => (branches, leaves, entries, root) == (0, 0, 0, u64::MAX),
        1..=32 => (depth == 1 || branches > 0) && leaves > 0 && entries > 0 && root < 1 << 48,
        _ => false,
    };
    flags < 0x80 && is_tree
}

impl fmt::Debug for LmdbTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LmdbTable").finish_non_exhaustive()
    }
}
