//! A set of words in the making, from words that come in no order and may repeat.

use super::bitmap::Bitmap;
use super::{Form, List, Set};
use crate::fusion::Cpu;
use crate::memory::set_bits;
use crate::query::planner::Planner;
use crate::query::span::Extent;

/// A list would have to be sorted, so a bitmap may be this many times as large here as elsewhere.
const LENIENCE: usize = 4;

pub(in crate::query) struct Gathered {
    bitmap: Option<Bitmap>,
    words: Vec<u64>,
}

impl Gathered {
    /// For about as many words as `extent` has, and none outside it.
    pub(in crate::query) fn new(cpu: Cpu, extent: Extent, planner: &Planner) -> Self {
        let bitmap = Bitmap::covering(cpu, extent, LENIENCE * planner.bitmap_words * extent.count);
        Self { bitmap, words: Vec::new() }
    }

    /// For some of the ids of `set`.
    pub(in crate::query) fn among(cpu: Cpu, set: &Set, planner: &Planner) -> Self {
        // Mostly only a part of them is found.
        let extent = set.extent().unwrap_or(Extent::EMPTY);
        Self::new(cpu, Extent { count: extent.count / LENIENCE, ..extent }, planner)
    }

    #[inline]
    pub(in crate::query) fn extend(&mut self, words: impl Iterator<Item = u64>) {
        self.words.extend(words);
        if let Some(bitmap) = &mut self.bitmap {
            bitmap.insert_words(&self.words);
            self.words.clear();
        }
    }

    /// Adds `first`, which is a multiple of 32, plus the index of each of `bits`.
    #[inline]
    pub(in crate::query) fn add_bits(&mut self, first: u64, bits: u32) {
        match &mut self.bitmap {
            Some(bitmap) => bitmap.insert_bits(first, bits),
            None => self.words.extend(set_bits(bits.into()).map(|index| first + index as u64)),
        }
    }

    pub(in crate::query) fn finish(self) -> Set {
        match self.bitmap {
            Some(bitmap) => Set(Form::Bitmap(bitmap.counted())),
            None => List::of_unsorted(self.words).into(),
        }
    }
}
