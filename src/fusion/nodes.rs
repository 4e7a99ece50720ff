//! The levels of fusion nodes above a row of leaves, in an implicit layout.
//!
//! All windows come first, root level first, then all exact forms in the same order. Child `c` of
//! a level's node `i` is node `32 i + c` of the next level.

use super::kernel::{Simd, prefetch};
use super::node::{self, EXACT_LINES, FANOUT, NO_WINDOW, SEPARATORS};
use crate::memory::{LINE, Line};

/// Keys in a leaf.
pub(crate) const LEAF: usize = 16;

const LEVEL_BITS: u32 = FANOUT.ilog2();

/// The shape of a tree, which follows from the number of its keys.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Geometry {
    pub(crate) last_leaf: usize,
    /// The root spans `1 << root_bits` leaves.
    root_bits: u32,
    nodes: usize,
}

/// One level of nodes.
#[derive(Clone, Copy)]
pub(super) struct Level {
    /// The index of its first node.
    first: usize,
    /// Each of its nodes spans `1 << bits` leaves. At 0 this is the row of leaves.
    bits: u32,
}

impl Geometry {
    /// The shape over `keys` keys, which must be fewer than 2^60.
    #[inline(always)]
    pub(crate) fn new(keys: usize) -> Self {
        let last_leaf = keys.saturating_sub(1) / LEAF;
        let root_bits = (usize::BITS - last_leaf.leading_zeros()).next_multiple_of(LEVEL_BITS);
        let mut geometry = Self { last_leaf, root_bits, nodes: 0 };
        let mut level = geometry.root();
        while !level.is_leaves() {
            level = geometry.below(level);
        }
        geometry.nodes = level.first;
        geometry
    }

    /// The lines that the nodes take.
    #[inline(always)]
    pub(crate) fn lines(self) -> usize {
        self.nodes * (1 + EXACT_LINES)
    }

    #[inline(always)]
    pub(super) fn root(self) -> Level {
        Level { first: 0, bits: self.root_bits }
    }

    #[inline(always)]
    pub(super) fn below(self, level: Level) -> Level {
        Level {
            first: level.first + (self.last_leaf >> level.bits) + 1,
            bits: level.bits - LEVEL_BITS,
        }
    }
}

impl Level {
    #[inline(always)]
    pub(super) fn is_leaves(self) -> bool {
        self.bits == 0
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
    /// Appends the nodes over leaves whose last keys are `lasts`. `min` is the first key of all.
    /// Keys may repeat.
    pub(crate) fn write(min: u64, lasts: &[u64], out: &mut Vec<u8>) {
        let geometry = Geometry::new(lasts.len() * LEAF);
        let start = out.len();
        out.resize(start + geometry.lines() * LINE, 0);
        let (windows, exacts) = out[start..].split_at_mut(geometry.nodes * LINE);
        let mut level = geometry.root();
        while !level.is_leaves() {
            let below = geometry.below(level);
            let last_of =
                |child: usize| lasts[(((child + 1) << below.bits) - 1).min(geometry.last_leaf)];
            for (node, index) in (level.first..below.first).enumerate() {
                let first = node * FANOUT;
                let separators: [u64; SEPARATORS] = std::array::from_fn(|i| last_of(first + i));
                let low = first.checked_sub(1).map_or(min, last_of);
                let window = node::window(&separators, low, last_of(first + SEPARATORS));
                windows[index * LINE..][..LINE].copy_from_slice(&window.unwrap_or(NO_WINDOW));
                node::write_exact(
                    &separators,
                    &mut exacts[index * EXACT_LINES * LINE..][..EXACT_LINES * LINE],
                );
            }
            level = below;
        }
    }

    /// The first leaf whose last key is at least `query`, or, rarely, a leaf to the left of it.
    /// `query` must lie between the first key and the last.
    #[inline(always)]
    pub(crate) fn aim(self, simd: impl Simd, query: u64) -> usize {
        let (mut level, mut node) = (self.geometry.root(), 0);
        while !level.is_leaves() {
            node = self.step(simd, level, node, query);
            level = self.geometry.below(level);
        }
        node.min(self.geometry.last_leaf)
    }

    /// What [`aim`](Self::aim) approximates, through the exact form of every node.
    #[inline(always)]
    pub(crate) fn descend(self, simd: impl Simd, query: u64) -> usize {
        let (mut level, mut node) = (self.geometry.root(), 0);
        while !level.is_leaves() {
            node = node * FANOUT + self.exact_rank(simd, level.first + node, query);
            level = self.geometry.below(level);
        }
        node.min(self.geometry.last_leaf)
    }

    /// One level of [`aim`](Self::aim): the node of the next level to go to.
    #[inline(always)]
    pub(super) fn step(self, simd: impl Simd, level: Level, node: usize, query: u64) -> usize {
        let index = level.first + node;
        let Some(window) = self.lines.get(index) else { return 0 };
        match node::window_rank(simd, window, query) {
            Some(child) => node * FANOUT + child,
            None => node * FANOUT + self.exact_rank(simd, index, query),
        }
    }

    #[inline(always)]
    pub(super) fn prefetch(self, level: Level, node: usize) {
        prefetch(self.lines.as_flattened(), (level.first + node) * LINE);
    }

    #[inline(always)]
    fn exact_rank(self, simd: impl Simd, index: usize, query: u64) -> usize {
        let at = self.geometry.nodes + index * EXACT_LINES;
        match self.lines.get(at..).and_then(<[Line]>::first_chunk) {
            Some(exact) => node::exact_rank(simd, exact, query),
            None => 0,
        }
    }
}
