//! Taking a range apart from one end, in parts that can each be read in bulk.

use super::view::clamp;
use super::{Ranges, Spot, View};
use crate::error::Result;
use crate::index::Cuts;
use crate::key::Encoded;
use crate::segment::KeyBuffer;

/// A key and an id.
pub(crate) type Pair = (Encoded, Encoded);

impl View {
    /// The key and id of an entry.
    pub(crate) fn pair(&self, spot: Spot) -> Result<Pair> {
        let buffer = &mut KeyBuffer::new();
        let entry = self.entry(self.version().shape, spot, None, buffer)?;
        Ok((entry.key.into(), entry.id.into()))
    }

    /// Takes the entries up to some pair from the start of `ranges`, or down to one from their end:
    /// `count` of one track and at most as many of each other.
    pub(crate) fn stride(
        &self,
        ranges: &mut Ranges,
        count: usize,
        forward: bool,
    ) -> Result<Ranges> {
        debug_assert!(count > 0);
        let mut nearest: Option<(Pair, Spot)> = None;
        for (index, (track, range)) in self.tracks().zip(ranges.iter()).enumerate() {
            if range.len() <= count || track.live_in(range) <= count {
                continue;
            }
            let rank = match forward {
                true => track.live_before(range.start) + count - 1,
                false => track.live_before(range.end) - count,
            };
            let spot = Spot { track: index, position: track.select_live(rank) };
            let pair = self.pair(spot)?;
            if nearest.as_ref().is_none_or(|(other, _)| (pair < *other) == forward) {
                nearest = Some((pair, spot));
            }
        }
        let Some((pair, spot)) = nearest else {
            let nothing = ranges.iter().map(|_| 0..0).collect();
            return Ok(std::mem::replace(ranges, nothing));
        };
        let mut cuts = self.cut_at_pair((pair.0.part(), pair.1.part()), forward)?;
        // So that even leaves that are out of order cannot stop the progress.
        cuts[spot.track] = spot.position + usize::from(forward);
        let mut taken = Ranges::new();
        for (range, cut) in ranges.iter_mut().zip(cuts) {
            let cut = clamp(cut, range);
            let (before, after) = (range.start..cut, cut..range.end);
            let (near, far) = if forward { (before, after) } else { (after, before) };
            taken.push(near);
            *range = far;
        }
        Ok(taken)
    }

    /// Leaves of `ranges` what is strictly after `pair`, or before it if not `forward`.
    pub(crate) fn pass(&self, ranges: &mut Ranges, pair: &Pair, forward: bool) -> Result<()> {
        let cuts = self.cut_at_pair((pair.0.part(), pair.1.part()), forward)?;
        leave_ahead(ranges, cuts, forward);
        Ok(())
    }

    /// The same, but an entry that has `pair` stays.
    pub(crate) fn start_at(&self, ranges: &mut Ranges, pair: &Pair, forward: bool) -> Result<()> {
        let cuts = self.cut_at_pair((pair.0.part(), pair.1.part()), !forward)?;
        leave_ahead(ranges, cuts, forward);
        Ok(())
    }

    /// Takes up to `count` entries off the start of `ranges`, or their end, and returns how many that was.
    pub(crate) fn skip(&self, ranges: &mut Ranges, count: u64, forward: bool) -> Result<u64> {
        let all = self.count(ranges);
        let count = count.min(all);
        let cuts = self.cut_at_rank(ranges.clone(), if forward { count } else { all - count })?;
        leave_ahead(ranges, cuts, forward);
        Ok(count)
    }

    /// The positions that this view shows.
    pub(crate) fn whole(&self) -> Ranges {
        self.each_range().collect()
    }
}

/// Leaves of each range what is after its cut, or before it if not `forward`.
fn leave_ahead(ranges: &mut Ranges, cuts: Cuts, forward: bool) {
    for (range, cut) in ranges.iter_mut().zip(cuts) {
        *if forward { &mut range.start } else { &mut range.end } = clamp(cut, range);
    }
}
