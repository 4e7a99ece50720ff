//! Segments on their own, for storage engines that keep one beside each of their tables.

use std::fmt;
use std::io::Write;
use std::ops::{Range, RangeBounds};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::{Entries, Entry, Found, IndexReader, RangeCursor, Snapshot};
use crate::error::{Error, ErrorKind, Result};
use crate::fusion::{Cpu, Kernel};
use crate::index::{
    Changes, Inputs, Link, Member, Options, Slot, UNDECODABLE, Version, View, get_or_try,
};
use crate::key::{Encoded, Key, Lookup, Schema, Value, Width};
use crate::memory::freeze;
use crate::segment::format_1::OldSegment;
use crate::segment::{PLAIN_FORMAT, RawSegment, Run, format_of};
use crate::storage::{OsFileSystem, read_file, replace_file};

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
pub struct Segment<K, P, V = ()> {
    /// Of one run.
    snapshot: Snapshot<K, P, V>,
    /// What a set needs to know of it, once one has asked.
    link: Arc<OnceLock<Option<Arc<Link>>>>,
}

impl<K: Key, P: Key, V: Value> Segment<K, P, V> {
    /// Opens the segment that `bytes` holds, without copying it. Any alignment works, and 64 bytes is
    /// the fastest.
    pub fn from_bytes(bytes: impl AsRef<[u8]> + Send + 'static) -> Result<Self> {
        let () = Width::<V>::FITS;
        Self::new(Bytes::from_owner(bytes), None)
    }

