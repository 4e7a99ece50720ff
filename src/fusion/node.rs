//! One fusion node: ranks a query among 31 sorted separators in a constant number of steps.
//!
//! A node is stored in two forms.
//!
//! The **exact** form is the textbook node: the mask of important bits, a sketch of each separator,
//! and the separators themselves for desketching. It is right for every query.
//!
//! The **window** form sketches by the bits at the top of the node's span: 16 of them in one line,
//! or 32 in two. When those bits tell the separators apart they are a superset of the important
//! bits, and the sketch is monotone in the query, so no desketching is needed. Its one error is a
//! query just above a separator that shares the separator's sketch: that goes too far left, where
//! the leaf notices. A node whose separators the window cannot tell apart defers to its exact form.

use super::kernel::{Portable, Simd, prefetch};
use crate::memory::{LINE, Line, word_at};

/// Children of a node.
pub(crate) const FANOUT: usize = 32;

/// Separators of a node: the last key of each child but the last.
pub(super) const SEPARATORS: usize = FANOUT - 1;

/// Lines in the exact form: two of 32-bit sketches, then four of separators and the mask.
pub(super) const EXACT_LINES: usize = 6;

/// The exact form of a node.
pub(super) type Exact = [Line; EXACT_LINES];

/// The bits of a window's header that hold its shift. All set: the node has no window.
const SHIFT: u64 = 63;

/// The important bits of sorted `keys`: where neighbours first differ.
pub(super) fn important_bits(keys: &[u64]) -> u64 {
    let differences = keys.windows(2).filter_map(|pair| (pair[0] ^ pair[1]).checked_ilog2());
    differences.fold(0, |mask, bit| mask | 1 << bit)
}

/// Writes the exact form.
pub(super) fn write_exact(separators: &[u64; SEPARATORS], out: &mut [u8]) {
    let mask = important_bits(separators);
    let (sketches, words) = out.split_at_mut(2 * LINE);
    for (lane, &key) in sketches.as_chunks_mut().0.iter_mut().zip(separators) {
        *lane = (Portable::sketch(key, mask) as u32).to_le_bytes();
    }
    for (lane, word) in words.as_chunks_mut().0.iter_mut().zip(separators.iter().chain([&mask])) {
        *lane = word.to_le_bytes();
    }
}

/// The window form of a node, with sketches of `width` bytes.
pub(super) struct Window {
    /// The origin of the sketches, whose low bits double as the shift.
    header: u64,
    width: usize,
}

impl Window {
    /// The window of a node that receives the queries in `low..=high`, if it can have one.
    pub(super) fn new(
        separators: &[u64; SEPARATORS],
        low: u64,
        high: u64,
        width: usize,
    ) -> Option<Self> {
        let bits = 8 * width as u32;
        // Rounding the origin down to make it spell the shift costs up to 63 sketch values.
        let room = (1 << bits) - 1 - SHIFT;
        let least = (high - low).checked_ilog2().unwrap_or(0).saturating_sub(bits - 1);
        let shift = (least..least + 2).find(|&shift| (high >> shift) - (low >> shift) <= room)?;
        let header = (low >> shift).wrapping_sub((low >> shift).wrapping_sub(shift.into()) & SHIFT);
        let apart = |pair: &[u64]| pair[0] == pair[1] || pair[0] >> shift != pair[1] >> shift;
        separators.windows(2).all(apart).then_some(Self { header, width })
    }

    /// The greatest query that shares the sketch of `key`.
    pub(super) fn last_alike(&self, key: u64) -> u64 {
        key | !(u64::MAX << (self.header & SHIFT))
    }

    /// Writes the sketches and then the header.
    pub(super) fn write(&self, separators: &[u64; SEPARATORS], out: &mut [u8]) {
        let sketches = separators.iter().map(|&key| window_sketch(self.header, key));
        for (lane, word) in out.chunks_exact_mut(self.width).zip(sketches.chain([self.header])) {
            lane.copy_from_slice(&word.to_le_bytes()[..self.width]);
        }
    }
}

/// What fills the place of the window of a node that has none.
pub(super) const NO_WINDOW: u8 = 0xff;

/// Only the bits that fit a lane count.
#[inline(always)]
fn window_sketch(header: u64, key: u64) -> u64 {
    (key >> (header & SHIFT)).wrapping_sub(header)
}

/// How many separators have a 16-bit sketch below the query's, or `None` without a window.
#[inline(always)]
pub(super) fn narrow_rank(simd: impl Simd, window: &Line, query: u64) -> Option<usize> {
    let header = u64::from(u16::from_le_bytes(*window.last_chunk()?));
    if header & SHIFT == SHIFT {
        return None;
    }
    Some(simd.count_less::<2>(window, window_sketch(header, query), SEPARATORS))
}

/// Which child of `child` the query goes to if the keys there are evenly spread. Only a guess.
#[inline(always)]
pub(super) fn narrow_guess(window: &Line, child: usize, query: u64) -> usize {
    let lane = |index: usize| u16::from_le_bytes(window.as_chunks().0[index % FANOUT]);
    let sketch = window_sketch(lane(SEPARATORS).into(), query) as u16;
    let start = if child == 0 { 0 } else { lane(child - 1) };
    // The last child has no separator above it, and is taken to be as wide as the first.
    let width = if child == SEPARATORS { lane(0) } else { lane(child).wrapping_sub(start) };
    let guess = u32::from(sketch.wrapping_sub(start)) * FANOUT as u32 / (u32::from(width) + 1);
    (guess as usize).min(SEPARATORS)
}

/// The same as [`narrow_rank`], for 32-bit sketches.
#[inline(always)]
pub(super) fn wide_rank(simd: impl Simd, window: &[Line; 2], query: u64) -> Option<usize> {
    let header = u64::from(u32::from_le_bytes(*window[1].last_chunk()?));
    if header & SHIFT == SHIFT {
        return None;
    }
    Some(sketch_rank(simd, window, window_sketch(header, query)))
}

/// How many separators are less than `query`.
#[inline(always)]
pub(super) fn exact_rank(simd: impl Simd, node: &Exact, query: u64) -> usize {
    let words = node[2..].as_flattened();
    let mask = word_at(words, 8 * SEPARATORS);
    (0..3).for_each(|line| prefetch(words, line * LINE));
    let near = sketch_rank(simd, node, simd.extract(query, mask)) % FANOUT;
    // Desketching: one of the two neighbours shares the longest prefix that any separator shares
    // with the query. The query leaves the separators with that prefix all on one side, so rank
    // the far end of the prefix's range, whose sketch cannot mislead.
    let left = word_at(words, 8 * near.saturating_sub(1));
    let right = word_at(words, 8 * near.min(SEPARATORS - 1));
    let rest = u64::MAX.unbounded_shr((query ^ left).min(query ^ right).leading_zeros());
    let above = u64::from(query & (rest ^ rest >> 1) != 0);
    let end = query & !rest | rest & above.wrapping_neg();
    sketch_rank(simd, node, simd.extract(end, mask).wrapping_add(above))
}

#[inline(always)]
fn sketch_rank(simd: impl Simd, node: &[Line], sketch: u64) -> usize {
    simd.count_less_in_two::<4>([&node[0], &node[1]], sketch, SEPARATORS)
}
