//! A segment's bytes, and the checks that stand between them and an answer.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{fmt, str};

use bytes::Bytes;

use super::checksums::{self, CHUNK, Pending};
use super::footer::Footer;
use super::{PAGE, Page, Row};
use crate::error::{Error, Result};
use crate::fusion::Geometry;
use crate::key::{Part, Schema, Shape};
use crate::memory::{LINE, array_at, word_at};

/// An untyped segment, read in place.
///
/// Opening checks the footer. A page has its checksums, bounds and order checked when it is first
/// read, and a min-tree cell its checksum. The search trees are read unchecked, because their
/// answer is only a hint: the entries on both sides of the position found must confirm it.
pub(crate) struct RawSegment {
    pub(super) bytes: Bytes,
    pub(super) footer: Footer,
    pub(super) geometry: Geometry,
    pub(super) shape: Shape,
    pending_pages: Pending,
    pending_chunks: Pending,
    path: Option<PathBuf>,
    /// Set whenever damage is reported, so that the owner learns what a reader found.
    met_damage: AtomicBool,
}

impl RawSegment {
    /// Opens untrusted bytes. `schema` is the displayed form of the types that `shape` is from, and
    /// `path` is what errors name.
    pub(crate) fn open(
        bytes: Bytes,
        shape: Shape,
        schema: &str,
        path: Option<&Path>,
    ) -> Result<Self> {
        let mut segment = Self::built(bytes, shape).map_err(|error| error.at(path))?;
        let footer = segment.footer;
        segment.path = path.map(Path::to_owned);
        segment.pending_pages = Pending::all(footer.entries.div_ceil(PAGE));
        segment.pending_chunks = Pending::all(footer.table.div_ceil(CHUNK));
        segment.check_bytes(footer.schema..footer.table)?;
        if segment.schema() != schema {
            return Err(Schema::mismatch(segment.schema(), schema).at(path));
        }
        footer.check_shape(shape).map_err(|error| error.at(path))?;
        Ok(segment)
    }

    /// Opens what a builder has just written to memory, which needs no checks.
    pub(crate) fn built(bytes: Bytes, shape: Shape) -> Result<Self> {
        let footer = Footer::read(&bytes)?;
        let (pending_pages, pending_chunks) = Default::default();
        let geometry = Geometry::new(footer.entries, footer.widths);
        let (path, met_damage) = (None, AtomicBool::new(false));
        Ok(Self { bytes, footer, geometry, shape, pending_pages, pending_chunks, path, met_damage })
    }

    /// The number of entries.
    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.footer.entries
    }

    pub(crate) fn byte_len(&self) -> usize {
        self.bytes.len()
    }

    /// A checksum of the contents.
    pub(crate) fn digest(&self) -> u32 {
        self.footer.digest
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    pub(super) fn schema(&self) -> &str {
        str::from_utf8(&self.bytes[self.footer.schema..][..self.footer.schema_len]).unwrap_or("?")
    }

    /// An error that names this segment's file.
    #[cold]
    pub(crate) fn damaged(&self, reason: impl fmt::Display) -> Error {
        self.report(Error::damaged(reason))
    }

    #[cold]
    pub(super) fn report(&self, damage: Error) -> Error {
        self.met_damage.store(true, Relaxed);
        damage.at(self.path())
    }

    /// Whether any read has found this segment damaged.
    #[cfg(feature = "host")]
    pub(crate) fn met_damage(&self) -> bool {
        self.met_damage.load(Relaxed)
    }

    /// The checked page that holds `position`, which must be less than the length.
    #[inline(always)]
    pub(crate) fn page(&self, position: usize) -> Result<Page<'_>> {
        if self.pending_pages.contains(position / PAGE) {
            self.check_page(position / PAGE)?;
        }
        Ok(self.unchecked_page(position))
    }

    /// The page that holds `position`: for prefetching, or once [`page`](Self::page) has returned it.
    #[inline(always)]
    pub(crate) fn unchecked_page(&self, position: usize) -> Page<'_> {
        let line = array_at(&self.bytes, self.footer.directory + position / PAGE * LINE);
        Page { bytes: &self.bytes, line: line.unwrap_or(&[0; LINE]) }
    }

    #[inline(always)]
    pub(crate) fn row(&self, position: usize) -> Result<Row<'_>> {
        Ok(self.page(position)?.row(self.shape, position))
    }

    #[inline(always)]
    pub(crate) fn key(&self, position: usize) -> Result<Part<'_>> {
        Ok(self.page(position)?.key(self.shape, position))
    }

    /// The checked word at the aligned offset `at`.
    #[inline(always)]
    pub(super) fn word(&self, at: usize) -> Result<u64> {
        if self.pending_chunks.contains(at / CHUNK) {
            self.check_bytes(at..at + 8)?;
        }
        Ok(word_at(&self.bytes, at))
    }

    #[cold]
    fn check_page(&self, index: usize) -> Result<()> {
        let line = self.footer.directory + index * LINE;
        self.check_bytes(line..line + LINE)?;
        let (page, len) = (self.unchecked_page(index * PAGE), PAGE.min(self.len() - index * PAGE));
        let malformed = || self.damaged(format_args!("page {index} is malformed"));
        self.check_bytes(
            page.extent(self.shape, len, self.footer.directory).ok_or_else(malformed)?,
        )?;
        if !page.is_sound(self.shape, len) {
            return Err(malformed());
        }
        self.pending_pages.remove(index);
        Ok(())
    }

    #[cold]
    fn check_bytes(&self, range: Range<usize>) -> Result<()> {
        for chunk in checksums::chunks(range).filter(|&chunk| self.pending_chunks.contains(chunk)) {
            checksums::verify(&self.bytes, &self.footer, chunk)
                .map_err(|error| self.report(error))?;
            self.pending_chunks.remove(chunk);
        }
        Ok(())
    }
}
