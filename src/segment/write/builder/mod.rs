//! Streams sorted entries into a segment.
//!
//! Each 32 entries are packed into a leaf, and written. The last key of each leaf and the extremes of
//! its values are kept, and at the end the fusion tree and the min-trees are built from those.

mod by_leaf;

use std::cmp::Ordering;
use std::io::Write;
use std::ops::Range;

use super::IdSpool;
use super::output::Output;
use super::summaries::Summaries;
use crate::column::Sealer;
use crate::error::{Error, ErrorKind, Result};
use crate::fusion::{Cpu, Geometry, dispatch, write_nodes};
use crate::key::{Encoded, Part, Shape};
use crate::memory::common_prefix;
use crate::segment::format::footer::Footer;
use crate::segment::format::inverse::{COMMON, Inverse};
use crate::segment::format::leaf::LeafWriter;
use crate::segment::format::offsets::{OffsetsWriter, RECORD_LINES};
use crate::segment::format::router::Separators;
use crate::segment::{FORMAT, LEAF, MAX_ENTRIES, PLAIN_FORMAT, RawEntry};

/// What became of an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pushed {
    Added,
    /// It has the key and id of the entry before, and was left out.
    Repeat,
    /// It comes before the entry before, and was left out.
    OutOfOrder,
    /// The segment has reached its [size](Builder::size_limit), so it was left out.
    Full,
}

/// Holds one leaf of entries, and for the trees a few words and a separator for each finished one.
pub(crate) struct Builder<W> {
    /// No leaf is started once the segment would have about this many bytes.
    pub(crate) size_limit: u64,
    cpu: Cpu,
    out: Output<W>,
    shape: Shape,
    entries: usize,
    keys: usize,
    /// The position of the first entry of the last key, and the positions of the common keys before it.
    key_start: usize,
    common_keys: Vec<Range<usize>>,
    id_span: (u64, u64),
    last_key: Encoded,
    last_id: Encoded,
    leaf: LeafWriter,
    offsets: OffsetsWriter,
    /// The first key, and the last of each leaf, if keys are words.
    first_key: u64,
    last_keys: Vec<u64>,
    separators: Separators,
    summaries: Summaries,
}

impl<W: Write> Builder<W> {
    pub(crate) fn new(cpu: Cpu, writer: W, shape: Shape) -> Self {
        Self {
            size_limit: u64::MAX,
            cpu,
            out: Output::new(writer),
            shape,
            entries: 0,
            keys: 0,
            key_start: 0,
            common_keys: Vec::new(),
            id_span: (u64::MAX, 0),
            last_key: Encoded::default(),
            last_id: Encoded::default(),
            leaf: LeafWriter::new(shape),
            offsets: OffsetsWriter::default(),
            first_key: 0,
            last_keys: Vec::new(),
            separators: Separators::default(),
            summaries: Summaries::default(),
        }
    }

    /// Adds an entry. One that does not follow the last is refused and changes nothing.
    pub(crate) fn push(&mut self, entry: RawEntry<'_>) -> Result<()> {
        if self.offer(self.shape, entry)? == Pushed::Added {
            return Ok(());
        }
        let message = format!(
            "entries must ascend strictly by (key, id), but the one at index {} does not follow the one before",
            self.entries
        );
        Err(Error::new(ErrorKind::InvalidInput, message))
    }

    /// Adds an entry if it follows the last. `shape` is the segment's, as a constant if possible.
    #[inline(always)]
    pub(crate) fn offer(&mut self, shape: Shape, entry: RawEntry<'_>) -> Result<Pushed> {
        self.offer_as(shape, entry, entry.id)
    }

    /// The same, with `stored_id` in the leaf where its id would be. `shape` is that of the entry.
    #[inline(always)]
    pub(crate) fn offer_as(
        &mut self,
        shape: Shape,
        entry: RawEntry<'_>,
        stored_id: Part<'_>,
    ) -> Result<Pushed> {
        let (shared, key_order) = self.versus_last_key(shape, entry.key);
        match key_order.then_with(|| {
            if shape.long_ids {
                entry.id.bytes.cmp(self.last_id.part().bytes)
            } else {
                entry.id.word.cmp(&self.last_id.part().word)
            }
        }) {
            Ordering::Equal if self.entries > 0 => return Ok(Pushed::Repeat),
            Ordering::Less => return Ok(Pushed::OutOfOrder),
            _ => {}
        }
        if shape.long_keys == entry.key.bytes.is_empty()
            || shape.long_ids == entry.id.bytes.is_empty()
        {
            return Err(Error::damaged("a key or id is not of the index's type"));
        }

        if self.entries.is_multiple_of(LEAF) {
            if self.is_full() {
                return Ok(Pushed::Full);
            }
            self.start_leaf(entry.key, shared, key_order.is_eq())?;
            self.leaf.start_key(entry.key, 0);
        } else if key_order.is_gt() {
            self.leaf.start_key(entry.key, shared);
        }
        self.leaf.push(stored_id, entry.value);
        self.last_key.set_as(shape.long_keys, entry.key);
        self.last_id.set_as(shape.long_ids, entry.id);
        if shape.long_ids && self.shape.long_ids {
            self.id_span = widened(self.id_span, entry.id.first_word());
        }
        if key_order.is_gt() {
            self.end_key(self.entries);
        }
        self.keys += usize::from(key_order.is_gt() || self.entries == 0);
        self.entries += 1;
        if self.entries.is_multiple_of(LEAF) {
            self.end_leaf();
            self.out.drain()?;
        }
        Ok(Pushed::Added)
    }

