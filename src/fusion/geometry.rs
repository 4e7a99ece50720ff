//! Where the nodes of a tree lie.
//!
//! All windows come first, root level first, then all exact forms in the same order. Child `c` of
//! a level's node `i` is node `32 i + c` of the next level. Each window of the lowest level may be
//! followed by a *gap*, in which the owner keeps what it knows of that node's leaves.

use super::node::{EXACT_LINES, FANOUT};

const LEVEL_BITS: u32 = FANOUT.ilog2();

/// A bit for each level, from the root, set if its windows are wide. One width for a whole level
/// keeps the layout implicit and the branch on it predictable.
pub(crate) type Widths = u16;

/// The shape of a tree, which follows from the number of its leaves, its widths and its gap.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Geometry {
    pub(crate) last_leaf: usize,
    widths: Widths,
    /// Lines in each gap.
    gap: u8,
    /// The root spans `1 << root_bits` leaves.
    root_bits: u32,
    window_lines: usize,
    lines: usize,
}

/// One level of nodes.
#[derive(Clone, Copy)]
pub(super) struct Level {
    /// The line of its first window.
    line: usize,
    /// How many nodes the levels above have.
    above: usize,
    /// Each of its nodes spans `1 << bits` leaves. At 0 this is the row of leaves.
    pub(super) bits: u32,
    /// The widths from this level down.
    widths: Widths,
    gap: u8,
}

impl Geometry {
    /// The shape over `leaves` leaves, which must be fewer than 2^55.
    #[inline(always)]
    pub(crate) fn new(leaves: usize, widths: Widths, gap: u8) -> Self {
        let last_leaf = leaves.saturating_sub(1);
        let root_bits = (usize::BITS - last_leaf.leading_zeros()).next_multiple_of(LEVEL_BITS);
        let geometry = Self { last_leaf, widths, gap, root_bits, window_lines: 0, lines: 0 };
        let mut level = geometry.root();
        while !level.is_leaves() {
            level = geometry.below(level);
        }
        Self { window_lines: level.line, lines: level.line + level.above * EXACT_LINES, ..geometry }
    }

    /// The lines that the nodes take.
    #[inline(always)]
    pub(crate) fn lines(self) -> usize {
        self.lines
    }

    #[inline(always)]
    pub(super) fn root(self) -> Level {
        Level { line: 0, above: 0, bits: self.root_bits, widths: self.widths, gap: self.gap }
    }

    /// How many nodes `level` has.
    #[inline(always)]
    pub(super) fn nodes(self, level: Level) -> usize {
        (self.last_leaf >> level.bits) + 1
    }

    #[inline(always)]
    pub(super) fn below(self, level: Level) -> Level {
        let nodes = self.nodes(level);
        Level {
            line: level.window(nodes),
            above: level.above + nodes,
            bits: level.bits - LEVEL_BITS,
            widths: level.widths >> 1,
            gap: level.gap,
        }
    }

    /// The first line of a node's exact form.
    #[inline(always)]
    pub(super) fn exact(self, level: Level, node: usize) -> usize {
        self.window_lines + (level.above + node) * EXACT_LINES
    }

    /// The first line of the first gap, and the lines from one to the next. `None` without nodes.
    pub(crate) fn gaps(self) -> Option<(usize, usize)> {
        let lowest = self.levels().last()?;
        Some((lowest.window(0) + lowest.window_lines(), lowest.window(1) - lowest.window(0)))
    }

    /// The levels of nodes, from the root.
    pub(super) fn levels(self) -> impl Iterator<Item = Level> {
        let below = move |level: &Level| (!level.is_leaves()).then(|| self.below(*level));
        std::iter::successors(Some(self.root()), below).take_while(|level| !level.is_leaves())
    }
}

impl Level {
    #[inline(always)]
    pub(super) fn is_leaves(self) -> bool {
        self.bits == 0
    }

    /// Whether its children are leaves.
    #[inline(always)]
    pub(super) fn is_lowest(self) -> bool {
        self.bits == LEVEL_BITS
    }

    #[inline(always)]
    pub(super) fn is_wide(self) -> bool {
        self.widths & 1 == 1
    }

    #[inline(always)]
    pub(super) fn window_lines(self) -> usize {
        1 + usize::from(self.is_wide())
    }

    /// The first line of a node's window.
    #[inline(always)]
    pub(super) fn window(self, node: usize) -> usize {
        let gap = if self.is_lowest() { self.gap.into() } else { 0 };
        self.line + node * (self.window_lines() + gap)
    }
}
