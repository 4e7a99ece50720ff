//! Builds the nodes of a tree, choosing for each the form that serves its keys best.
//!
//! A window is one cache line, but can send a query too far left, and that query must then descend
//! again. The exact form is six lines, and never errs. So for each node the builder estimates how many
//! keys its window would mislead, and takes the form that costs less.

use super::geometry::{Geometry, Level, Widths};
use super::node::{self, EXACT_LINES, FANOUT, NO_WINDOW, SEPARATORS, Window};
use crate::memory::LINE;

/// Costs are counted as if each leaf had this many keys. Only their ratios matter.
const LEAF: usize = 16;

/// A descent that must be repeated costs about as much as this many exact nodes.
const DETOUR_COST: usize = 4;

/// A level is wide if that saves a repeated descent, or its worth, for one key in this many.
const WIDE_FROM: usize = 128;

/// Appends the nodes over leaves whose last keys are `lasts`, and returns the levels' widths. `min` is
/// the first key of all. Keys may repeat. The gaps are left as zeros.
pub(crate) fn write_nodes(min: u64, lasts: &[u64], gap: u8, out: &mut Vec<u8>) -> Widths {
    let keys = lasts.len() * LEAF;
    let plan = Geometry::new(lasts.len(), 0, gap);
    let mut widths = 0;
    for (depth, level) in plan.levels().enumerate() {
        let nodes = || (0..plan.nodes(level)).map(|index| Node::new(min, lasts, level, index));
        let cost = |width: usize| nodes().map(|node| node.choose(width).1).sum::<usize>();
        let gain = cost(2).checked_sub(keys / WIDE_FROM);
        widths |= Widths::from(gain.is_some_and(|gain| gain > cost(4))) << depth;
    }
    let (geometry, start) = (Geometry::new(lasts.len(), widths, gap), out.len());
    out.resize(start + geometry.lines() * LINE, 0);
    let out = &mut out[start..];
    for level in geometry.levels() {
        for index in 0..geometry.nodes(level) {
            let node = Node::new(min, lasts, level, index);
            let lanes = &mut out[level.window(index) * LINE..][..level.window_lines() * LINE];
            match node.choose(lanes.len() / FANOUT).0 {
                Some(window) => window.write(&node.separators, lanes),
                None => lanes.fill(NO_WINDOW),
            }
            node::write_exact(
                &node.separators,
                &mut out[geometry.exact(level, index) * LINE..][..EXACT_LINES * LINE],
            );
        }
    }
    widths
}

struct Node<'a> {
    /// The last keys of the leaves under it.
    lasts: &'a [u64],
    /// Leaves under each child.
    stride: usize,
    /// A node with fewer children repeats its last key.
    separators: [u64; SEPARATORS],
    /// No smaller query reaches it.
    low: u64,
}

impl<'a> Node<'a> {
    fn new(min: u64, all: &'a [u64], level: Level, index: usize) -> Self {
        let (first, stride) = (index << level.bits, (1 << level.bits) / FANOUT);
        let lasts = &all[first..all.len().min(first + FANOUT * stride)];
        let separators =
            std::array::from_fn(|child| lasts[((child + 1) * stride).min(lasts.len()) - 1]);
        Self {
            lasts,
            stride,
            separators,
            low: first.checked_sub(1).map_or(min, |before| all[before]),
        }
    }

    /// The window of this width, if that is cheaper than the exact form, and the cost of the choice in
    /// repeated descents if each key were sought once.
    fn choose(&self, width: usize) -> (Option<Window>, usize) {
        let exact = self.lasts.len() * LEAF / DETOUR_COST;
        let window =
            Window::new(&self.separators, self.low, self.lasts[self.lasts.len() - 1], width);
        match window.as_ref().map(|window| self.misled(window)) {
            Some(misled) if misled <= exact => (window, misled),
            _ => (None, exact),
        }
    }

    /// About how many keys share the sketch of a separator below them, if each leaf's keys are evenly spread.
    fn misled(&self, window: &Window) -> usize {
        const PARTS: usize = 256;
        let children = self.lasts.chunks(self.stride).skip(1);
        let parts = self.separators.iter().zip(children).map(|(&separator, child)| {
            let (end, child) = (
                window.last_alike(separator),
                &child[child.partition_point(|&last| last == separator)..],
            );
            let whole = child.partition_point(|&last| last <= end);
            let from = whole.checked_sub(1).map_or(separator, |before| child[before]);
            let part =
                child.get(whole).map_or(0, |&to| (end - from) / (to - from).div_ceil(PARTS as u64));
            whole * PARTS + part as usize
        });
        parts.sum::<usize>() * LEAF / PARTS
    }
}
