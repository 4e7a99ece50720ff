//! A leaf decoded whole, for scans.
//!
//! A long key is stored as its difference from the one before, so decoding all of them in turn is far
//! cheaper than putting each together alone. Packed words are unpacked a vector at a time.

use std::cmp::Ordering;

use super::{FrontCoded, Leaf};
use crate::fusion::{Lanes, Simd};
use crate::key::{Part, Shape};
use crate::memory::{LINE, array_at};
use crate::segment::{LEAF, RawEntry, WordEntry, first_bits};

/// Keys up to this long are put together a line at a time.
const BY_LINES: usize = 4 * LINE;

/// The entries of a leaf. A long key or id is a *span* of the heap: its start above its length.
#[derive(Clone, Debug)]
pub(crate) struct Unpacked {
    keys: Lanes,
    ids: Lanes,
    values: Lanes,
    /// A bit for each entry that is the first of its key in this leaf.
    firsts: u32,
    len: usize,
    /// Where the long keys end in the heap.
    keys_end: usize,
    /// Only grows, so that it is not zeroed for each leaf.
    heap: Vec<u8>,
}

#[inline(always)]
fn span(start: usize, len: usize) -> u64 {
    (start as u64) << 32 | len as u64
}

impl Unpacked {
    pub(crate) const EMPTY: Self = Self {
        keys: [0; LEAF],
        ids: [0; LEAF],
        values: [0; LEAF],
        firsts: 0,
        len: 0,
        keys_end: 0,
        heap: Vec::new(),
    };

    /// Decodes a sound leaf of `len` entries. `keys` are its long keys.
    #[inline(always)]
    pub(crate) fn fill(
        &mut self,
        simd: impl Simd,
        leaf: Leaf<'_>,
        keys: Option<FrontCoded<'_>>,
        len: usize,
    ) {
        (self.firsts, self.len) = (leaf.header.firsts.get(), len);
        match keys {
            Some(keys) => self.keys_end = self.fill_long_keys(simd, keys),
            None => {
                self.keys_end = 0;
                simd.unpack(leaf.word_keys(), &mut self.keys);
            }
        }
        if self.firsts == 1 {
            self.keys = [self.keys[0]; LEAF];
        } else if self.firsts != first_bits(len) {
            for index in (0..len).rev() {
                self.keys[index] = self.keys[leaf.rank_of(index)];
            }
        }
        if leaf.shape.long_ids {
            self.fill_long_ids(leaf, self.keys_end);
        } else {
            simd.unpack(leaf.ids(), &mut self.ids);
        }
        if leaf.shape.values {
            simd.unpack(leaf.values(), &mut self.values);
        }
    }

    /// Takes these `ids` in place of the numbers that it was [filled](Self::fill) with.
    pub(crate) fn set_ids(&mut self, ids: &[Part<'_>]) {
        debug_assert_eq!(ids.len(), self.len);
        let mut start = self.keys_end;
        self.reserve(start + ids.iter().map(|id| id.bytes.len()).sum::<usize>());
        for (slot, id) in self.ids.iter_mut().zip(ids) {
            let room = &mut self.heap[start..][..id.bytes.len()];
            // A copy of a known size takes no call.
            match (<&mut [u8; 16]>::try_from(&mut *room), id.bytes.first_chunk()) {
                (Ok(room), Some(uuid)) => *room = *uuid,
                _ if id.bytes.is_empty() => {}
                _ => room.copy_from_slice(id.bytes),
            }
            *slot = if id.bytes.is_empty() { id.word } else { span(start, id.bytes.len()) };
            start += id.bytes.len();
        }
    }

    /// `shape` is that of the entries, as a constant if possible.
    #[inline(always)]
    pub(crate) fn entry(&self, shape: Shape, index: usize) -> RawEntry<'_> {
        let value = if shape.values { self.values[index % LEAF] } else { 0 };
        RawEntry { key: self.key(shape, index), id: self.id(shape, index), value }
    }

    /// An entry whose key and id are words. If it has no value, that is arbitrary.
    #[inline(always)]
    pub(crate) fn words(&self, index: usize) -> WordEntry {
        let index = index % LEAF;
        WordEntry { key: self.keys[index], id: self.ids[index], value: self.values[index] }
    }

    #[inline(always)]
    pub(crate) fn values(&self) -> &Lanes {
        &self.values
    }

    /// The bytes that it has allocated.
    pub(crate) fn heap_size(&self) -> usize {
        self.heap.capacity()
    }

    /// The order of an entry against `pair`.
    #[inline(always)]
    pub(crate) fn compare(
        &self,
        simd: impl Simd,
        shape: Shape,
        index: usize,
        (key, id): (Part<'_>, Part<'_>),
    ) -> Ordering {
        match compare(simd, shape.long_keys, self.key(shape, index), key) {
            Ordering::Equal => compare(simd, shape.long_ids, self.id(shape, index), id),
            order => order,
        }
    }

