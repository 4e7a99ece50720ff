//! A whole fusion tree over words: the nodes, then the keys in leaves of two lines.

use super::kernel::{Simd, prefetch};
use super::nodes::{Geometry, LEAF, Nodes};
use crate::memory::{LINE, Line, put_words, word_at};

const LEAF_LINES: usize = LEAF * 8 / LINE;

/// Queries whose descents [`Words::rank_many`] interleaves.
const GROUP: usize = 64;

/// A tree of at least one word, read in place from untrusted bytes.
#[derive(Clone, Copy)]
pub(crate) struct Words<'a> {
    nodes: Nodes<'a>,
    leaves: &'a [[Line; LEAF_LINES]],
    len: usize,
    min: u64,
    max: u64,
}

impl<'a> Words<'a> {
    /// Appends the tree of the sorted `keys`.
    pub(crate) fn write(keys: &[u64], out: &mut Vec<u8>) {
        let (Some(&min), Some(&max)) = (keys.first(), keys.last()) else { return };
        let lasts: Vec<u64> = keys.chunks(LEAF).map(|leaf| leaf[leaf.len() - 1]).collect();
        out.reserve(Self::lines(Geometry::new(keys.len())) * LINE);
        Nodes::write(min, &lasts, out);
        put_words(out, keys.iter().copied());
        put_words(out, std::iter::repeat_n(max, lasts.len() * LEAF - keys.len()));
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
        self.finish(simd, self.nodes.aim(simd, self.clamp(query)), query)
    }

    /// [`rank`](Self::rank) for each query, a level at a time, so that cache misses overlap.
    #[inline(always)]
    pub(super) fn rank_many(self, simd: impl Simd, queries: &[u64], ranks: &mut [usize]) {
        let geometry = self.nodes.geometry;
        for (queries, nodes) in queries.chunks(GROUP).zip(ranks.chunks_mut(GROUP)) {
            let mut clamped = [0; GROUP];
            for (clamped, &query) in clamped.iter_mut().zip(queries) {
                *clamped = self.clamp(query);
            }
            nodes.fill(0);
            let mut level = geometry.root();
            while !level.is_leaves() {
                let below = geometry.below(level);
                for (node, &query) in nodes.iter_mut().zip(&clamped) {
                    *node = self.nodes.step(simd, level, *node, query);
                    if below.is_leaves() {
                        self.prefetch_leaf(*node);
                    } else {
                        self.nodes.prefetch(below, *node);
                    }
                }
                level = below;
            }
            for (node, &query) in nodes.iter_mut().zip(queries) {
                *node = self.finish(simd, *node, query);
            }
        }
    }

    #[inline(always)]
    fn clamp(self, query: u64) -> u64 {
        query.max(self.min).min(self.max)
    }

    #[inline(always)]
    fn prefetch_leaf(self, leaf: usize) {
        for line in 0..LEAF_LINES {
            prefetch(self.leaves.as_flattened().as_flattened(), (leaf * LEAF_LINES + line) * LINE);
        }
    }

    /// The rank of `query`, given the leaf that the windows led to.
    #[inline(always)]
    fn finish(self, simd: impl Simd, leaf: usize, query: u64) -> usize {
        let below = self.count_less(simd, leaf, query);
        if below < LEAF {
            return leaf * LEAF + below;
        }
        if query > self.max {
            return self.len;
        }
        let leaf = self.nodes.descend(simd, query);
        leaf * LEAF + self.count_less(simd, leaf, query)
    }

    #[inline(always)]
    fn count_less(self, simd: impl Simd, leaf: usize, query: u64) -> usize {
        match self.leaves.get(leaf) {
            Some([low, high]) => {
                simd.count_less::<8>(low, query, 8) + simd.count_less::<8>(high, query, 8)
            }
            None => LEAF,
        }
    }
}
