//! Checksums over fixed-size chunks of a segment, each verified when first needed.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::footer::Footer;
use crate::error::{Error, Result};
use crate::memory::array_at;

/// Bytes under one checksum.
pub(super) const CHUNK: usize = 16 << 10;

/// The bytes of the table that covers `len` bytes.
pub(super) fn table_len(len: usize) -> usize {
    4 * len.div_ceil(CHUNK)
}

/// Appends the table of the chunks' `sums` and returns its digest. Each sum is stored XORed with the
/// digest, so that pieces of another segment fail even if their part of the table comes with them.
pub(super) fn write_table(sums: &[u32], out: &mut Vec<u8>) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    sums.iter().for_each(|sum| hasher.update(&sum.to_le_bytes()));
    let digest = hasher.finalize();
    out.extend(sums.iter().flat_map(|sum| (sum ^ digest).to_le_bytes()));
    digest
}

/// Verifies the chunk with this index.
pub(super) fn verify(bytes: &[u8], footer: &Footer, chunk: usize) -> Result<()> {
    let range = chunk * CHUNK..((chunk + 1) * CHUNK).min(footer.table);
    let stored = array_at(bytes, footer.table + 4 * chunk)
        .map(|sum| u32::from_le_bytes(*sum) ^ footer.digest);
    match bytes.get(range.clone()) {
        Some(chunk) if Some(crc32fast::hash(chunk)) == stored => Ok(()),
        _ => Err(Error::damaged(format_args!("bytes {range:?} fail their checksum"))),
    }
}

/// The chunks that hold the bytes of `range`.
pub(super) fn chunks(range: Range<usize>) -> Range<usize> {
    range.start / CHUNK..range.end.div_ceil(CHUNK)
}

/// Which of some immutable things still await their check. Racing threads may both do a check.
#[derive(Debug, Default)]
pub(super) struct Pending(Box<[AtomicBool]>);

impl Pending {
    pub(super) fn all(count: usize) -> Self {
        Self((0..count).map(|_| AtomicBool::new(true)).collect())
    }

    #[inline(always)]
    pub(super) fn contains(&self, index: usize) -> bool {
        self.0.get(index).is_some_and(|pending| pending.load(Relaxed))
    }

    pub(super) fn remove(&self, index: usize) {
        if let Some(pending) = self.0.get(index) {
            pending.store(false, Relaxed);
        }
    }
}