    /// Maps a file that holds one segment. Nothing may modify or truncate it while it is open, as
    /// `File::create` would. To replace it, use [`merge_to_file`](Self::merge_to_file).
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let () = Width::<V>::FITS;
        Self::new(map(path.as_ref())?, Some(path.as_ref()))
    }

    /// Like [`open`](Self::open), for a segment that takes the bytes `extent` of a larger file. It is
    /// fastest at a multiple of 64.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](ErrorKind::InvalidInput) if the file does not have those bytes, and
    /// [`Damaged`](ErrorKind::Damaged) if they are not exactly one segment.
    pub fn open_at(path: impl AsRef<Path>, extent: Range<u64>) -> Result<Self> {
        let () = Width::<V>::FITS;
        let (path, file) = (path.as_ref(), map(path.as_ref())?);
        if extent.start > extent.end || extent.end > file.len() as u64 {
            let message =
                format!("bytes {extent:?} are not in this file, which has {}", file.len());
            return Err(Error::new(ErrorKind::InvalidInput, message).at(path));
        }
        Self::new(file.slice(extent.start as usize..extent.end as usize), Some(path))
    }

    /// The same segment with the entries that have these keys and ids masked: no query sees them, and
    /// [`merge`](Self::merge) leaves them out. Each takes logarithmic time, and no byte changes.
    ///
    /// An older segment's entry with the same key and id shows through, so mask it there too, as
    /// [`SegmentSet::remove`](crate::SegmentSet::remove) does.
    pub fn without(&self, pairs: impl IntoIterator<Item = (K, P)>) -> Result<Self> {
        let (mut version, mut changes) = (self.snapshot.view.version().clone(), Changes::default());
        for (key, id) in pairs {
            // What is too large to store is absent.
            if let (Ok(key), Ok(id)) = (Encoded::checked(&key), Encoded::checked(&id)) {
                changes.push(key.part(), id.part(), None);
            }
        }
        version.delete(&changes).map(|_| Self::of(version))
    }

    /// Like [`without`](Self::without), for the entries that `keep` refuses. This reads them all, so it
    /// serves where only the ids of the deleted records are known.
    pub fn retain(&self, mut keep: impl FnMut(&Entry<K, P, V>) -> bool) -> Result<Self> {
        let view = &self.snapshot.view;
        let mut version = view.version().clone();
        view.for_each(Entry::<K, P, V>::SHAPE, |raw, spot| {
            let entry = Entry::decode(raw).ok_or_else(|| view.damaged(spot, UNDECODABLE))?;
            if !keep(&entry) {
                version.delete_at(spot)?;
            }
            Ok(())
        })?;
        Ok(Self::of(version))
    }

    /// Which entries are masked, as bytes for [`with_mask`](Self::with_mask) after a restart. Both calls
    /// take time by the size of those bytes, and read none of the segment's.
    pub fn mask(&self) -> Result<Vec<u8>> {
        self.run().mask()
    }

    /// The same segment with just the entries masked that a stored [`mask`](Self::mask) names.
    ///
    /// # Errors
    ///
    /// [`Damaged`](ErrorKind::Damaged) if the mask is cut short or altered, or is that of another segment.
    pub fn with_mask(&self, mask: &[u8]) -> Result<Self> {
        self.run().with_mask(mask).map(Self::of_run)
    }

    /// Writes one segment with the entries of all `segments`, and returns the writer. Where several
    /// have the same key and id, the last of them wins.
    pub fn merge<'a, W: Write>(
        segments: impl IntoIterator<Item = &'a Self>,
        mut writer: W,
    ) -> Result<W> {
        let () = Width::<V>::FITS;
        let runs = Self::stack(segments);
        Inputs::of(runs).write(&Schema::of::<K, P, V>().to_string(), &mut writer)?;
        Ok(writer)
    }

    /// Like [`merge`](Self::merge), into a new file that then takes the name `path`, durably.
    ///
    /// On Unix, `path` may be the file of one of `segments`, which stays readable. Windows may refuse that.
    /// After an error or a crash, `path` has either all of what it had or all of the new segment.
    pub fn merge_to_file<'a>(
        segments: impl IntoIterator<Item = &'a Self>,
        path: impl AsRef<Path>,
    ) -> Result<()> {
        let () = Width::<V>::FITS;
        let (runs, types) = (Self::stack(segments), Schema::of::<K, P, V>().to_string());
        replace_file(path.as_ref(), |file| Inputs::of(runs).write(&types, file))
    }

    /// The same segment, searched with `kernel`.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if this CPU cannot run it.
    pub fn with_kernel(self, kernel: Kernel) -> Result<Self> {
        let mut run = self.run().clone();
        run.segment = Arc::new(run.segment.with_cpu(Cpu::new(kernel)?)?);
        Ok(Self::of_run(run))
    }

    /// The segment as a [`Snapshot`], for the queries beyond [`IndexReader`].
    pub fn snapshot(&self) -> Snapshot<K, P, V> {
        self.snapshot.clone()
    }

    /// Reads and checks every byte.
    pub fn verify(&self) -> Result<()> {
        self.snapshot.verify()
    }

    fn new(bytes: Bytes, path: Option<&Path>) -> Result<Self> {
        let schema = Schema::of::<K, P, V>();
        let (cpu, shape, types) = (Cpu::detect(), schema.shape(), &schema.to_string());
        let run = Run::new(match format_of(&bytes).map_err(|error| error.at(path))? {
            PLAIN_FORMAT.. => RawSegment::open(cpu, bytes, shape, types, path)?,
            _ => OldSegment::open(cpu, &bytes, shape, types, path)?.to_temporary()?,
        });
        if run.segment.is_numbered() { Self::with_own_ids(run) } else { Ok(Self::of_run(run)) }
    }

    /// A segment of a host's index that holds numbers, rewritten in memory with the ids that they stand for.
    fn with_own_ids(mut run: Run) -> Result<Self> {
        let path = run.segment.path();
        let folder =
            path.and_then(Path::parent).map(|dir| Options::default().folder(&dir.join(".")));
        if let Some(folder) = folder.transpose()?
            && let Ok(Some(manifest)) = folder.manifest()
        {
            run.roster = folder.id_form(&manifest)?.ids();
        }
        if run.roster.is_none() {
            let message =
                "this segment is part of a store's index, and opens only in that index's folder";
            return Err(Error::new(ErrorKind::InvalidInput, message).at(path));
        }
        let empty = Version::empty(run.segment.cpu, Entry::<K, P, V>::SHAPE);
        let inputs = Inputs::of(empty.with(vec![Member { run, number: None }]));
        let mut bytes = Vec::new();
        inputs.write(&Schema::of::<K, P, V>().to_string(), &mut bytes)?;
        Self::new(freeze(bytes), None)
    }

    /// The runs of `segments`, from the last. They are not disjoint, so this is no version to query.
    fn stack<'a>(segments: impl IntoIterator<Item = &'a Self>) -> Version {
        let mut version = Version::empty(Cpu::detect(), Entry::<K, P, V>::SHAPE);
        for run in segments.into_iter().map(|segment| segment.run().clone()) {
            version.cpu = run.segment.cpu;
            version.members.push(Member { run, number: None });
        }
        version.members.reverse();
        version
    }

    fn of(version: Version) -> Self {
        Self { snapshot: Snapshot::from_view(View::new(Arc::new(version))), link: Arc::default() }
    }

    fn of_run(run: Run) -> Self {
        let empty = Version::empty(run.segment.cpu, run.segment.shape);
        Self::of(empty.with(vec![Member { run, number: Some(0) }]))
    }

    pub(super) fn of_link(link: &Arc<Link>) -> Self {
        Self { link: Arc::new(Some(Arc::clone(link)).into()), ..Self::of_run(link.run.clone()) }
    }

    fn run(&self) -> &Run {
        &self.snapshot.view.version().members[0].run
    }

    /// The segment as a member of a set.
    pub(super) fn slot(&self, number: u64) -> Result<Slot> {
        let link = get_or_try(&self.link, || Link::new(self.run().clone()))?.clone();
        Ok(Slot { number, segment: Arc::clone(&self.run().segment), link })
    }
}

