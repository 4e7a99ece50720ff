//! The index as its writer holds it.

use std::fmt;
use std::marker::PhantomData;
use std::path::Path;

use super::{Batch, Entry, SecondaryIndex, Snapshot, Types};
use crate::error::Result;
use crate::index::{Changes, Engine, Options, Stats};
use crate::key::{Encoded, Key, Schema, Value, Width, to_word};

/// A secondary index from keys `K` to record ids `P`, with a value `V` on each entry.
///
/// Write through [`SecondaryIndex`] and read through a [`Snapshot`]. Share it between threads by
/// reference or in an `Arc`: writers take turns, and readers never wait for them.
///
/// Writes are durable after [`flush`](SecondaryIndex::flush). Dropping the index flushes too, but only
/// [`close`](Self::close) can tell you if that failed.
///
/// ```
/// use fusion_index::{FusionIndex, IndexReader, Options, SecondaryIndex};
///
/// # let temporary = tempfile::tempdir().unwrap();
/// # let dir = temporary.path();
/// let by_city = FusionIndex::<String, u64, i32>::open(dir, Options::default())?;
/// by_city.insert("Oslo".to_owned(), 1, -4)?;
/// by_city.insert("Oslo".to_owned(), 2, -9)?;
/// by_city.insert("Rome".to_owned(), 3, 12)?;
///
/// let oslo = by_city.snapshot().with_key("Oslo")?;
/// assert_eq!(oslo.len(), 2);
/// assert_eq!(oslo.min_value(..)?.map(|entry| entry.id), Some(2));
/// by_city.close()?;
/// # Ok::<(), fusion_index::Error>(())
/// ```
pub struct FusionIndex<K, P, V = ()> {
    engine: Engine,
    types: Types<K, P, V>,
}

impl<K: Key, P: Key, V: Value> FusionIndex<K, P, V> {
    /// Opens the index in `dir` for writing, and creates it if the directory is absent or empty.
    /// To read one that another process is writing, use [`Snapshot::open`].
    ///
    /// Nothing else may modify or truncate the files while they are open, since they are memory-mapped.
    ///
    /// # Errors
    ///
    /// Refuses a directory that has [another writer](crate::ErrorKind::Locked), holds
    /// [something else](crate::ErrorKind::NotAnIndex), is [damaged](crate::ErrorKind::Damaged), or was
    /// made with [other types](crate::ErrorKind::TypeMismatch) or by a
    /// [newer release](crate::ErrorKind::NewerFormat). It deletes nothing then.
    pub fn open(dir: impl AsRef<Path>, options: Options) -> Result<Self> {
        let () = Width::<V>::FITS;
        let engine = Engine::open(dir.as_ref(), &Schema::of::<K, P, V>(), &options)?;
        Ok(Self { engine, types: PhantomData })
    }

    /// Creates an index that has no files.
    pub fn in_memory(options: Options) -> Result<Self> {
        let () = Width::<V>::FITS;
        Ok(Self {
            engine: Engine::in_memory(&Schema::of::<K, P, V>(), &options)?,
            types: PhantomData,
        })
    }

    /// Figures about the index as it is now.
    pub fn stats(&self) -> Stats {
        self.engine.stats()
    }

    /// Stops any merge, flushes and releases the directory. Snapshots and cursors stay usable.
    ///
    /// # Errors
    ///
    /// If the flush fails, or an earlier failure in the background has not been reported yet.
    pub fn close(self) -> Result<()> {
        self.engine.close()
    }
}

impl<K: Key, P: Key, V: Value> SecondaryIndex for FusionIndex<K, P, V> {
    type Key = K;
    type Id = P;
    type Value = V;
    type Snapshot = Snapshot<K, P, V>;

    fn apply(&self, batch: Batch<K, P, V>) -> Result<()> {
        let mut changes = Changes::default();
        for (key, id, value) in batch.into_operations() {
            if let Some(value) = &value {
                let (key, id) = (Encoded::storable(&key)?, Encoded::storable(&id)?);
                changes.push(key.part(), id.part(), Some(to_word(value)));
            } else if let (Ok(key), Ok(id)) = (Encoded::checked(&key), Encoded::checked(&id)) {
                // What is too large to insert is absent, and removing it is no error.
                changes.push(key.part(), id.part(), None);
            }
        }
        self.engine.apply(changes)
    }

    /// Sorts the entries through scratch files, so they need not fit in memory. Other writers may go
    /// on while they are read; the load takes effect at its end.
    fn bulk_load(&self, entries: impl IntoIterator<Item = (K, P, V)>) -> Result<()> {
        let mut loader = self.engine.loader(1);
        for (key, id, value) in entries {
            loader.push(
                Encoded::storable(&key)?.part(),
                Encoded::storable(&id)?.part(),
                to_word(&value),
            )?;
        }
        loader.finish()
    }

    fn flush(&self) -> Result<()> {
        self.engine.flush(None)
    }

    fn compact(&self) -> Result<()> {
        self.engine.compact()
    }

    fn verify(&self) -> Result<()> {
        self.engine.verify(&Entry::<K, P, V>::decodes)
    }

    fn snapshot(&self) -> Snapshot<K, P, V> {
        Snapshot::from_view(self.engine.view())
    }
}

impl<K, P, V> fmt::Debug for FusionIndex<K, P, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("FusionIndex").field(&self.engine.stats()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fusion::DETECTIONS;
    use crate::{IndexReader, Kernel};

    #[test]
    fn a_forced_kernel_is_the_only_one_that_runs() -> Result<()> {
        let dir = tempfile::tempdir().unwrap();
        let options = Options::default().kernel(Kernel::Portable).background_merges(false);
        for _twice in 0..2 {
            let index = FusionIndex::<u8, u64, u64>::open(&dir, options.clone())?;
            index.bulk_load((0..5000).map(|id| ((id % 3) as u8, id, id)))?;
            index.remove(&0, &3).and_then(|()| index.compact()).and_then(|()| index.verify())?;
            let snapshot = index.snapshot();
            let both = snapshot.slice(..2)?.select() & snapshot.slice(1..)?.select();
            assert_eq!((both.count()?, snapshot.range(..)?.count()), (1667, 4999));
        }
        assert_eq!(DETECTIONS.get(), 0);
        Ok(())
    }
}
