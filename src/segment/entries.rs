//! Reading a segment's entries by position.

use super::leaf::{KeyBuffer, Unpacked};
use super::{LEAF, RawSegment, Row};
use crate::error::Result;
use crate::fusion::{Cpu, Simd};
use crate::key::{Part, Shape};

impl RawSegment {
    /// The entry at `position`. A long key is put together in `buffer`; [`FrontCoded::key`](super::leaf::FrontCoded::key)
    /// says what `probe` may be. `shape` is the segment's, as a constant if possible.
    #[inline(always)]
    pub(crate) fn row<'a>(
        &'a self,
        cpu: Cpu,
        shape: Shape,
        position: usize,
        probe: Option<&[u8]>,
        buffer: &'a mut KeyBuffer,
    ) -> Result<Row<'a>> {
        let (leaf, index) = (self.leaf_as(shape, position / LEAF)?, position % LEAF);
        let key = if shape.long_keys {
            self.long_keys(leaf).key_on(cpu, leaf.rank_of(index), probe, buffer);
            Part::bytes(buffer)
        } else {
            Part::word(leaf.word_keys().get(leaf.rank_of(index)))
        };
        Ok(Row { key, id: leaf.id(index), value: leaf.value(index) })
    }

    /// The key at `position`. See [`row`](Self::row).
    #[inline(always)]
    pub(crate) fn key<'a>(
        &self,
        simd: impl Simd,
        position: usize,
        probe: Option<&[u8]>,
        buffer: &'a mut KeyBuffer,
    ) -> Result<Part<'a>> {
        let leaf = self.leaf(position / LEAF)?;
        let rank = leaf.rank_of(position % LEAF);
        if !self.shape.long_keys {
            return Ok(Part::word(leaf.word_keys().get(rank)));
        }
        self.long_keys(leaf).key(simd, rank, probe, buffer);
        Ok(Part::bytes(buffer))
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
}
