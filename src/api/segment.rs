//! Segments on their own, for storage engines that keep one beside each of their tables.

use std::fmt;
use std::io::Write;
use std::marker::PhantomData;
use std::ops::RangeBounds;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::{Entries, Entry, Found, IndexReader, RangeCursor, Snapshot, Types};
use crate::error::{Error, Result};
use crate::fusion::{Cpu, Kernel};
use crate::index::Inputs;
use crate::index::View;
use crate::index::{Member, Version};
use crate::key::{Encoded, Key, Lookup, Schema, Shape, Value, Width, to_word};
use crate::segment::format_1::OldSegment;
use crate::segment::{Builder, FORMAT, RawSegment, Row, Run, format_of};
use crate::storage::{OsFileSystem, read_file};

/// Writes a [`Segment`] from entries in ascending order.
///
/// It buffers its own output. For the trees it keeps about 2 bytes of each entry in memory, and the
/// start of one key in 32 if keys are longer than a word.
pub struct SegmentBuilder<K, P, V, W> {
    builder: Builder<W>,
    types: Types<K, P, V>,
}

impl<K: Key, P: Key, V: Value, W: Write> SegmentBuilder<K, P, V, W> {
    /// Starts a segment at the present position of `writer`.
    pub fn new(writer: W) -> Self {
        let () = Width::<V>::FITS;
        Self { builder: Builder::new(writer, Entry::<K, P, V>::SHAPE), types: PhantomData }
    }

    /// Adds an entry.
    ///
    /// # Errors
    ///
    /// An entry that is [too large](crate::ErrorKind::TooLarge), or whose `(key, id)`
    /// [does not follow](crate::ErrorKind::InvalidInput) the one before, is left out, and the builder
    /// can go on. After a failed write it cannot.
    pub fn push(&mut self, key: &K, id: &P, value: &V) -> Result<()> {
        let (key, id) = (Encoded::checked(key)?, Encoded::checked(id)?);
        self.builder.push(Row { key: key.part(), id: id.part(), value: to_word(value) })
    }

    /// Writes the trees, flushes the writer and returns it. Syncing is up to you.
    pub fn finish(self) -> Result<W> {
        let () = Width::<V>::FITS;
        self.builder.finish(&Schema::of::<K, P, V>().to_string())
    }
}

impl<K, P, V, W> fmt::Debug for SegmentBuilder<K, P, V, W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SegmentBuilder").finish_non_exhaustive()
    }
}

/// One immutable sorted run of entries with its fusion tree and min-trees, read in place.
///
/// Opening checks only the footer and the types. The rest is checked as it is first read. A segment in
/// format 1 is converted as it opens, which reads all of it: [`merge`](Self::merge) it into a new one to
/// pay for that only once.
///
/// ```
/// use fusion_index::{Cursor, IndexReader, Segment, SegmentBuilder};
///
/// let mut builder = SegmentBuilder::new(Vec::new());
/// for (key, price) in [(10_u32, 7_i32), (20, 9), (30, 3)] {
///     builder.push(&key, &1_u64, &price)?;
/// }
/// let segment = Segment::<u32, u64, i32>::from_bytes(builder.finish()?)?;
/// assert_eq!(segment.cursor(15..)?.next_below(5)?.map(|entry| entry.key), Some(30));
/// # Ok::<(), fusion_index::Error>(())
/// ```
pub struct Segment<K, P, V = ()>(Snapshot<K, P, V>);

impl<K: Key, P: Key, V: Value> Segment<K, P, V> {
    /// Opens the segment that `bytes` holds, without copying it. Any alignment works, and 64 bytes is
    /// the fastest.
    pub fn from_bytes(bytes: impl AsRef<[u8]> + Send + 'static) -> Result<Self> {
        let () = Width::<V>::FITS;
        Self::new(Bytes::from_owner(bytes), None)
    }

