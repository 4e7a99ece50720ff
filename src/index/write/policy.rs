//! Which segments merge: a pure function of their sizes.

use std::ops::Range;

/// A segment's entries.
#[derive(Clone, Copy, Debug)]
pub(super) struct Size {
    pub(super) live: usize,
    pub(super) dead: usize,
}

/// Which of `segments`, given from the largest, to merge next: the largest that is at most `ratio`
/// times the sum of the smaller ones, or is mostly dead, with all those smaller ones. Runs are
/// disjoint, so age plays no part.
pub(super) fn next_merge(segments: &[Size], ratio: usize) -> Option<Range<usize>> {
    debug_assert!(segments.is_sorted_by(|a, b| a.live >= b.live));
    let mut smaller: usize = segments.iter().map(|segment| segment.live).sum();
    let first = segments.iter().position(|segment| {
        smaller -= segment.live;
        segment.live <= ratio * smaller || segment.dead > segment.live
    })?;
    Some(first..segments.len())
}
