//! What must hold of a leaf before it is read for an answer.
//!
//! A checksum shows that the bytes are as they were written, not that they were written by us. A leaf
//! whose keys were out of order would give wrong answers, so that is checked too, once.

use super::{BORROWED, FrontCoded, Leaf, NARROW, WIDE};
use crate::fusion::{Packed, Simd};
use crate::key::MAX_LEN;
use crate::memory::set_bits;
use crate::segment::{LEAF, first_bits};

impl Leaf<'_> {
    /// Whether it is `len` entries in order that fill exactly `size` bytes. A lender is not looked at.
    /// Numbers of a roster are in the order of their ids, which does not show here.
    #[inline(always)]
    pub(crate) fn is_sound(
        self,
        simd: impl Simd,
        len: usize,
        size: usize,
        is_numbered: bool,
    ) -> bool {
        let header = self.header;
        let keys_end = || match (self.shape.long_keys, header.keys) {
            (false, bits) => (Packed::is_width(bits) && self.word_keys_ascend(simd))
                .then(|| self.keys_at() + Packed::size(bits, self.distinct())),
            (true, BORROWED) => (header.firsts.get() == 1).then(|| self.keys_at() + 4),
            (true, NARROW | WIDE) => self.own_keys().sound_end(simd, size),
            (true, _) => None,
        };
        header.firsts.get() & 1 == 1
            && header.firsts.get() & !first_bits(len) == 0
            && Packed::is_width(header.id_bits)
            && Packed::is_width(header.value_bits)
            && (self.shape.long_ids || !self.ids().wraps(len))
            && !(self.shape.values && self.values().wraps(len))
            && keys_end().and_then(|end| self.ids_end(end, len)) == Some(size)
            && (is_numbered
                || set_bits((!header.firsts.get() & first_bits(len)).into())
                    .all(|index| self.id(index - 1) < self.id(index)))
    }

    #[inline(always)]
    fn word_keys_ascend(self, simd: impl Simd) -> bool {
        let mut keys = [0; LEAF];
        simd.unpack(self.word_keys(), &mut keys);
        let pairs = keys.iter().zip(&keys[1..self.distinct()]);
        keys[0] == self.word_keys().base() && pairs.fold(true, |all, (a, b)| all & (a < b))
    }

    /// Where the long ids end, if they lie end to end from `start`.
    #[inline(always)]
    fn ids_end(self, start: usize, len: usize) -> Option<usize> {
        if !self.shape.long_ids {
            return Some(start);
        }
        (0..len).map(|index| self.long_id(index)).try_fold(start, |end, id| {
            (id.start == end && (1..=MAX_LEN).contains(&id.len())).then_some(id.end)
        })
    }
}

impl FrontCoded<'_> {
    /// Where the keys end, if that is within `limit` and each branches upwards off the one before.
    #[inline(always)]
    fn sound_end(self, simd: impl Simd, limit: usize) -> Option<usize> {
        // The pieces of the key before: for each, where in the key it starts, its branch, and its tail.
        let (mut pieces, mut depth) = ([(0, 0, 0); LEAF], 0);
        let (mut tail, mut last_len) = (self.tail_at(simd, 0), 0);
        for rank in 0..self.count {
            let key = self.difference(rank);
            if key.shared > last_len.min(self.max_shared()) || key.key_len() > MAX_LEN {
                return None;
            }
            while depth > 0 && pieces[depth - 1].0 > key.shared {
                depth -= 1;
            }
            if key.shared < last_len {
                let (start, branch, tail) = pieces[depth - 1];
                let within_tail = (key.shared - start).checked_sub(1);
                if key.branch
                    <= within_tail.map_or(Some(&branch), |at| self.bytes.get(tail + at)).copied()?
                {
                    return None;
                }
            }
            pieces[depth] = (key.shared, key.branch, tail);
            (depth, tail, last_len) = (depth + 1, tail + key.tail_len, key.key_len());
        }
        // Wide ends that go backwards would make the two differ.
        (tail <= limit && tail == self.tail_at(simd, self.count)).then_some(tail)
    }
}
