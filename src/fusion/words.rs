//! A whole fusion tree over words: the nodes, then the keys in leaves of two lines.

use super::geometry::{Geometry, Widths};
use super::kernel::{Simd, prefetch};
use super::nodes::{Lowest, Nodes};
use crate::memory::{LINE, Line, put_words, word_at};

/// Keys in a leaf.
const LEAF: usize = 16;

/// From this many leaves on, a miss on the lowest level is likely.
const MANY_LEAVES: usize = 1 << 15;

const LEAF_LINES: usize = LEAF * 8 / LINE;

/// A tree of at least one word, read in place from untrusted bytes.
#[derive(Clone, Copy)]
pub(crate) struct Words<'a> {
    pub(super) nodes: Nodes<'a>,
    leaves: &'a [[Line; LEAF_LINES]],
    len: usize,
    min: u64,
    max: u64,
}

impl<'a> Words<'a> {
    /// Appends the tree of the sorted `keys`, and returns the widths of its levels.
    pub(crate) fn write(keys: &[u64], out: &mut Vec<u8>) -> Widths {
        let (Some(&min), Some(&max)) = (keys.first(), keys.last()) else { return 0 };
        let lasts: Vec<u64> = keys.chunks(LEAF).map(|leaf| leaf[leaf.len() - 1]).collect();
        let widths = super::write_nodes(min, &lasts, 0, out);
        out.reserve(lasts.len() * LEAF * 8);
        put_words(out, keys.iter().copied());
        put_words(out, std::iter::repeat_n(max, lasts.len() * LEAF - keys.len()));
        widths
    }

    /// The shape of a tree of `len` keys.
    #[inline(always)]
    pub(crate) fn geometry(len: usize, widths: Widths) -> Geometry {
        Geometry::new(len.div_ceil(LEAF), widths, 0)
    }

    /// The lines that a tree takes.
    #[inline(always)]
    pub(crate) fn lines(geometry: Geometry) -> usize {
        geometry.lines() + (geometry.last_leaf + 1) * LEAF_LINES
    }

    /// The tree of `len` keys from `min` to `max` that `lines` starts with.
    #[inline(always)]
    pub(crate) fn new(
        lines: &'a [Line],
        geometry: Geometry,
        len: usize,
        (min, max): (u64, u64),
    ) -> Self {
        let leaves = lines.get(geometry.lines()..).unwrap_or_default().as_chunks().0;
        Self { nodes: Nodes { lines, geometry }, leaves, len, min, max }
    }

    /// The key of rank `rank`.
    #[inline(always)]
    pub(crate) fn key(self, rank: usize) -> u64 {
        word_at(self.leaves.as_flattened().as_flattened(), rank * 8)
    }

    /// How many keys are less than `query`.
    #[inline(always)]
    pub(crate) fn rank(self, simd: impl Simd, query: u64) -> usize {
        self.finish(simd, self.aim(simd, query), query)
    }

    /// The first half of [`rank`](Self::rank): the leaf that the windows lead to.
    #[inline(always)]
    pub(crate) fn aim(self, simd: impl Simd, query: u64) -> usize {
        let near = |lowest: Lowest<'_>| {
            if self.nodes.geometry.last_leaf < MANY_LEAVES {
                return;
            }
            // The guess is most often within one leaf. Loading it overlaps the two cache misses.
            let first = (lowest.likely_leaf() * LEAF_LINES * LINE).wrapping_sub(LEAF_LINES * LINE);
            for line in [2, 3, 1, 4, 0, 5] {
                prefetch(
                    self.leaves.as_flattened().as_flattened(),
                    first.wrapping_add(line * LINE),
                );
            }
        };
        self.nodes.aim(simd, self.clamp(query), near)
    }

    #[inline(always)]
    pub(super) fn clamp(self, query: u64) -> u64 {
        query.max(self.min).min(self.max)
    }

    /// The rank of `query`, given the leaf that the windows led to.
    #[inline(always)]
    pub(crate) fn finish(self, simd: impl Simd, leaf: usize, query: u64) -> usize {
        let below = self.count_less(simd, leaf, query);
        if below < LEAF {
            return leaf * LEAF + below;
        }
        if query > self.max {
            return self.len;
        }
        // A window has erred to the left, most often by one leaf.
        let below = self.count_less(simd, leaf + 1, query);
        if below < LEAF {
            return (leaf + 1) * LEAF + below;
        }
        let leaf = self.nodes.descend(simd, query);
        leaf * LEAF + self.count_less(simd, leaf, query)
    }

    #[inline(always)]
    fn count_less(self, simd: impl Simd, leaf: usize, query: u64) -> usize {
        match self.leaves.get(leaf) {
            Some([low, high]) => simd.count_less_in_two::<8>([low, high], query, LEAF),
            None => LEAF,
        }
    }
}
