//! A segment's bytes, and the checks that stand between them and an answer.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{fmt, str};

use bytes::Bytes;

use super::bookmarks::Bookmarks;
use super::by_id::LiveBitmaps;
use super::landmarks::Landmarks;
use crate::checksums::{self, Checked};
use crate::error::{Error, Result};
use crate::fusion::{Cpu, FANOUT, Geometry, Simd, dispatch};
use crate::key::{Part, Schema, Shape};
use crate::memory::word_at;
use crate::segment::format::footer::{CHUNK, Footer};
use crate::segment::format::inverse::Inverse;
use crate::segment::format::leaf::{FrontCoded, KeyBuffer, Leaf, Unpacked};
use crate::segment::format::offsets::{LeafOffsets, RECORD_LINES};
use crate::segment::format::trailer::FOOTER;
use crate::segment::{LEAF, RawEntry};

/// An untyped segment, read in place.
///
/// Opening checks the footer. A leaf has its checksum, bounds and order checked when it is first read,
/// and a min-tree cell or sum its checksum. The search trees are read unchecked, because their answer
/// is only a hint: the entries on both sides of the position found must confirm it.
pub(crate) struct RawSegment {
    pub(crate) cpu: Cpu,
    pub(crate) bytes: Bytes,
    pub(crate) footer: Footer,
    pub(crate) offsets: LeafOffsets,
    /// The shape of the fusion tree over word keys.
    pub(crate) nodes: Geometry,
    /// As it is stored, so numbers of a roster count as word ids.
    pub(crate) shape: Shape,
    pub(super) inverse: Option<Box<Inverse>>,
    /// The mean size of a leaf in bytes.
    pub(crate) leaf_size: usize,
    pub(crate) landmarks: Landmarks,
    pub(crate) bookmarks: Bookmarks,
    pub(super) live_bitmaps: LiveBitmaps,
    pub(crate) checked_leaves: Checked,
    checked_chunks: Checked,
    path: Option<PathBuf>,
    /// Whether any read has found this segment damaged, so that its owner learns what a reader found.
    pub(crate) met_damage: AtomicBool,
}

impl RawSegment {
    /// Opens untrusted bytes. `schema` is the displayed form of the types that `shape` is from, and
    /// `path` is what errors name.
    pub(crate) fn open(
        cpu: Cpu,
        bytes: Bytes,
        shape: Shape,
        schema: &str,
        path: Option<&Path>,
    ) -> Result<Self> {
        let footer = Footer::read(&bytes).map_err(|error| error.at(path))?;
        // The types come first: under others, the layout would look damaged.
        let (table, types) = (footer.checksums(), footer.schema()..footer.table);
        for chunk in chunks(&footer, footer.wraps..footer.table) {
            table.verify(&bytes, chunk).map_err(|error| error.at(path))?;
        }
        let found = str::from_utf8(&bytes[types]).unwrap_or("?");
        if found != schema {
            return Err(Schema::mismatch(found, schema).at(path));
        }
        Ok(Self {
            path: path.map(Path::to_owned),
            checked_leaves: Checked::none_of(footer.leaves()),
            checked_chunks: Checked::none_of(table.chunks()),
            ..Self::new(cpu, bytes, footer, shape, false).map_err(|error| error.at(path))?
        })
    }

    /// Opens what a builder has just written to memory, which needs no checks.
    pub(crate) fn built(cpu: Cpu, bytes: Bytes, shape: Shape) -> Result<Self> {
        let footer = Footer::read(&bytes)?;
        let segment = Self::new(cpu, bytes, footer, shape, true)?;
        (0..footer.leaves()).step_by(FANOUT).for_each(|leaf| segment.note_landmark(leaf));
        Ok(segment)
    }

    fn new(
        cpu: Cpu,
        bytes: Bytes,
        footer: Footer,
        mut shape: Shape,
        was_in_memory: bool,
    ) -> Result<Self> {
        footer.check_shape(shape)?;
        let rest = footer.checksums().end()..bytes.len() - FOOTER;
        let inverse =
            (!rest.is_empty()).then(|| Inverse::open(bytes.slice(rest), &footer, was_in_memory));
        let inverse = inverse.transpose()?.map(Box::new);
        if let Some(inverse) = &inverse {
            if shape.long_ids && !inverse.layout.is_numbered {
                return Err(Error::damaged("it has a column, but its ids are not words"));
            }
            shape.long_ids = false;
        }
        let under_nodes = if shape.long_keys { 0 } else { footer.leaves() };
        let nodes = Geometry::new(under_nodes, footer.widths, RECORD_LINES);
        Ok(Self {
            offsets: LeafOffsets::open(&bytes, &footer, nodes)?,
            leaf_size: footer.leaves_end.div_ceil(footer.leaves().max(1)).max(1),
            landmarks: Landmarks::unknown(if shape.has_heap() { 0 } else { footer.leaves() }),
            bookmarks: Bookmarks::default(),
            live_bitmaps: LiveBitmaps::default(),
            inverse,
            cpu,
            bytes,
            footer,
            nodes,
            shape,
            checked_leaves: Checked::default(),
            checked_chunks: Checked::default(),
            path: None,
            met_damage: AtomicBool::new(false),
        })
    }