    /// The entries that a walk meets before `rival`, of those beyond `index` in its direction. The
    /// other bits are arbitrary, and so is that of an entry that equals the rival.
    #[inline(always)]
    pub(crate) fn ahead_of(
        &self,
        simd: impl Simd,
        shape: Shape,
        mut index: usize,
        forward: bool,
        rival: (Part<'_>, Part<'_>),
    ) -> u32 {
        let flip = if forward { 0 } else { u32::MAX };
        if !shape.has_heap() {
            let (key, id) = (rival.0.word, rival.1.word);
            let less = simd.lanes_less(&self.keys, key);
            if self.keys[less.trailing_ones() as usize % LEAF] != key {
                return less ^ flip;
            }
            let at_most =
                key.checked_add(1).map_or(u32::MAX, |next| simd.lanes_less(&self.keys, next));
            return (less | at_most & simd.lanes_less(&self.ids, id)) ^ flip;
        }
        if self.firsts == 1 && !shape.long_ids {
            return flip
                ^ match compare(simd, shape.long_keys, self.key(shape, 0), rival.0) {
                    Ordering::Less => u32::MAX,
                    Ordering::Equal => simd.lanes_less(&self.ids, rival.1.word),
                    Ordering::Greater => 0,
                };
        }
        // A rival from a far smaller run is mostly beyond the whole leaf. Otherwise it is mostly near,
        // where bisection's dependent steps cost more than these.
        if forward {
            if index == 0 && self.compare(simd, shape, self.len - 1, rival).is_lt() {
                return u32::MAX;
            }
            index += 1;
            while index < self.len && self.compare(simd, shape, index, rival).is_lt() {
                index += 1;
            }
        } else {
            if index == self.len - 1 && self.compare(simd, shape, 0, rival).is_gt() {
                return u32::MAX;
            }
            while index > 0 && self.compare(simd, shape, index - 1, rival).is_gt() {
                index -= 1;
            }
        }
        first_bits(index) ^ flip
    }

    #[inline(always)]
    fn key(&self, shape: Shape, index: usize) -> Part<'_> {
        self.part(shape.long_keys, self.keys[index % LEAF])
    }

    #[inline(always)]
    fn id(&self, shape: Shape, index: usize) -> Part<'_> {
        self.part(shape.long_ids, self.ids[index % LEAF])
    }

    #[inline(always)]
    fn part(&self, long: bool, word: u64) -> Part<'_> {
        if !long {
            return Part::word(word);
        }
        let (start, len) = ((word >> 32) as usize, word as u32 as usize);
        Part::bytes(self.heap.get(start..start + len).unwrap_or_default())
    }

    fn reserve(&mut self, len: usize) {
        if self.heap.len() < len {
            self.heap.resize(len, 0);
        }
    }

    /// Puts the distinct keys in the heap, with their spans by rank. Returns the bytes that they take.
    #[inline(always)]
    fn fill_long_keys(&mut self, simd: impl Simd, keys: FrontCoded<'_>) -> usize {
        let longest = keys.longest();
        if longest > BY_LINES {
            return self.fill_by_copying(keys, keys.tail_at(simd, 0));
        }
        // A line of the key stays in registers from one key to the next. Copying the shared bytes from
        // the key before would read what has just been stored in pieces, which stalls.
        let stride = longest.next_multiple_of(LINE);
        self.reserve(LEAF * stride);
        for column in (0..stride).step_by(LINE) {
            let (mut line, mut tail) = ([0; LINE], keys.tail_at(simd, 0));
            for rank in 0..keys.count {
                let key = keys.difference(rank);
                // Earlier keys have stored the shared bytes, so this is inside the leaf.
                let aligned = array_at(keys.bytes, (tail + column).wrapping_sub(key.shared + 1));
                let new_from = (key.shared + 1).saturating_sub(column);
                line = simd.overlay(line, new_from, key.branch, aligned.unwrap_or(&[0; LINE]));
                self.heap[rank * stride + column..][..LINE].copy_from_slice(&line);
                self.keys[rank % LEAF] = span(rank * stride, key.key_len());
                tail += key.tail_len;
            }
        }
        keys.count * stride
    }

    fn fill_by_copying(&mut self, keys: FrontCoded<'_>, mut tail: usize) -> usize {
        let (mut before, mut start) = (0, 0);
        for rank in 0..keys.count {
            let key = keys.difference(rank);
            self.reserve(start + key.key_len());
            self.heap.copy_within(before..before + key.shared, start);
            self.heap[start + key.shared] = key.branch;
            let bytes = keys.slice(tail, key.tail_len);
            self.heap[start + key.shared + 1..][..bytes.len()].copy_from_slice(bytes);
            self.keys[rank] = span(start, key.key_len());
            (before, start, tail) = (start, start + key.key_len(), tail + key.tail_len);
        }
        start
    }

    /// Puts the ids in the heap from `start` on.
    fn fill_long_ids(&mut self, leaf: Leaf<'_>, start: usize) {
        let first = leaf.long_id(0).start;
        let bytes = leaf.bytes.get(first..leaf.long_id(self.len - 1).end).unwrap_or_default();
        self.reserve(start + bytes.len());
        self.heap[start..][..bytes.len()].copy_from_slice(bytes);
        for index in 0..self.len {
            let id = leaf.long_id(index);
            self.ids[index] = span(start + id.start - first, id.len());
        }
    }
}

#[inline(always)]
fn compare(simd: impl Simd, long: bool, a: Part<'_>, b: Part<'_>) -> Ordering {
    if !long {
        return a.word.cmp(&b.word);
    }
    let same = simd.common_prefix(a.bytes, b.bytes);
    a.bytes.get(same).cmp(&b.bytes.get(same))
}
