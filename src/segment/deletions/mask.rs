//! The deletions of a segment as bytes that stand alone, for an engine to keep.
//!
//! An index has a manifest, which says whose a deletions file is and holds its checksum. A *mask* has to
//! do both itself, since deletions that were laid on another segment would hide the wrong entries.

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::Deletions;
use crate::error::{Error, Result};
use crate::segment::{PLAIN_FORMAT, Run, check_format};

const MAGIC: [u8; 8] = *b"FUSNMSK\n";

/// The records of a [difference](Deletions::difference) follow it, and then a checksum of all.
#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    format: U32,
    /// These two tell the segment from others.
    digest: U32,
    entries: U64,
}

impl Run {
    pub(crate) fn mask(&self) -> Result<Vec<u8>> {
        let (digest, entries) = (self.segment.digest().into(), self.segment.len());
        let header = Header {
            magic: MAGIC,
            format: PLAIN_FORMAT.into(),
            digest,
            entries: U64::new(entries as u64),
        };
        let records = self.deletions.difference(&Deletions::none(entries))?;
        let mut mask = [header.as_bytes(), &records].concat();
        mask.extend(crc32fast::hash(&mask).to_le_bytes());
        Ok(mask)
    }

    /// The same segment with just the deletions of `mask`, which is untrusted.
    pub(crate) fn with_mask(&self, mask: &[u8]) -> Result<Self> {
        let damaged = |reason: &str| Error::damaged(reason).at(self.segment.path());
        let parts = mask.split_last_chunk().and_then(|(body, checksum)| {
            let (header, records) = Header::read_from_prefix(body).ok()?;
            let is_whole = crc32fast::hash(body) == u32::from_le_bytes(*checksum);
            (header.magic == MAGIC).then_some((header, records, is_whole))
        });
        let (header, records) = match parts {
            Some((header, records, true)) => (header, records),
            Some(_) => return Err(damaged("its mask fails its checksum")),
            None => return Err(damaged("its mask is truncated, or is no mask")),
        };
        check_format(header.format.get()).map_err(|error| error.at(self.segment.path()))?;
        let len = self.segment.len();
        if (header.digest.get(), header.entries.get()) != (self.segment.digest(), len as u64) {
            return Err(damaged("its mask belongs to another segment"));
        }
        let mut run = self.undeleted();
        run.deletions.apply(records, len).ok_or_else(|| damaged("its mask is malformed"))?;
        Ok(run)
    }
}