    /// Maps a file that holds one segment. Nothing may modify or truncate it while it is open.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let () = Width::<V>::FITS;
        let path = path.as_ref();
        Self::new(
            read_file(&OsFileSystem, path).map_err(|error| Error::io("read", error).at(path))?,
            Some(path),
        )
    }

    /// Writes one segment with the entries of all `segments`, and returns the writer. Where several
    /// have the same key and id, the last of them wins.
    ///
    /// To leave entries out, feed a [`SegmentBuilder`] from their ranges instead.
    pub fn merge<'a, W: Write>(
        segments: impl IntoIterator<Item = &'a Self>,
        mut writer: W,
    ) -> Result<W> {
        let () = Width::<V>::FITS;
        let mut members: Vec<Member> =
            segments.into_iter().flat_map(|s| s.0.view.version().members.clone()).collect();
        members.reverse();
        let runs = standalone(members, Cpu::detect(), Entry::<K, P, V>::SHAPE);
        Inputs::of(runs).write(&Schema::of::<K, P, V>().to_string(), &mut writer)?;
        Ok(writer)
    }

    /// The same segment, searched with `kernel`.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if this CPU cannot run it.
    pub fn with_kernel(self, kernel: Kernel) -> Result<Self> {
        Ok(Self::of(Version { cpu: Cpu::new(kernel)?, ..self.0.view.version().clone() }))
    }

    /// The segment as a [`Snapshot`], for the queries beyond [`IndexReader`].
    pub fn snapshot(&self) -> Snapshot<K, P, V> {
        self.0.clone()
    }

    /// Reads and checks every byte.
    pub fn verify(&self) -> Result<()> {
        self.0.verify()
    }

    fn new(bytes: Bytes, path: Option<&Path>) -> Result<Self> {
        let schema = Schema::of::<K, P, V>();
        let (shape, types) = (schema.shape(), &schema.to_string());
        let run = Run::new(match format_of(&bytes).map_err(|error| error.at(path))? {
            FORMAT => RawSegment::open(bytes, shape, types, path)?,
            _ => OldSegment::open(&bytes, shape, types, path)?.to_temporary()?,
        });
        Ok(Self::of(standalone(
            vec![Member { run, number: Some(0) }],
            Cpu::detect(),
            schema.shape(),
        )))
    }

    fn of(version: Version) -> Self {
        Self(Snapshot::from_view(View::new(Arc::new(version))))
    }
}

fn standalone(members: Vec<Member>, cpu: Cpu, shape: Shape) -> Version {
    Version { members, cpu, shape, mark: None }
}

impl<K: Key, P: Key, V: Value> IndexReader for Segment<K, P, V> {
    type Key = K;
    type Id = P;
    type Value = V;
    type Range = Entries<K, P, V>;
    type Cursor = RangeCursor<K, P, V>;

    fn len(&self) -> u64 {
        self.0.len()
    }

    fn get(
        &self,
        key: &(impl Lookup<K> + ?Sized),
        id: &(impl Lookup<P> + ?Sized),
    ) -> Result<Option<V>> {
        self.0.get(key, id)
    }

    fn predecessor(&self, key: &(impl Lookup<K> + ?Sized)) -> Found<K, P, V> {
        self.0.predecessor(key)
    }

    fn successor(&self, key: &(impl Lookup<K> + ?Sized)) -> Found<K, P, V> {
        self.0.successor(key)
    }

    fn count(&self, range: impl RangeBounds<K>) -> Result<u64> {
        self.0.count(range)
    }

    fn nth(&self, n: u64) -> Found<K, P, V> {
        self.0.nth(n)
    }

    fn min_value(&self, range: impl RangeBounds<K>) -> Found<K, P, V> {
        self.0.min_value(range)
    }

    fn max_value(&self, range: impl RangeBounds<K>) -> Found<K, P, V> {
        self.0.max_value(range)
    }

    fn range(&self, range: impl RangeBounds<K>) -> Result<Entries<K, P, V>> {
        self.0.range(range)
    }

    fn cursor(&self, range: impl RangeBounds<K>) -> Result<RangeCursor<K, P, V>> {
        self.0.cursor(range)
    }
}

impl<K, P, V> Clone for Segment<K, P, V> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K, P, V> fmt::Debug for Segment<K, P, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Segment").field(&self.0.view.stats()).finish()
    }
}
