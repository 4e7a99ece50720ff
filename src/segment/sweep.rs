//! Reading the ids and values of a range in bulk, a leaf at a time, without touching its keys.

use std::ops::Range;

use super::leaf::Leaf;
use super::{Filter, LEAF, ReadAhead, Run};
use crate::error::Result;
use crate::fusion::{Lanes, Simd};
use crate::key::Part;

/// A pass over the leaves of a range that have an entry to show.
pub(crate) struct Sweep<'a> {
    run: &'a Run,
    unread: Range<usize>,
    filter: Option<Filter>,
    ahead: ReadAhead,
}

/// A leaf of a sweep.
#[derive(Clone, Copy)]
pub(crate) struct Swept<'a> {
    leaf: Leaf<'a>,
    /// The position of the leaf's first entry.
    pub(crate) first: usize,
    /// A bit for each entry that is live, in the range and passes the filter. Never 0.
    pub(crate) bits: u32,
}

impl<'a> Sweep<'a> {
    #[inline(always)]
    pub(crate) fn new(run: &'a Run, range: Range<usize>, filter: Option<Filter>) -> Self {
        // Without values, none is beyond a bound.
        let unread = if filter.is_some() && !run.segment.shape.values { 0..0 } else { range };
        Self { run, unread, filter, ahead: ReadAhead::default() }
    }

    /// Leaves with nothing to show are passed over by the deletions' ranks or by the min-trees.
    #[inline(always)]
    pub(crate) fn next(&mut self, simd: impl Simd) -> Result<Option<Swept<'a>>> {
        let run = self.run;
        while !self.unread.is_empty() {
            let number = self.unread.start / LEAF;
            let mut bits = run.live_bits(number, &self.unread);
            self.ahead.enter(&run.segment, number, &self.unread, true);
            self.unread.start = self.unread.end.min((number + 1) * LEAF);
            if bits != 0 {
                let leaf = run.segment.leaf(number)?;
                if let Some(filter) = self.filter {
                    let mut values = [0; LEAF];
                    simd.unpack(leaf.values(), &mut values);
                    bits &= filter.passing(simd, &values);
                }
                if bits != 0 {
                    return Ok(Some(Swept { leaf, first: number * LEAF, bits }));
                }
            }
            let next = match self.filter {
                Some(filter) => run.find(simd.cpu(), self.unread.clone(), filter, true)?,
                None => run.first_live(self.unread.clone()),
            };
            self.unread.start = next.unwrap_or(self.unread.end);
        }
        Ok(None)
    }
}

impl<'a> Swept<'a> {
    #[inline(always)]
    pub(crate) fn id(self, index: usize) -> Part<'a> {
        self.leaf.id(index)
    }

    #[inline(always)]
    pub(crate) fn value(self, index: usize) -> u64 {
        self.leaf.value(index)
    }

    /// The ids, which must be words. Each that is not under `bits` is replaced by one that is, so a
    /// caller that minds no repeats needs no mask.
    #[inline(always)]
    pub(crate) fn word_ids(self, simd: impl Simd) -> Lanes {
        let mut ids = [0; LEAF];
        simd.unpack(self.leaf.ids(), &mut ids);
        if self.bits != u32::MAX {
            let shown = self.leaf.ids().get(self.bits.trailing_zeros() as usize);
            for (index, id) in ids.iter_mut().enumerate() {
                *id = if self.bits >> index & 1 == 1 { *id } else { shown };
            }
        }
        ids
    }
}