impl<K: Key, P: Key, V: Value> Snapshot<K, P, V> {
    /// Writes its first entries as one segment of about `size` bytes, and returns the rest. With
    /// [`slice`](Self::slice), this merges a range of keys in time that follows that range.
    ///
    /// At least 32 entries are written if there are as many, and a key can be cut in two. The writer is
    /// flushed, and syncing is up to you.
    ///
    /// ```
    /// # use fusion_index::{FusionIndex, IndexReader, Options, SecondaryIndex, Segment};
    /// # let index = FusionIndex::<u64, u64>::in_memory(Options::default())?;
    /// # index.bulk_load((0..100_000).map(|id| (id * id, id, ())))?;
    /// let (mut rest, mut segments) = (index.snapshot().slice(1000..)?, Vec::new());
    /// while !rest.is_empty() {
    ///     let mut bytes = Vec::new();
    ///     rest = rest.write_segment(&mut bytes, 64 << 10)?;
    ///     segments.push(Segment::<u64, u64>::from_bytes(bytes)?);
    /// }
    /// assert!(segments.len() > 1);
    /// # Ok::<(), fusion_index::Error>(())
    /// ```
    #[doc(alias("merge", "compact"))]
    pub fn write_segment(&self, mut writer: impl Write, size: u64) -> Result<Self> {
        let types = Schema::of::<K, P, V>().to_string();
        Inputs::write_part(&self.view, size, &types, &mut writer).map(Self::from_view)
    }
}

fn map(path: &Path) -> Result<Bytes> {
    read_file(&OsFileSystem, path).map_err(|error| Error::io("read", error).at(path))
}

impl<K: Key, P: Key, V: Value> IndexReader for Segment<K, P, V> {
    type Key = K;
    type Id = P;
    type Value = V;
    type Range = Entries<K, P, V>;
    type Cursor = RangeCursor<K, P, V>;

    fn len(&self) -> u64 {
        self.snapshot.len()
    }

    fn get(
        &self,
        key: &(impl Lookup<K> + ?Sized),
        id: &(impl Lookup<P> + ?Sized),
    ) -> Result<Option<V>> {
        self.snapshot.get(key, id)
    }

    fn predecessor(&self, key: &(impl Lookup<K> + ?Sized)) -> Found<K, P, V> {
        self.snapshot.predecessor(key)
    }

    fn successor(&self, key: &(impl Lookup<K> + ?Sized)) -> Found<K, P, V> {
        self.snapshot.successor(key)
    }

    fn count(&self, range: impl RangeBounds<K>) -> Result<u64> {
        self.snapshot.count(range)
    }

    fn nth(&self, n: u64) -> Found<K, P, V> {
        self.snapshot.nth(n)
    }

    fn min_value(&self, range: impl RangeBounds<K>) -> Found<K, P, V> {
        self.snapshot.min_value(range)
    }

    fn max_value(&self, range: impl RangeBounds<K>) -> Found<K, P, V> {
        self.snapshot.max_value(range)
    }

    fn range(&self, range: impl RangeBounds<K>) -> Result<Entries<K, P, V>> {
        self.snapshot.range(range)
    }

    fn cursor(&self, range: impl RangeBounds<K>) -> Result<RangeCursor<K, P, V>> {
        self.snapshot.cursor(range)
    }
}

impl<K, P, V> Clone for Segment<K, P, V> {
    fn clone(&self) -> Self {
        Self { snapshot: self.snapshot.clone(), link: Arc::clone(&self.link) }
    }
}

impl<K, P, V> fmt::Debug for Segment<K, P, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Segment").field(&self.snapshot.view.stats()).finish()
    }
}