    /// Writes the rest. `schema` is the displayed form of the types.
    pub(crate) fn finish(self, schema: &str) -> Result<W> {
        self.finish_with(schema, None)
    }

    /// The same with an [inverse](Inverse), if it is given the `ids` that the leaves hold.
    pub(crate) fn finish_with(mut self, schema: &str, ids: Option<&IdSpool<'_>>) -> Result<W> {
        self.end_key(self.entries);
        if !self.entries.is_multiple_of(LEAF) {
            self.end_leaf();
        }
        let Self { mut out, entries, first_key, last_keys, offsets, .. } = self;
        let mut footer = Footer {
            entries,
            leaves_end: out.offset(),
            span: (first_key, self.last_key.part().word),
            digest: offsets.digest(),
            keys: self.keys,
            id_span: self.id_span,
            ..Footer::default()
        };
        // All that follows stays in the buffer until its checksums have been taken.
        out.align();
        let search = out.buffer.len();
        footer.widths = write_nodes(first_key, &last_keys, RECORD_LINES, &mut out.buffer);
        let nodes = Geometry::new(last_keys.len(), footer.widths, RECORD_LINES);
        drop(last_keys);
        self.separators.write_router(&mut out.buffer)?;
        footer.offsets = out.align();
        offsets.write_records(search, nodes, &mut out.buffer);
        footer.trees = out.offset();
        if self.shape.values {
            footer.floor = self.summaries.floor();
            self.summaries.write(&mut out.buffer);
        }
        footer.wraps = out.offset();
        offsets.write_wraps(&mut out.buffer);
        out.buffer.extend(schema.as_bytes());
        footer.table = out.offset();
        let table = footer.checksums().to_bytes(&out.buffer[search..]);
        out.buffer.extend(table);
        if let Some(ids) = ids {
            let write = &mut |bytes: &[u8]| {
                out.buffer.extend_from_slice(bytes);
                out.drain()
            };
            Inverse::write(Sealer::new(write), &footer, ids, ids.is_numbered, &self.common_keys)?;
        }
        footer.write(if ids.is_some() { FORMAT } else { PLAIN_FORMAT }, &mut out.buffer);
        out.finish()
    }

    /// About how many bytes it would have if it were finished now.
    fn likely_size(&self) -> usize {
        // What each leaf adds to the sections that follow the leaves.
        const OFFSETS: usize = 8;
        const FUSION_NODES: usize = 14;
        const ROUTER: usize = 24;
        const TREES_AND_SUMS: usize = 18;
        let search = if self.shape.long_keys { ROUTER } else { FUSION_NODES };
        let values = if self.shape.values { TREES_AND_SUMS } else { 0 };
        self.out.offset() + self.entries / LEAF * (OFFSETS + search + values)
    }

    /// Whether no further leaf may be started.
    fn is_full(&self) -> bool {
        self.entries > 0 && self.likely_size() as u64 >= self.size_limit
    }

    /// How many bytes a long `key` shares with the last, and its order against that.
    #[inline(always)]
    fn versus_last_key(&self, shape: Shape, key: Part<'_>) -> (usize, Ordering) {
        let last = self.last_key.part();
        if !shape.long_keys {
            return (0, key.word.cmp(&last.word));
        }
        let shared = common_prefix(key.bytes, last.bytes);
        (shared, key.bytes.get(shared).cmp(&last.bytes.get(shared)))
    }

    /// Notes that another key starts at position `end`.
    #[inline]
    fn end_key(&mut self, end: usize) {
        let positions = std::mem::replace(&mut self.key_start, end)..end;
        if positions.len() >= COMMON {
            self.common_keys.push(positions);
        }
    }

    /// Begins a leaf with `key`, which has `shared` bytes in common with the last of the leaf before.
    fn start_leaf(&mut self, key: Part<'_>, shared: usize, is_repeat: bool) -> Result<()> {
        // A write can only have failed at the end of a leaf, so every later entry stops here.
        self.out.check()?;
        if self.entries == MAX_ENTRIES {
            let message = format!("a segment holds at most {MAX_ENTRIES} entries");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        if self.entries == 0 {
            self.first_key = key.word;
        } else if self.shape.long_keys {
            self.separators.push(self.last_key.part().bytes, shared);
        }
        if !is_repeat {
            self.leaf.forget_lender();
        }
        Ok(())
    }

    /// The bytes do not depend on the kernel, but its instructions pack them faster.
    fn end_leaf(&mut self) {
        dispatch!(self.cpu, |_simd| self.pack_leaf());
    }

    #[inline(always)]
    fn pack_leaf(&mut self) {
        if !self.shape.long_ids {
            self.id_span = self.leaf.ids().iter().copied().fold(self.id_span, widened);
        }
        if !self.shape.long_keys {
            self.last_keys.push(self.last_key.part().word);
        }
        if self.shape.values {
            self.summaries.push(self.leaf.values());
        }
        let (start, buffered) = (self.out.offset(), self.out.buffer.len());
        self.leaf.write((self.entries - 1) / LEAF, &mut self.out.buffer);
        self.offsets.push(start..self.out.offset(), crc32fast::hash(&self.out.buffer[buffered..]));
    }
}

#[inline(always)]
fn widened((least, greatest): (u64, u64), word: u64) -> (u64, u64) {
    (least.min(word), greatest.max(word))
}
