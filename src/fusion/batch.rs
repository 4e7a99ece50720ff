//! Ranking many queries at once, so that neither cache misses nor the steps of a descent wait in turn.
//!
//! One descent is a chain of loads, each waiting for the one before. Different queries do not depend on
//! each other, so here each takes one step and starts its next load, and the others run while that
//! arrives.

use super::geometry::Level;
use super::kernel::{Simd, prefetch};
use super::words::Words;
use crate::memory::LINE;

/// Queries that go down a tree together.
const GROUP: usize = 64;

/// From this many leaves on, a tree is far larger than the caches.
const HUGE: usize = 1 << 18;

/// In such a tree, how many queries lie between one that starts a load and one that needs it.
const LAG: usize = 12;

impl Words<'_> {
    /// [`rank`](Self::rank) for each query, a level at a time, so that cache misses overlap.
    #[inline(always)]
    pub(super) fn rank_many(self, simd: impl Simd, queries: &[u64], ranks: &mut [usize]) {
        let geometry = self.nodes.geometry;
        if geometry.last_leaf >= HUGE {
            return self.rank_pipelined(simd, queries, ranks);
        }
        let mut clamped = [0; GROUP];
        for (queries, nodes) in queries.chunks(GROUP).zip(ranks.chunks_mut(GROUP)) {
            for (clamped, &query) in clamped.iter_mut().zip(queries) {
                *clamped = self.clamp(query);
            }
            let mut level = geometry.root();
            if level.is_leaves() {
                nodes.fill(0);
            }
            let mut root = true;
            while !level.is_leaves() {
                match (level.is_wide(), root) {
                    (true, true) => self.step_all::<true, true>(simd, level, nodes, &clamped),
                    (true, false) => self.step_all::<true, false>(simd, level, nodes, &clamped),
                    (false, true) => self.step_all::<false, true>(simd, level, nodes, &clamped),
                    (false, false) => self.step_all::<false, false>(simd, level, nodes, &clamped),
                }
                (level, root) = (geometry.below(level), false);
            }
            for (node, &query) in nodes.iter_mut().zip(queries) {
                *node = self.finish(simd, *node, query);
            }
        }
    }

    /// Takes each query one level down, and starts loading what it will read there.
    #[inline(always)]
    fn step_all<const WIDE: bool, const ROOT: bool>(
        self,
        simd: impl Simd,
        level: Level,
        nodes: &mut [usize],
        queries: &[u64],
    ) {
        let below = self.nodes.geometry.below(level);
        let (first, two_lines) = match below.is_leaves() {
            true => (self.nodes.geometry.lines(), true),
            false => (below.window(0), below.is_wide()),
        };
        let next = self.nodes.lines.get(first..).unwrap_or_default().as_flattened();
        let steps = nodes.iter_mut().zip(queries);
        // The root's children are few, and stay in the cache.
        if ROOT {
            for (node, &query) in steps {
                *node = self.nodes.step::<WIDE>(simd, level, 0, query);
            }
        } else if two_lines {
            for (node, &query) in steps {
                *node = self.nodes.step::<WIDE>(simd, level, *node, query);
                prefetch(next, *node * 2 * LINE);
                prefetch(next, *node * 2 * LINE + LINE);
            }
        } else {
            for (node, &query) in steps {
                *node = self.nodes.step::<WIDE>(simd, level, *node, query);
                prefetch(next, *node * LINE);
            }
        }
    }

    /// A huge tree misses the cache at its lowest node and at its leaf. Each turn takes one query to
    /// the first, an earlier one to the second, and finishes one earlier still, so memory is never idle.
    #[inline(always)]
    fn rank_pipelined(self, simd: impl Simd, queries: &[u64], ranks: &mut [usize]) {
        let (geometry, len) = (self.nodes.geometry, queries.len().min(ranks.len()));
        let Some(lowest) = geometry.levels().last() else { return };
        for turn in 0..len + 2 * LAG {
            if turn < len {
                let (mut level, mut node, query) = (geometry.root(), 0, self.clamp(queries[turn]));
                while !level.is_lowest() {
                    node = self.nodes.any_step(simd, level, node, query);
                    level = geometry.below(level);
                }
                for line in 0..lowest.window_lines() {
                    prefetch(self.nodes.lines.as_flattened(), (lowest.window(node) + line) * LINE);
                }
                ranks[turn] = node;
            }
            if let at = turn.wrapping_sub(LAG)
                && at < len
            {
                ranks[at] = self.nodes.any_step(simd, lowest, ranks[at], self.clamp(queries[at]));
                self.prefetch_leaf(ranks[at]);
            }
            if let at = turn.wrapping_sub(2 * LAG)
                && at < len
            {
                ranks[at] = self.finish(simd, ranks[at], queries[at]);
            }
        }
    }
}