    /// The same bytes, opened again to be checked with another kernel.
    pub(crate) fn with_cpu(&self, cpu: Cpu) -> Result<Self> {
        let types = String::from_utf8_lossy(&self.bytes[self.footer.schema()..self.footer.table]);
        Self::open(cpu, self.bytes.clone(), self.shape, &types, self.path())
    }

    /// The same segment, with errors that name `path`.
    pub(crate) fn named(self, path: Option<&Path>) -> Self {
        Self { path: path.map(Path::to_owned), ..self }
    }

    /// The number of entries.
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.footer.entries
    }

    pub(crate) fn byte_len(&self) -> usize {
        self.bytes.len()
    }

    /// The size of the leaves, which unlike the rest of the file follows that of the keys and ids.
    pub(crate) fn leaf_bytes(&self) -> usize {
        self.footer.leaves_end
    }

    /// About how much memory the work of earlier queries takes.
    pub(crate) fn cache_bytes(&self) -> usize {
        self.live_bitmap_bytes() + self.bookmarks.bytes()
    }

    /// A checksum of the entries.
    pub(crate) fn digest(&self) -> u32 {
        self.footer.digest
    }

    /// Whether its leaves hold numbers of a roster in place of ids. All its methods then give those
    /// numbers, and only a [`Run`](super::Run) gives the ids.
    #[inline]
    pub(crate) fn is_numbered(&self) -> bool {
        self.inverse.as_ref().is_some_and(|inverse| inverse.layout.is_numbered)
    }

    /// Whether an entry may have this id.
    #[inline(always)]
    pub(crate) fn spans_id(&self, id: Part<'_>) -> bool {
        (self.footer.id_span.0..=self.footer.id_span.1).contains(&id.first_word())
    }

    /// Bounds on its ids, if they are words.
    pub(crate) fn id_span(&self) -> (u64, u64) {
        self.footer.id_span
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// An error that names this segment's file.
    #[cold]
    pub(crate) fn damaged(&self, reason: impl fmt::Display) -> Error {
        self.report(Error::damaged(reason))
    }

    #[cold]
    pub(crate) fn report(&self, damage: Error) -> Error {
        self.met_damage.store(true, Relaxed);
        damage.at(self.path())
    }

    /// The entry at `position`. A long key is put together in `buffer`; [`FrontCoded::key`]
    /// says what `probe` may be. `shape` is the segment's, as a constant if possible.
    #[inline(always)]
    pub(crate) fn entry<'a>(
        &'a self,
        shape: Shape,
        position: usize,
        probe: Option<&[u8]>,
        buffer: &'a mut KeyBuffer,
    ) -> Result<RawEntry<'a>> {
        let (leaf, index) = (self.leaf_as(shape, position / LEAF)?, position % LEAF);
        let key = self.key_in(shape, leaf, index, probe, buffer);
        Ok(RawEntry { key, id: leaf.id(index), value: leaf.value(index) })
    }

    /// Only the key of that [`entry`](Self::entry).
    #[inline(always)]
    pub(crate) fn key<'a>(
        &self,
        position: usize,
        probe: Option<&[u8]>,
        buffer: &'a mut KeyBuffer,
    ) -> Result<Part<'a>> {
        Ok(self.key_in(self.shape, self.leaf(position / LEAF)?, position % LEAF, probe, buffer))
    }

    #[inline(always)]
    fn key_in<'a>(
        &self,
        shape: Shape,
        leaf: Leaf<'_>,
        index: usize,
        probe: Option<&[u8]>,
        buffer: &'a mut KeyBuffer,
    ) -> Part<'a> {
        if !shape.long_keys {
            return Part::word(leaf.word_keys().get(leaf.rank_of(index)));
        }
        self.long_keys(leaf).key_on(self.cpu, leaf.rank_of(index), probe, buffer);
        Part::bytes(buffer)
    }

    #[inline(always)]
    pub(crate) fn id(&self, position: usize) -> Result<Part<'_>> {
        Ok(self.leaf(position / LEAF)?.id(position % LEAF))
    }

    #[inline(always)]
    pub(crate) fn value(&self, position: usize) -> Result<u64> {
        Ok(self.leaf(position / LEAF)?.value(position % LEAF))
    }

    /// Decodes a leaf. After an error `out` is as it was.
    #[inline(always)]
    pub(crate) fn unpack(&self, simd: impl Simd, number: usize, out: &mut Unpacked) -> Result<()> {
        let leaf = self.leaf(number)?;
        let keys = if self.shape.long_keys { Some(self.long_keys(leaf)) } else { None };
        out.fill(simd, leaf, keys, self.entries_in(number));
        Ok(())
    }

    /// The checked leaf with this number, which must exist.
    #[inline(always)]
    pub(crate) fn leaf(&self, number: usize) -> Result<Leaf<'_>> {
        self.leaf_as(self.shape, number)
    }

    #[inline(always)]
    pub(crate) fn long_keys<'a>(&'a self, leaf: Leaf<'a>) -> FrontCoded<'a> {
        // A lender is checked along with the leaf that borrows from it.
        match leaf.lender() {
            Some(lender) => self.unchecked_leaf(self.shape, lender).own_keys(),
            None => leaf.own_keys(),
        }
    }

    #[inline(always)]
    pub(crate) fn entries_in(&self, leaf: usize) -> usize {
        LEAF.min(self.len() - leaf * LEAF)
    }

    /// The checked word at offset `at`, a multiple of 8 in the sections after the leaves.
    #[inline(always)]
    pub(crate) fn word(&self, at: usize) -> Result<u64> {
        if !self.checked_chunks.contains((at - self.footer.search()) / CHUNK) {
            self.check_bytes(at..at + 8)?;
        }
        Ok(word_at(&self.bytes, at))
    }

    /// Checks `range` of the sections after the leaves, as far as that has not been done.
    #[cold]
    pub(crate) fn check_bytes(&self, range: Range<usize>) -> Result<()> {
        for chunk in
            chunks(&self.footer, range).filter(|&chunk| !self.checked_chunks.contains(chunk))
        {
            self.footer
                .checksums()
                .verify(&self.bytes, chunk)
                .map_err(|error| self.report(error))?;
            self.checked_chunks.insert(chunk);
        }
        Ok(())
    }

    /// Checks a leaf, whether or not that has been done.
    #[inline(never)]
    pub(crate) fn check_leaf(&self, number: usize) -> Result<()> {
        let extent = self.leaf_start(number)..self.leaf_start(number + 1);
        let checksum = self.offsets.checksum(&self.bytes, self.footer.digest, number);
        checksums::verify(&self.bytes[..self.footer.leaves_end], extent.clone(), checksum)
            .map_err(|error| self.report(error))?;
        let (leaf, len) = (self.unchecked_leaf(self.shape, number), self.entries_in(number));
        let mut sound =
            dispatch!(self.cpu, |simd| leaf.is_sound(simd, len, extent.len(), self.is_numbered()));
        if let Some(lender) = leaf.lender().filter(|_| sound) {
            // A lender borrows nothing itself, so this goes no deeper.
            sound = lender < number
                && self.unchecked_leaf(self.shape, lender).lender().is_none()
                && self.leaf(lender)?.distinct() == 1;
        }
        if !sound {
            return Err(self.damaged(format_args!("leaf {number} is malformed")));
        }
        self.note_landmark(number);
        self.checked_leaves.insert(number);
        Ok(())
    }

    /// The offset of a leaf, or for the number of leaves that of their end.
    pub(crate) fn leaf_start(&self, number: usize) -> usize {
        match number < self.footer.leaves() {
            true => self.offsets.start(&self.bytes, number),
            false => self.footer.leaves_end,
        }
    }

    #[inline(always)]
    pub(crate) fn leaf_as(&self, shape: Shape, number: usize) -> Result<Leaf<'_>> {
        debug_assert!(shape == self.shape && number < self.footer.leaves());
        if !self.checked_leaves.contains(number) {
            std::hint::cold_path();
            self.check_leaf(number)?;
        }
        Ok(self.unchecked_leaf(shape, number))
    }

    #[inline(always)]
    fn unchecked_leaf(&self, shape: Shape, number: usize) -> Leaf<'_> {
        let start = self.offsets.start(&self.bytes, number);
        Leaf::new(self.bytes.get(start..).unwrap_or_default(), shape)
    }
}

/// The chunks that hold `range` of the sections after the leaves.
fn chunks(footer: &Footer, range: Range<usize>) -> Range<usize> {
    (range.start - footer.search()) / CHUNK..(range.end - footer.search()).div_ceil(CHUNK)
}
