//! Descents through the levels of fusion nodes above a row of leaves.

use super::geometry::{Geometry, Level};
use super::kernel::Simd;
use super::node::{self, FANOUT};
use crate::memory::Line;

/// From this many leaves on, a miss on the lowest level is likely.
const MANY_LEAVES: usize = 1 << 15;

/// The nodes of a tree, read in place. The bytes are untrusted: if they are wrong, so is the leaf
/// that a descent names, and nothing worse happens.
#[derive(Clone, Copy)]
pub(crate) struct Nodes<'a> {
    pub(crate) lines: &'a [Line],
    pub(crate) geometry: Geometry,
}

impl Nodes<'_> {
    /// The first leaf whose last key is at least `query`, or, rarely, a leaf to the left of it.
    /// `query` must lie between the first key and the last.
    ///
    /// In a large tree, `near` is told a guess at that leaf before the lowest node is read. Loading it
    /// overlaps the two cache misses, or at least translates the address early.
    #[inline(always)]
    pub(crate) fn aim(self, simd: impl Simd, query: u64, near: impl Fn(usize)) -> usize {
        let (mut level, mut node) = (self.geometry.root(), 0);
        while !level.is_leaves() {
            let (above, parent) = (level, node);
            node = match level.is_wide() {
                true => self.step::<true>(simd, level, node, query),
                false => self.step::<false>(simd, level, node, query),
            };
            level = self.geometry.below(level);
            if level.is_lowest() && self.geometry.last_leaf >= MANY_LEAVES {
                let window = self.lines.get(above.window(parent)).filter(|_| !above.is_wide());
                near(
                    node * FANOUT
                        + window.map_or(FANOUT / 2, |window| {
                            node::narrow_guess(window, node % FANOUT, query)
                        }),
                );
            }
        }
        node
    }

    /// What [`aim`](Self::aim) approximates, through the exact form of every node.
    #[inline(always)]
    pub(crate) fn descend(self, simd: impl Simd, query: u64) -> usize {
        let (mut level, mut node) = (self.geometry.root(), 0);
        while !level.is_leaves() {
            node = self.exact_step(simd, level, node, query);
            level = self.geometry.below(level);
        }
        node
    }

    /// One level of [`aim`](Self::aim): the node of the next level to go to. `WIDE` is the level's width.
    #[inline(always)]
    pub(super) fn step<const WIDE: bool>(
        self,
        simd: impl Simd,
        level: Level,
        node: usize,
        query: u64,
    ) -> usize {
        let windows = self.lines.get(level.window(0)..).unwrap_or_default();
        let child = if WIDE {
            let Some(window) = windows.as_chunks().0.get(node) else { return 0 };
            node::wide_rank(simd, window, query)
        } else {
            let Some(window) = windows.get(node) else { return 0 };
            node::narrow_rank(simd, window, query)
        };
        match child {
            Some(child) => node * FANOUT + child,
            None => self.exact_step(simd, level, node, query),
        }
    }

    #[inline(always)]
    fn exact_step(self, simd: impl Simd, level: Level, node: usize, query: u64) -> usize {
        match self.lines.get(self.geometry.exact(level, node)..).and_then(<[Line]>::first_chunk) {
            Some(exact) => node * FANOUT + node::exact_rank(simd, exact, query),
            None => 0,
        }
    }
}
