//! Visits every entry of a view in order, for a merge or a check.

use std::ops::ControlFlow;

use super::track_reader::{TrackReader, TrackReaders, first_bit};
use super::{Move, Scan, Spot, View};
use crate::error::Result;
use crate::key::Shape;
use crate::segment::RawEntry;

/// The most tracks that are all compared for each entry.
const FEW: usize = 8;

impl View {
    /// Of several entries with one key and id, that of the earliest track comes first. `shape` is the
    /// view's, as a constant if possible.
    #[inline(always)]
    pub(crate) fn for_each(
        &self,
        shape: Shape,
        mut visit: impl FnMut(RawEntry<'_>, Spot) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        if !shape.has_heap() && (2..=FEW).contains(&self.tracks().len()) {
            return self.for_each_word(shape, visit);
        }
        let mut scan = Scan::of(self)?;
        while scan.advance(self)? && visit(scan.entry(shape), scan.spot())?.is_continue() {}
        Ok(())
    }

    /// The runs of a merge are often alike in size, so a [`Scan`]'s bursts are short, and it mispredicts
    /// the end of each. This picks every entry without a branch. It makes a merge of two equal segments
    /// 1.3 times as fast, and one of five 1.8 times: the rows "of words" in the benchmark's section `growth`.
    #[inline(always)]
    fn for_each_word(
        &self,
        shape: Shape,
        mut visit: impl FnMut(RawEntry<'_>, Spot) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let next_pair = |reader: &TrackReader| {
            let (key, id) = reader.next_pair(shape, true);
            u128::from(key.word) << 64 | u128::from(id.word)
        };
        let readers = &mut TrackReaders::new(self.each_range()).0;
        for number in (0..readers.len()).rev() {
            let reader = &mut readers[number];
            if !reader.load(self, Move::NEXT)? {
                readers.remove(number);
            }
        }
        let mut next_pairs: [u128; FEW] =
            std::array::from_fn(|number| readers.get(number).map_or(0, next_pair));
        while !readers.is_empty() {
            let (mut number, mut least) = (0, next_pairs[0]);
            for (other, &next_pair) in next_pairs[..readers.len()].iter().enumerate().skip(1) {
                number = std::hint::select_unpredictable(next_pair < least, other, number);
                least = std::hint::select_unpredictable(next_pair < least, next_pair, least);
            }
            let reader = &mut readers[number];
            let index = first_bit(reader.rest, true);
            let spot = Spot { track: reader.track, position: reader.first + index };
            if visit(reader.leaf.entry(shape, index), spot)?.is_break() {
                break;
            }
            reader.rest &= reader.rest - 1;
            if reader.rest != 0 || reader.load(self, Move::NEXT)? {
                next_pairs[number] = next_pair(reader);
            } else {
                readers.remove(number);
                next_pairs[number..].rotate_left(1);
            }
        }
        Ok(())
    }
}
