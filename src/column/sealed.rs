//! Bytes that are written in one pass, and checked a piece at a time as they are first read.
//!
//! ```text
//! contents | layout | size of the layout | a checksum for each 4 KiB of all before
//! ```
//!
//! The *layout* is the writer's note of what lies where. It comes last because only then is it known.

use std::ops::Range;

use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::checksums::{Checked, Table};
use crate::error::{Error, Result};
use crate::mapping::{Expect, advise};
use crate::memory::{HUGE_PAGE, half_word_at, word_at};

/// Bytes under one checksum.
pub(super) const CHUNK: usize = 4 << 10;

pub(crate) struct Sealed {
    bytes: Bytes,
    table: Table,
    checked: Checked,
}

impl Sealed {
    /// Opens bytes that were [finished](Sealer::finish) with `digest`, and reads their layout. Those that
    /// `were_in_memory` ever since need no checks.
    pub(crate) fn open<L: DeserializeOwned>(
        bytes: Bytes,
        digest: u32,
        were_in_memory: bool,
    ) -> Result<(Self, L)> {
        let len = bytes.len().saturating_sub(4 * bytes.len().div_ceil(CHUNK + 4));
        let table = Table { covered: 0..len, chunk: CHUNK, digest };
        if table.end() != bytes.len() {
            return Err(out_of_bounds());
        }
        let checked = Checked::none_of(if were_in_memory { 0 } else { table.chunks() });
        let sealed = Self { bytes, table, checked };
        let end = len.checked_sub(4).ok_or_else(out_of_bounds)?;
        let size = half_word_at(sealed.get(end..len)?, 0) as usize;
        let layout = postcard::from_bytes(sealed.get(end.wrapping_sub(size)..end)?);
        Ok((sealed, layout.map_err(|_| Error::damaged("its layout does not decode"))?))
    }

    /// All of it, unchecked.
    pub(crate) fn raw(&self) -> &Bytes {
        &self.bytes
    }

    #[inline]
    pub(crate) fn get(&self, range: Range<usize>) -> Result<&[u8]> {
        if range.start > range.end || range.end > self.table.covered.end {
            return Err(out_of_bounds());
        }
        for chunk in range.start / CHUNK..range.end.div_ceil(CHUNK) {
            if !self.checked.contains(chunk) {
                self.check(chunk)?;
            }
        }
        Ok(&self.bytes[range])
    }

    /// The little-endian word at offset `at`.
    #[inline]
    pub(super) fn word(&self, at: usize) -> Result<u64> {
        let end = at.wrapping_add(8);
        if self.checked.contains(at / CHUNK) && at % CHUNK <= CHUNK - 8 {
            return Ok(word_at(&self.bytes, at));
        }
        std::hint::cold_path();
        self.get(at..end).map(|bytes| word_at(bytes, 0))
    }

    /// Has the system start to read `range` from the disk, if it is large and seems not to have been read.
    pub(crate) fn read_ahead(&self, range: Range<usize>) {
        let is_new = |at: usize| !self.checked.contains(at / CHUNK);
        if range.len() > 4 * CHUNK && is_new(range.start.midpoint(range.end)) {
            advise(self.bytes.get(range).unwrap_or_default(), Expect::Soon);
        }
    }

    /// Checks every checksum afresh.
    pub(crate) fn verify(&self) -> Result<()> {
        self.read_ahead(0..self.bytes.len());
        (0..self.table.chunks()).try_for_each(|chunk| self.check(chunk))
    }

    #[cold]
    fn check(&self, chunk: usize) -> Result<()> {
        self.table.verify(&self.bytes, chunk).map(|()| self.checked.insert(chunk))
    }
}

#[cold]
fn out_of_bounds() -> Error {
    Error::damaged("its layout does not fit its length")
}

/// Writes what [`Sealed`] reads.
pub(crate) struct Sealer<'a> {
    write: &'a mut dyn FnMut(&[u8]) -> Result<()>,
    /// What is not yet written. Append to it, then call [`drain`](Self::drain).
    pub(crate) buffer: Vec<u8>,
    /// One for each chunk that has been written.
    checksums: Vec<u32>,
}

impl<'a> Sealer<'a> {
    pub(crate) fn new(write: &'a mut dyn FnMut(&[u8]) -> Result<()>) -> Self {
        Self { write, buffer: Vec::with_capacity(256), checksums: Vec::new() }
    }

    /// The offset of the next byte.
    pub(crate) fn offset(&self) -> usize {
        self.checksums.len() * CHUNK + self.buffer.len()
    }

    /// Writes in whole multiples of a huge page, which lets the page cache map the file with huge pages.
    #[inline]
    pub(crate) fn drain(&mut self) -> Result<()> {
        let len = self.buffer.len() / HUGE_PAGE * HUGE_PAGE;
        if len > 0 {
            self.checksums.extend(self.buffer[..len].chunks(CHUNK).map(crc32fast::hash));
            (self.write)(&self.buffer[..len])?;
            self.buffer.drain(..len);
        }
        Ok(())
    }

    /// Writes the rest, and returns the digest that opens it: the one given, or else one of the bytes.
    pub(crate) fn finish(mut self, layout: &impl Serialize, digest: Option<u32>) -> Result<u32> {
        let start = self.buffer.len();
        self.buffer = postcard::to_extend(layout, self.buffer).map_err(Error::other)?;
        self.buffer.extend(((self.buffer.len() - start) as u32).to_le_bytes());
        self.checksums.extend(self.buffer.chunks(CHUNK).map(crc32fast::hash));
        let table =
            |digest: u32| self.checksums.iter().flat_map(move |sum| (sum ^ digest).to_le_bytes());
        let digest = digest.unwrap_or_else(|| crc32fast::hash(&Vec::from_iter(table(0))));
        self.buffer.extend(table(digest));
        (self.write)(&self.buffer).map(|()| digest)
    }
}
