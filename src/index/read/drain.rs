//! Visits every entry of a view in order, for a merge or a check.

use super::lane::{Lane, Track, first_bit};
use super::{Move, Scan, Spot, View};
use crate::error::Result;
use crate::fusion::dispatch;
use crate::key::Shape;
use crate::segment::Row;

/// The most runs that are all compared for each entry.
const FEW: usize = 8;

impl View {
    /// Of several entries with one key and id, that of the earliest run comes first. `shape` is the
    /// view's, as a constant if possible.
    #[inline(always)]
    pub(crate) fn for_each(
        &self,
        shape: Shape,
        mut visit: impl FnMut(Row<'_>, Spot) -> Result<()>,
    ) -> Result<()> {
        if !shape.has_heap() && (2..=FEW).contains(&self.runs().len()) {
            return self.for_each_word(shape, visit);
        }
        let mut scan = Scan::of(self)?;
        while scan.advance(self)? {
            visit(scan.row(shape), scan.spot())?;
        }
        Ok(())
    }

    /// The runs of a merge are often alike in size, so a [`Scan`]'s bursts are short, and it mispredicts
    /// the end of each. This picks every entry without a branch.
    #[inline(always)]
    fn for_each_word(
        &self,
        shape: Shape,
        mut visit: impl FnMut(Row<'_>, Spot) -> Result<()>,
    ) -> Result<()> {
        let head = |lane: &Lane| {
            let (key, id) = lane.head(shape, true);
            u128::from(key.word) << 64 | u128::from(id.word)
        };
        let lanes = &mut Track::new(self.each_window()).lanes;
        for number in (0..lanes.len()).rev() {
            if !self.load(&mut lanes[number])? {
                lanes.remove(number);
            }
        }
        let mut heads: [u128; FEW] =
            std::array::from_fn(|number| lanes.get(number).map_or(0, head));
        while !lanes.is_empty() {
            let (mut number, mut least) = (0, heads[0]);
            for (other, &head) in heads[..lanes.len()].iter().enumerate().skip(1) {
                number = std::hint::select_unpredictable(head < least, other, number);
                least = std::hint::select_unpredictable(head < least, head, least);
            }
            let lane = &mut lanes[number];
            let index = first_bit(lane.rest, true);
            visit(
                lane.leaf.row(shape, index),
                Spot { run: lane.run, position: lane.first + index },
            )?;
            lane.rest &= lane.rest - 1;
            if lane.rest != 0 || self.load(lane)? {
                heads[number] = head(lane);
            } else {
                lanes.remove(number);
                heads[number..].rotate_left(1);
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn load(&self, lane: &mut Lane) -> Result<bool> {
        dispatch!(self.version().cpu, |simd| lane.load(simd, self.run(lane.run), Move::NEXT))
    }
}
