//! A snapshot that keeps its database open, and walking a column family.

use std::fmt;
use std::ops::{Bound, ControlFlow};
use std::sync::Arc;

use fusion_index::host::{BoxError, KeyBounds};
use rocksdb::{ReadOptions, SnapshotWithThreadMode};

use crate::host::not_open;
use crate::{Database, Family};

#[ouroboros::self_referencing]
struct Held<D: Database> {
    db: Arc<D>,
    #[borrows(db)]
    #[covariant]
    snapshot: SnapshotWithThreadMode<'this, D>,
}

/// The snapshot behind a read view.
pub struct RocksSnapshot<D: Database> {
    /// Made once, since the crate's own reads of a snapshot allocate these each time.
    pub(crate) options: ReadOptions,
    held: Held<D>,
}

impl<D: Database> RocksSnapshot<D> {
    pub(crate) fn take(db: &Arc<D>) -> Self {
        let held = Held::new(Arc::clone(db), |db| SnapshotWithThreadMode::new(&**db));
        let mut options = ReadOptions::default();
        options.set_snapshot(held.borrow_snapshot());
        Self { options, held }
    }

    /// RocksDB's own snapshot, for reading any family as of the same commit.
    pub fn snapshot(&self) -> &SnapshotWithThreadMode<'_, D> {
        self.held.borrow_snapshot()
    }
}

impl<D: Database> fmt::Debug for RocksSnapshot<D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RocksSnapshot").finish_non_exhaustive()
    }
}

/// Visits the rows within `bounds`, at `snapshot` or else as last committed. Only a family in the
/// order of bytes may be given bounds.
pub(crate) fn walk<D: Database>(
    db: &D,
    snapshot: Option<&RocksSnapshot<D>>,
    family: &Family,
    bounds: KeyBounds<'_>,
    reverse: bool,
    mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
) -> Result<(), BoxError> {
    let mut options = ReadOptions::default();
    // Under a prefix extractor, an iterator may otherwise skip the keys of other prefixes.
    options.set_total_order_seek(true);
    if let Some(snapshot) = snapshot {
        options.set_snapshot(snapshot.snapshot());
    }
    // RocksDB's lower bound is inclusive and its upper bound is not.
    let next_after = |key: &[u8]| [key, &[0]].concat();
    match bounds.0 {
        Bound::Included(key) => options.set_iterate_lower_bound(key),
        Bound::Excluded(key) => options.set_iterate_lower_bound(next_after(key)),
        Bound::Unbounded => {}
    }
    match bounds.1 {
        Bound::Included(key) => options.set_iterate_upper_bound(next_after(key)),
        Bound::Excluded(key) => options.set_iterate_upper_bound(key),
        Bound::Unbounded => {}
    }

    let mut cursor = db.cursor(&family.name, options).ok_or_else(|| not_open(&family.name))?;
    if reverse {
        cursor.seek_to_last()
    } else {
        cursor.seek_to_first()
    }
    while let Some((key, value)) = cursor.item() {
        if visit(key, value).is_break() {
            break;
        }
        if reverse { cursor.prev() } else { cursor.next() }
    }
    // An iterator that fails looks like one at its end.
    Ok(cursor.status()?)
}
