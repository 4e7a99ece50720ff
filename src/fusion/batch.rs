//! Ranking many queries at once, so that neither cache misses nor the steps of a descent wait in turn.
//!
//! One descent is a chain of loads, each waiting for the one before. Different queries do not depend on
//! each other, so here a group goes down a level at a time. Each takes one step and starts its next load,
//! and the others run while that arrives.

use super::geometry::Level;
use super::kernel::{Simd, prefetch};
use super::node::{self, FANOUT};
use super::words::Words;
use crate::memory::LINE;

/// Queries that go down a tree together.
const GROUP: usize = 64;

impl Words<'_> {
    /// [`rank`](Self::rank) for each query.
    #[inline(always)]
    pub(super) fn rank_many(self, simd: impl Simd, queries: &[u64], ranks: &mut [usize]) {
        let (geometry, mut clamped) = (self.nodes.geometry, [0; GROUP]);
        for (queries, nodes) in queries.chunks(GROUP).zip(ranks.chunks_mut(GROUP)) {
            for (clamped, &query) in clamped.iter_mut().zip(queries) {
                *clamped = self.clamp(query);
            }
            nodes.fill(0);
            let mut level = geometry.root();
            while !level.is_leaves() {
                let below = geometry.below(level);
                match (level.is_wide(), below.is_wide() || below.is_leaves()) {
                    (true, true) => self.step_all::<2, 2>(simd, level, nodes, &clamped),
                    (true, false) => self.step_all::<2, 1>(simd, level, nodes, &clamped),
                    (false, true) => self.step_all::<1, 2>(simd, level, nodes, &clamped),
                    (false, false) => self.step_all::<1, 1>(simd, level, nodes, &clamped),
                }
                level = below;
            }
            for (node, &query) in nodes.iter_mut().zip(queries) {
                *node = self.finish(simd, *node, query);
            }
        }
    }

    /// Takes each query one level down, and starts loading what it will read there. A window of this
    /// level has `LINES` lines, and a window or leaf of the next has `NEXT`.
    #[inline(always)]
    fn step_all<const LINES: usize, const NEXT: usize>(
        self,
        simd: impl Simd,
        level: Level,
        nodes: &mut [usize],
        queries: &[u64],
    ) {
        let (geometry, from) =
            (self.nodes.geometry, |line: usize| self.nodes.lines.get(line..).unwrap_or_default());
        let (windows, below) =
            (from(level.window(0)).as_chunks::<LINES>().0, geometry.below(level));
        let next =
            from(if below.is_leaves() { geometry.lines() } else { below.window(0) }).as_flattened();
        for (node, &query) in nodes.iter_mut().zip(queries) {
            let child = windows.get(*node).and_then(|window| match window.first_chunk() {
                Some(wide) => node::wide_rank(simd, wide, query),
                None => node::narrow_rank(simd, &window[0], query),
            });
            *node = match child {
                Some(child) => *node * FANOUT + child,
                None => self.nodes.exact_step(simd, level, *node, query),
            };
            (0..NEXT).for_each(|line| prefetch(next, (*node * NEXT + line) * LINE));
        }
    }
}
