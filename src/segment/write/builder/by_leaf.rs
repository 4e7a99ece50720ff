//! Adding a whole leaf at a time, which spares a merge the checks and copies of each entry.

use std::io::Write;

use super::Builder;
use crate::error::Result;
use crate::key::{Part, Shape};
use crate::segment::{LEAF, RawSegment, Unpacked, WordEntry};

impl<W: Write> Builder<W> {
    /// Adds a leaf of ascending `entries` that follow the last, and tells whether there was room. Only the
    /// last leaf may be short.
    pub(crate) fn push_words(&mut self, entries: &[WordEntry]) -> Result<bool> {
        debug_assert!(self.entries.is_multiple_of(LEAF) && (1..=LEAF).contains(&entries.len()));
        if self.is_full() {
            return Ok(false);
        }
        let is_repeat = self.entries > 0 && entries[0].key == self.last_key.part().word;
        self.start_leaf(Part::word(entries[0].key), 0, is_repeat)?;
        let firsts = self.leaf.fill(entries);
        self.count(firsts & !u32::from(is_repeat), entries.len());
        self.last_key.set_as(false, Part::word(entries[entries.len() - 1].key));
        if entries.len() == LEAF {
            self.end_leaf();
        }
        self.out.drain().map(|()| true)
    }

    /// Adds the full leaf of `segment` with this `number` byte for byte, if it can, and tells whether it has.
    /// It is `unpacked` into entries of this `shape`.
    pub(crate) fn copy_leaf(
        &mut self,
        shape: Shape,
        segment: &RawSegment,
        number: usize,
        unpacked: &Unpacked,
    ) -> Result<bool> {
        let (leaf, [first, last]) =
            (segment.leaf(number)?, [0, LEAF - 1].map(|index| unpacked.entry(shape, index)));
        // A leaf with one long key may borrow it from another, by a number that is not the same here.
        let is_alike = segment.shape == self.shape && (leaf.distinct() > 1 || !shape.long_keys);
        let follows =
            || self.entries == 0 || (self.last_key.part(), self.last_id.part()) < first.pair();
        if !(self.entries.is_multiple_of(LEAF) && is_alike && follows()) || self.is_full() {
            return Ok(false);
        }
        let (shared, order) = self.versus_last_key(shape, first.key);
        let is_repeat = self.entries > 0 && order.is_eq();
        self.start_leaf(first.key, shared, false)?;
        self.count(leaf.firsts() & !u32::from(is_repeat), LEAF);
        self.last_key.set_as(shape.long_keys, last.key);
        self.last_id.set_as(shape.long_ids, last.id);
        self.id_span =
            (0..LEAF).map(|index| leaf.id(index).first_word()).fold(self.id_span, super::widened);
        self.last_keys.extend((!shape.long_keys).then_some(last.key.word));
        if shape.values {
            self.summaries.push(unpacked.values());
        }
        let (start, bytes) = (
            self.out.offset(),
            &segment.bytes[segment.leaf_start(number)..segment.leaf_start(number + 1)],
        );
        self.out.buffer.extend_from_slice(bytes);
        self.offsets.push(start..self.out.offset(), crc32fast::hash(bytes));
        self.out.drain().map(|()| true)
    }

    /// Counts a leaf of `len` entries, with a bit in `firsts` for each that has another key than the one before.
    fn count(&mut self, firsts: u32, len: usize) {
        // A key that starts and ends in one leaf is not common.
        if let Some(last) = firsts.checked_ilog2() {
            self.end_key(self.entries + firsts.trailing_zeros() as usize);
            self.key_start = self.entries + last as usize;
        }
        self.keys += firsts.count_ones() as usize;
        self.entries += len;
    }
}
