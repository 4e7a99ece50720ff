//! Gathers the entries of one leaf, and packs them.

use zerocopy::IntoBytes;

use super::front_coded::{self, Difference};
use super::{BORROWED, HEADER, Header, NARROW, WIDE};
use crate::fusion::{Lanes, Packed};
use crate::key::{Part, Shape};
use crate::segment::{LEAF, WordEntry};

/// A key with a tail this short is repeated in each leaf, since looking it up would save little.
const NOT_WORTH_BORROWING: usize = 8;

pub(crate) struct LeafWriter {
    shape: Shape,
    len: usize,
    distinct: usize,
    firsts: u32,
    word_keys: Lanes,
    long_keys: Vec<Difference>,
    tails: Vec<u8>,
    /// Word ids, or the lengths of long ones.
    ids: Lanes,
    long_ids: Vec<u8>,
    values: Lanes,
    /// The leaf that holds the one long key of the leaf before this one.
    lender: Option<u32>,
}

impl LeafWriter {
    pub(crate) fn new(shape: Shape) -> Self {
        Self {
            shape,
            len: 0,
            distinct: 0,
            firsts: 0,
            word_keys: [0; LEAF],
            long_keys: Vec::with_capacity(if shape.long_keys { LEAF } else { 0 }),
            tails: Vec::new(),
            ids: [0; LEAF],
            long_ids: Vec::new(),
            values: [0; LEAF],
            lender: None,
        }
    }

    /// Makes `key` that of the next entry. A long one shares `shared` bytes with the key before it in
    /// this leaf, and has more.
    #[inline(always)]
    pub(crate) fn start_key(&mut self, key: Part<'_>, shared: usize) {
        debug_assert!(self.len > 0 || shared == 0);
        self.firsts |= 1 << self.len;
        self.word_keys[self.distinct % LEAF] = key.word;
        self.distinct += 1;
        if let Some((&branch, tail)) = key.bytes[shared..].split_first() {
            self.long_keys.push(Difference { shared, branch, tail_len: tail.len() });
            self.tails.extend_from_slice(tail);
        }
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, id: Part<'_>, value: u64) {
        debug_assert!(self.len < LEAF && self.distinct > 0);
        self.ids[self.len % LEAF] = id.word + id.bytes.len() as u64;
        self.values[self.len % LEAF] = value;
        if !id.bytes.is_empty() {
            self.long_ids.extend_from_slice(id.bytes);
        }
        self.len += 1;
    }

    /// Makes these the whole leaf. Returns a bit for each that is the first of its key.
    #[inline]
    pub(crate) fn fill(&mut self, entries: &[WordEntry]) -> u32 {
        let (mut firsts, mut distinct, mut last_key) = (0, 0, !entries[0].key);
        for (index, &WordEntry { key, id, value }) in (0..LEAF).zip(entries) {
            (self.word_keys[distinct % LEAF], self.ids[index], self.values[index]) =
                (key, id, value);
            firsts |= u32::from(key != last_key) << index;
            (distinct, last_key) = (distinct + usize::from(key != last_key), key);
        }
        (self.len, self.distinct, self.firsts) = (entries.len(), distinct, firsts);
        firsts
    }

    /// Notes that the first key of this leaf is not the last of the one before.
    pub(crate) fn forget_lender(&mut self) {
        self.lender = None;
    }

    /// The ids so far, if they are words.
    #[inline(always)]
    pub(crate) fn ids(&self) -> &[u64] {
        &self.ids[..self.len]
    }

    #[inline(always)]
    pub(crate) fn values(&self) -> &[u64] {
        &self.values[..self.len]
    }

    /// Appends the leaf, which has this `number`, and starts the next.
    #[inline(always)]
    pub(crate) fn write(&mut self, number: usize, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend([0; HEADER]);
        let shortest_id = self.shape.long_ids.then(|| self.sum_excess_lengths());
        let id_bits = match shortest_id {
            Some(_) => Packed::write_from(0, &self.ids[..self.len], LEAF, out),
            None => Packed::write(&self.ids[..self.len], LEAF, out),
        };
        let value_bits =
            if self.shape.values { Packed::write(self.values(), LEAF, out) } else { 0 };
        let keys = match self.shape.long_keys {
            true => self.write_long_keys(number, out),
            false => Packed::write(&self.word_keys[..self.distinct], self.distinct, out),
        };
        if let Some(shortest) = shortest_id {
            let base = ((out.len() - start) as u64) << 32 | shortest;
            out[start + HEADER..][..8].copy_from_slice(&base.to_le_bytes());
            out.append(&mut self.long_ids);
        }
        let header = Header { firsts: self.firsts.into(), keys, id_bits, value_bits, unused: 0 };
        out[start..][..HEADER].copy_from_slice(header.as_bytes());
        (self.len, self.distinct, self.firsts) = (0, 0, 0);
    }

    /// Turns the lengths of long ids into what their pack holds, and returns the shortest.
    fn sum_excess_lengths(&mut self) -> u64 {
        let lengths = &mut self.ids[..self.len];
        let (shortest, mut excess) = (lengths.iter().copied().fold(u64::MAX, u64::min), 0);
        for length in lengths {
            excess += *length - shortest;
            *length = excess;
        }
        shortest
    }

    fn write_long_keys(&mut self, number: usize, out: &mut Vec<u8>) -> u8 {
        debug_assert_eq!(self.long_keys.len(), self.distinct);
        let can_lend = self.distinct == 1 && self.tails.len() > NOT_WORTH_BORROWING;
        let form = match self.lender.filter(|_| can_lend) {
            Some(lender) => {
                out.extend(lender.to_le_bytes());
                BORROWED
            }
            None => {
                self.lender = can_lend.then_some(number as u32);
                if front_coded::write(&self.long_keys, &self.tails, out) { WIDE } else { NARROW }
            }
        };
        self.long_keys.clear();
        self.tails.clear();
        form
    }
}
