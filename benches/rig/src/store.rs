//! What an index has to do to be compared, whoever makes it.

use std::path::Path;

use anyhow::{Result, bail};
use tempfile::TempDir;

use crate::data::Row;
use crate::key::BenchKey;
use crate::race::{Lane, agree, settle};
use crate::who::Who;

/// One read. Ranges include their start and exclude their end.
#[derive(Clone, Debug)]
pub enum Query<K = u64> {
    /// The id and value of the first entry at or after the key.
    Seek(K),
    /// Those of this many entries from the key on, through an iterator.
    Scan(K, usize),
    /// The same through a callback, for a contender that has one.
    Visit(K, usize),
    /// How many entries the range holds.
    Count(K, K),
    /// The range's first entry with the smallest value.
    Min(K, K),
    /// The first entry from the key on whose value is below the bound.
    Below(K, i64),
}

/// One write.
#[derive(Clone, Debug)]
pub enum Change<K = u64> {
    Insert(Row<K>),
    Remove(K, u64),
}

/// Adds an entry to the digest of an answer, which starts at zero. It is cheap, so as not to hide a fast scan.
#[inline]
pub fn absorb(digest: u64, (id, value): (u64, i64)) -> u64 {
    digest.rotate_left(7).wrapping_add((id << 21 | 1) ^ value as u64)
}

/// The digest of an answer of at most one entry.
#[inline]
pub fn single(entry: Option<(u64, i64)>) -> u64 {
    entry.map_or(0, |entry| absorb(0, entry))
}

/// The checksum of a run of queries: the sum of their answers' digests, so that runs can be split and added.
#[inline]
pub fn checksum<Q>(queries: &[Q], mut answer: impl FnMut(&Q) -> Result<u64>) -> Result<u64> {
    queries.iter().try_fold(0, |sum: u64, query| Ok(sum.wrapping_add(answer(query)?)))
}

impl<K> Query<K> {
    /// Where the query starts, and where it must stop.
    #[inline]
    pub fn bounds(&self) -> (&K, Option<&K>) {
        match self {
            Self::Seek(from)
            | Self::Scan(from, _)
            | Self::Visit(from, _)
            | Self::Below(from, _) => (from, None),
            Self::Count(from, to) | Self::Min(from, to) => (from, Some(to)),
        }
    }

    /// Answers by walking the items within [`Self::bounds`]. `read` gets an item's id and value, only when needed.
    #[inline]
    pub fn walk<T, E>(
        &self,
        mut items: impl Iterator<Item = Result<T, E>>,
        read: impl Fn(T) -> Result<(u64, i64), E>,
    ) -> Result<u64, E> {
        match *self {
            Self::Seek(_) => Ok(single(items.next().map(|item| read(item?)).transpose()?)),
            Self::Scan(_, len) | Self::Visit(_, len) => {
                items.take(len).try_fold(0, |digest, item| Ok(absorb(digest, read(item?)?)))
            }
            Self::Count(..) => items.try_fold(0, |count, item| item.map(|_| count + 1)),
            Self::Min(..) => {
                let mut least: Option<(u64, i64)> = None;
                for item in items {
                    let entry = read(item?)?;
                    if least.is_none_or(|least| entry.1 < least.1) {
                        least = Some(entry);
                    }
                }
                Ok(single(least))
            }
            Self::Below(_, bound) => {
                for item in items {
                    let entry = read(item?)?;
                    if entry.1 < bound {
                        return Ok(single(Some(entry)));
                    }
                }
                Ok(0)
            }
        }
    }
}

/// An index of `(key, id) -> value`. The defaults suit one that is only read and has no background work.
pub trait Store<K = u64>: Sync {
    /// Answers the queries in one read transaction, and returns their [`checksum`].
    fn read(&self, queries: &[Query<K>]) -> Result<u64>;

    /// Applies the changes atomically, without waiting for the disk.
    fn write(&self, _changes: &[Change<K>]) -> Result<()> {
        bail!("this contender is read-only")
    }

    /// Makes all earlier writes durable.
    fn sync(&self) -> Result<()> {
        Ok(())
    }

    /// Merges everything into one run, if the store has runs.
    fn compact(&self) -> Result<()> {
        Ok(())
    }

    /// Whether a background thread has work.
    fn is_busy(&self) -> bool {
        false
    }

    /// The store's inner state, if that bears on its times.
    fn shape(&self) -> Option<String> {
        None
    }
}

/// A store with its name and its files.
pub struct Contender<K = u64> {
    pub who: Who,
    pub store: Box<dyn Store<K>>,
    /// Declared after the store, so that it is deleted after the store is closed.
    pub folder: Option<TempDir>,
}

impl<K> Contender<K> {
    pub fn lane(&self) -> Lane<'_, Query<K>> {
        Lane::new(self.who.clone(), |queries| self.store.read(queries))
    }

    /// Waits for its background work to end.
    pub fn settle(&self) {
        settle(|| self.store.is_busy());
    }

    /// The bytes that the store's files occupy; `None` for one in memory.
    pub fn disk_bytes(&self) -> Result<Option<u64>> {
        self.folder.as_ref().map(|folder| occupied(folder.path())).transpose()
    }
}

fn occupied(path: &Path) -> Result<u64> {
    let metadata = path.metadata()?;
    if metadata.is_dir() {
        return path.read_dir()?.map(|entry| occupied(&entry?.path())).sum();
    }
    // Holes in a preallocated file are not held against it.
    #[cfg(unix)]
    return Ok(metadata.len().min(std::os::unix::fs::MetadataExt::blocks(&metadata) * 512));
    #[cfg(not(unix))]
    Ok(metadata.len())
}

/// Has each contender read all its entries, which fills its caches, and checks that they hold the same ones.
pub fn warm<K: BenchKey>(contenders: &[Contender<K>]) -> Result<()> {
    let everything = [Query::Scan(K::default(), usize::MAX)];
    let mut sums = Vec::new();
    for contender in contenders {
        contender.settle();
        sums.push((&contender.who, contender.store.read(&everything)?));
    }
    agree(sums)
}
