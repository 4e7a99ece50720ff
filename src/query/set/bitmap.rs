//! A bit for each word id from some least to some greatest.

use std::ops::Range;

use crate::error::Result;
use crate::fusion::{Lanes, dispatch};
use crate::query::span::{Extent, Span};
use crate::segment::LEAF;

/// An id's *place* is its distance from the id of the first bit.
#[derive(Clone)]
pub(super) struct Bitmap {
    /// The first id, divided by 64.
    first: u64,
    /// The last is a spare, which takes every id that is outside the others, so that none needs a
    /// branch. [`counted`](Self::counted) clears it.
    words: Vec<u64>,
    len: usize,
}

/// The word of `id` among `words`, which start at `first` and end with the spare.
#[inline(always)]
fn slot(words: &[u64], first: u64, id: u64) -> usize {
    ((id / 64).wrapping_sub(first) as usize).min(words.len() - 1)
}

impl Bitmap {
    /// An empty bitmap with room for the ids of `extent`, unless that takes more than `most` words.
    pub(super) fn covering(extent: Extent, most: usize) -> Option<Self> {
        let words = Self::words_for(extent).filter(|&words| words <= most)?;
        Some(Self { first: extent.least / 64, words: vec![0; words + 1], len: 0 })
    }

    /// How many words the ids of `extent` take, if there are any.
    pub(super) fn words_for(extent: Extent) -> Option<usize> {
        Some((extent.greatest / 64).checked_sub(extent.least / 64)? as usize + 1)
    }

    /// An empty bitmap with the same room.
    pub(super) fn emptied(&self) -> Self {
        Self { first: self.first, words: vec![0; self.words.len()], len: 0 }
    }

    /// Ends a series of insertions and removals.
    pub(super) fn counted(mut self) -> Self {
        self.words.last_mut().into_iter().for_each(|spare| *spare = 0);
        // For the instruction that counts bits.
        let words = &self.words;
        self.len = dispatch!(crate::fusion::Cpu::detect(), |_simd| {
            words.iter().map(|word| word.count_ones() as usize).sum()
        });
        self
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, id: u64) {
        let slot = slot(&self.words, self.first, id);
        self.words[slot] |= 1 << (id % 64);
    }

    pub(super) fn remove(&mut self, id: u64) {
        let slot = slot(&self.words, self.first, id);
        self.words[slot] &= !(1 << (id % 64));
    }

    /// Inserts the ids of `span` that it has room for.
    pub(super) fn insert_span(&mut self, span: &Span<'_>) -> Result<()> {
        let (first, words) = (self.first, &mut self.words[..]);
        dispatch!(span.cpu, |simd| {
            let mut sweep = span.sweep();
            while let Some(leaf) = sweep.next(simd)? {
                let ids = leaf.word_ids(simd);
                // Neighbours often share a word, and would each wait for the other's store.
                for start in 0..4 {
                    for index in (start..LEAF).step_by(4) {
                        words[slot(words, first, ids[index])] |= 1 << (ids[index] % 64);
                    }
                }
            }
            Ok(())
        })
    }

    /// Inserts the ids of `other` that it has room for.
    pub(super) fn insert_all(&mut self, other: &Self) {
        let (own, theirs) = self.overlap(other);
        self.words[own].iter_mut().zip(&other.words[theirs]).for_each(|(a, b)| *a |= b);
    }

    /// The ids that `other` has too, or those that it has not.
    pub(super) fn masked(mut self, other: &Self, keep: bool) -> Self {
        let (own, theirs) = self.overlap(other);
        if keep {
            self.words[..own.start].fill(0);
            self.words[own.end..].fill(0);
        }
        let flip = if keep { 0 } else { u64::MAX };
        self.words[own].iter_mut().zip(&other.words[theirs]).for_each(|(a, b)| *a &= b ^ flip);
        self.counted()
    }

    #[inline(always)]
    pub(super) fn contains(&self, id: u64) -> bool {
        self.words[slot(&self.words, self.first, id)] >> (id % 64) & 1 == 1
    }

    /// A bit for each of `ids` that is here.
    #[inline(always)]
    pub(super) fn members(&self, ids: &Lanes) -> u32 {
        let mut members = 0;
        for (index, &id) in ids.iter().enumerate() {
            members |= u32::from(self.contains(id)) << index;
        }
        members
    }

    pub(super) fn places(&self) -> Range<usize> {
        0..64 * (self.words.len() - 1)
    }

    /// Takes the least id off `places`, or the greatest if not `forward`.
    #[inline]
    pub(super) fn take(&self, places: &mut Range<usize>, forward: bool) -> Option<u64> {
        while places.start < places.end {
            let near = if forward { places.start } else { places.end - 1 };
            let (word, bit) = (self.words[near / 64], near % 64);
            let ahead = if forward { word >> bit << bit } else { word << (63 - bit) >> (63 - bit) };
            if ahead == 0 {
                *places =
                    if forward { near - bit + 64..places.end } else { places.start..near - bit };
                continue;
            }
            let place =
                near - bit + if forward { ahead.trailing_zeros() } else { ahead.ilog2() } as usize;
            let is_left = places.contains(&place);
            *places = if forward { place + 1..places.end } else { places.start..place };
            return is_left.then_some(64 * self.first + place as u64);
        }
        None
    }

    /// The words of this bitmap and those of `other` that are for the same ids.
    fn overlap(&self, other: &Self) -> (Range<usize>, Range<usize>) {
        let end = |bitmap: &Self| bitmap.first + bitmap.words.len() as u64 - 1;
        let (start, end) = (self.first.max(other.first), end(self).min(end(other)));
        let within = |first: u64| (start - first) as usize..(end - first) as usize;
        if start < end { (within(self.first), within(other.first)) } else { (0..0, 0..0) }
    }
}
