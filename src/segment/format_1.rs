//! Reads format 1, from start to end, to write it again in the present format.
//!
//! Only its pages and their directory are decoded: its trees are built anew. Entries keep their
//! positions, dead ones too, so that its deletions still apply.

use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;
use std::str;

use bytes::Bytes;
use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U64};

use crate::checksums::Table;
use crate::error::{Error, Result};
use crate::fusion::Cpu;
use crate::key::{MAX_LEN, Part, Schema, Shape};
use crate::mapping::{Expect, advise, map};
use crate::memory::{LINE, array_at, freeze, read_at, set_bits};
use crate::segment::format::footer::misfit;
use crate::segment::format::trailer;
use crate::segment::{BLOCK, Builder, MAX_ENTRIES, Pushed, RawEntry, RawSegment, Run};

/// Entries in a page.
const PAGE: usize = 4096;

/// Bytes under one checksum.
const CHUNK: usize = 16 << 10;

/// A segment up to this size is converted in memory, and a larger one through a temporary file.
const IN_MEMORY: usize = 8 << 20;

/// The words that the footer starts with.
#[derive(Default, FromBytes)]
#[repr(C)]
struct OldFooter {
    entries: U64,
    offsets: U64,
    _trees: [U64; 2],
    schema: U64,
    schema_len: U64,
    table: U64,
    _span: [U64; 2],
    digest: U64,
}

// Columns of a page.
const KEYS: usize = 0;
const IDS: usize = 1;
const VALUES: usize = 2;
const STARTS: usize = 3;

/// A page's line of the table of offsets. Each array has a place for each column.
#[derive(Default, FromBytes)]
#[repr(C)]
struct Page {
    bases: [U64; 5],
    /// The offset of the page.
    origin: U64,
    /// How many lines after that each column starts.
    distances: [U16; 5],
    /// The bytes of each of its words.
    widths: [u8; 5],
}

/// A segment in format 1, whose footer and types have been checked.
pub(crate) struct OldSegment<'a> {
    cpu: Cpu,
    bytes: &'a [u8],
    shape: Shape,
    schema: &'a str,
    path: Option<&'a Path>,
    entries: usize,
    offsets: usize,
    table: Table,
}

