//! Descents through the levels of fusion nodes above a row of leaves.
//!
//! The tree has no pointers. Child `c` of node `n` is node `32 n + c` of the next level, and the
//! [`Geometry`] says where each level starts.

use super::geometry::{Geometry, Level};
use super::kernel::Simd;
use super::node::{self, FANOUT};
use crate::memory::Line;

/// The node of the lowest level that a descent has come to.
pub(crate) struct Lowest<'a> {
    node: usize,
    /// The window of its parent, if that is narrow.
    parent: Option<&'a Line>,
    query: u64,
}

impl Lowest<'_> {
    #[inline(always)]
    pub(crate) fn first_leaf(&self) -> usize {
        self.node * FANOUT
    }

    /// The leaf that the descent would end at if the keys were evenly spread.
    #[inline(always)]
    pub(crate) fn likely_leaf(&self) -> usize {
        let guess = |window: &Line| node::narrow_guess(window, self.node % FANOUT, self.query);
        self.first_leaf() + self.parent.map_or(FANOUT / 2, guess)
    }
}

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
    /// `lowest` is told which node of the lowest level is about to be read, so that it can start
    /// loading what it will need next.
    #[inline(always)]
    pub(crate) fn aim(self, simd: impl Simd, query: u64, lowest: impl Fn(Lowest<'_>)) -> usize {
        let (mut level, mut node) = (self.geometry.root(), 0);
        while !level.is_leaves() {
            let (above, parent) = (level, node);
            node = self.any_step(simd, level, node, query);
            level = self.geometry.below(level);
            if level.is_lowest() {
                let parent = self.lines.get(above.window(parent)).filter(|_| !above.is_wide());
                lowest(Lowest { node, parent, query });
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

    /// [`step`](Self::step) on a level of either width.
    #[inline(always)]
    fn any_step(self, simd: impl Simd, level: Level, node: usize, query: u64) -> usize {
        match level.is_wide() {
            true => self.step::<true>(simd, level, node, query),
            false => self.step::<false>(simd, level, node, query),
        }
    }

    /// One level of [`aim`](Self::aim): the node of the next level to go to. `WIDE` is the level's width.
    #[inline(always)]
    fn step<const WIDE: bool>(
        self,
        simd: impl Simd,
        level: Level,
        node: usize,
        query: u64,
    ) -> usize {
        let windows = self.lines.get(level.window(node)..).unwrap_or_default();
        let child = if WIDE {
            let Some(window) = windows.first_chunk() else { return 0 };
            node::wide_rank(simd, window, query)
        } else {
            let Some(window) = windows.first() else { return 0 };
            node::narrow_rank(simd, window, query)
        };
        match child {
            Some(child) => node * FANOUT + child,
            None => self.exact_step(simd, level, node, query),
        }
    }

    #[inline(always)]
    pub(super) fn exact_step(
        self,
        simd: impl Simd,
        level: Level,
        node: usize,
        query: u64,
    ) -> usize {
        match self.lines.get(self.geometry.exact(level, node)..).and_then(<[Line]>::first_chunk) {
            Some(exact) => node * FANOUT + node::exact_rank(simd, exact, query),
            None => 0,
        }
    }
}