impl<'a> OldSegment<'a> {
    /// The arguments are those of [`RawSegment::open`].
    pub(crate) fn open(
        cpu: Cpu,
        bytes: &'a [u8],
        shape: Shape,
        schema: &'a str,
        path: Option<&'a Path>,
    ) -> Result<Self> {
        let (body, footer) = trailer::split(bytes, 1).map_err(|error| error.at(path))?;
        let OldFooter { entries, offsets, schema: types, schema_len, table, digest, .. } =
            read_at(footer, 0);
        let [entries, offsets, types, types_len, end] =
            [entries, offsets, types, schema_len, table].map(|word| word.get() as usize);
        let table = Table { covered: 0..end, chunk: CHUNK, digest: digest.get() as u32 };
        let sound = [offsets, types, end, body.len()].is_sorted()
            && table.end() == body.len()
            && types_len <= end - types
            && entries <= MAX_ENTRIES
            // Entries differ, so all but a page's only one take a byte at least.
            && entries.saturating_sub(1) <= offsets
            && entries.div_ceil(PAGE) * LINE <= types - offsets;
        if !sound {
            return Err(misfit().at(path));
        }
        let segment = Self { cpu, bytes, shape, schema, path, entries, offsets, table };
        segment.check(types / CHUNK..segment.table.chunks())?;
        match str::from_utf8(&bytes[types..][..types_len]).unwrap_or("?") {
            found if found == schema => Ok(segment),
            found => Err(Schema::mismatch(found, schema).at(path)),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.entries
    }

    pub(crate) fn digest(&self) -> u32 {
        self.table.digest
    }

    /// Checks every byte, and writes the entries as a segment of the present format.
    pub(crate) fn convert(&self, writer: &mut dyn Write) -> Result<()> {
        let mut builder = Builder::new(self.cpu, writer, self.shape);
        // The table of offsets first, and then each page just before it is decoded, so that a file larger than
        // memory is read once.
        let mut unchecked = 0..self.offsets / CHUNK;
        self.check(unchecked.end..self.table.chunks())?;
        // Forged pages could share their bytes, and so make a small file into a huge one.
        let mut unspent = self.offsets;
        for page in 0..self.entries.div_ceil(PAGE) {
            let line: &Page = &read_at(self.bytes, self.offsets + page * LINE);
            // Five columns of words take no more than this.
            let end = line.origin.get().saturating_add(6 * 8 * PAGE as u64).div_ceil(CHUNK as u64);
            let end = (end as usize).clamp(unchecked.start, unchecked.end);
            self.check(std::mem::replace(&mut unchecked.start, end)..end)?;
            for index in 0..PAGE.min(self.entries - page * PAGE) {
                let pushed = self.entry(line, index).and_then(|entry| {
                    unspent = unspent.checked_sub(entry.key.bytes.len() + entry.id.bytes.len())?;
                    Some(builder.offer(self.shape, entry))
                });
                if pushed.transpose()? != Some(Pushed::Added) {
                    return Err(
                        Error::damaged(format_args!("page {page} is malformed")).at(self.path)
                    );
                }
            }
        }
        self.check(unchecked)?;
        builder.finish(self.schema).map(drop)
    }

    /// The segment in the present format, without a file of its own.
    pub(crate) fn to_temporary(&self) -> Result<RawSegment> {
        let converted = if self.bytes.len() <= IN_MEMORY {
            let mut bytes = Vec::new();
            self.convert(&mut bytes).map(|()| freeze(bytes))?
        } else {
            self.through_a_file()?
        };
        Ok(RawSegment::built(self.cpu, converted, self.shape)?.named(self.path))
    }

    fn through_a_file(&self) -> Result<Bytes> {
        let folder = tempfile::env::temp_dir();
        let failed = |error: io::Error| {
            Error::io("make a temporary file to convert a segment from format 1", error)
                .at(&*folder)
        };
        let file = tempfile::tempfile().map_err(failed)?;
        self.convert(&mut &file).map_err(|error| error.at(&*folder))?;
        map(&file).map(Bytes::from_owner).map_err(failed)
    }

    fn check(&self, chunks: Range<usize>) -> Result<()> {
        /// How many chunks are being read from the disk ahead of the one in hand.
        const AHEAD: usize = 256;
        chunks.into_iter().try_for_each(|chunk| {
            if self.path.is_some() && chunk.is_multiple_of(AHEAD / 2) {
                let rest = &self.bytes[chunk * CHUNK..];
                advise(&rest[..rest.len().min(AHEAD * CHUNK)], Expect::Soon);
            }
            self.table.verify(self.bytes, chunk).map_err(|error| error.at(self.path))
        })
    }

    /// An entry of the page that has this `line` in the table of offsets.
    fn entry(&self, line: &Page, index: usize) -> Option<RawEntry<'a>> {
        let (mut key, mut id) =
            (Part::word(self.word(line, KEYS, index)?), Part::word(self.word(line, IDS, index)?));
        if self.shape.has_heap() {
            let [start, end] = [index, index + 1].map(|index| self.word(line, STARTS, index));
            let bytes = self.bytes.get(start? as usize..end? as usize)?;
            let id_len = if self.shape.long_ids { id.word as usize } else { 0 };
            let (key_bytes, id_bytes) = bytes.split_at(bytes.len().checked_sub(id_len)?);
            let long =
                |bytes: &'a [u8]| (1..=MAX_LEN).contains(&bytes.len()).then(|| Part::bytes(bytes));
            key = if self.shape.long_keys { long(key_bytes)? } else { key };
            id = if self.shape.long_ids { long(id_bytes)? } else { id };
        }
        let value = if self.shape.values { self.word(line, VALUES, index)? } else { 0 };
        Some(RawEntry { key, id, value })
    }

    fn word(&self, line: &Page, column: usize, index: usize) -> Option<u64> {
        let distance = line.distances[column].get();
        let width = Some(usize::from(line.widths[column])).filter(|&width| width <= 8)?;
        let at = (line.origin.get() as usize)
            .checked_add(usize::from(distance) * LINE + index * width)?;
        // The footer follows every column, so a whole word can always be read.
        let word = u64::from_le_bytes(*array_at(self.bytes, at)?)
            & u64::MAX.unbounded_shr(64 - 8 * width as u32);
        Some(line.bases[column].get().wrapping_add(word))
    }
}

/// Deletes from a converted run what its deletions file of format 1 lists. Returns `false` if the file
/// does not fit the run, which must then be discarded.
pub(crate) fn delete_listed(run: &mut Run, file: &[u8]) -> Result<bool> {
    let (words, []) = file.as_chunks() else { return Ok(false) };
    let mut words = words.iter().map(|word| u64::from_le_bytes(*word) as usize);
    while let Some(tag) = words.next() {
        let Some(mask) = words.next().filter(|_| tag % 4 != 3) else { return Ok(false) };
        for bit in set_bits(mask as u64) {
            let Some(word) = words.next() else { return Ok(false) };
            // The other kinds are patches for trees that no longer exist.
            let dead = if tag % 4 == 0 { word as u64 } else { 0 };
            let block = (tag / 4).saturating_mul(64).saturating_add(bit);
            for position in
                set_bits(dead).map(|bit| block.saturating_mul(BLOCK).saturating_add(bit))
            {
                if position >= run.segment.len() || !run.is_live(position) {
                    return Ok(false);
                }
                run.delete(position)?;
            }
        }
    }
    Ok(true)
}
