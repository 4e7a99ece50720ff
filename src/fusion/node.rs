//! One fusion node: ranks a query among 31 sorted separators in a constant number of steps.
//!
//! A node is stored in two forms.
//!
//! The **exact** form is the textbook node: the mask of important bits, a sketch of each separator,
//! and the separators themselves for desketching. It is right for every query.
//!
//! The **window** form is one line. Its sketch is the 16 bits at the top of the node's span. When
//! those bits tell the separators apart they are a superset of the important bits, and the sketch
//! is monotone in the query, so no desketching is needed. Its one error is a query just above a
//! separator that shares the separator's sketch: that goes one child too far left, where the leaf
//! notices. A node whose separators the window cannot tell apart defers to its exact form.

use super::kernel::{Portable, Simd};
use crate::memory::{LINE, Line, word_at};

/// Children of a node.
pub(super) const FANOUT: usize = 32;

/// Separators of a node: the last key of each child but the last.
pub(super) const SEPARATORS: usize = FANOUT - 1;

/// Lines in the exact form: two of 32-bit sketches, then four of separators and the mask.
pub(super) const EXACT_LINES: usize = 6;

/// The exact form of a node.
pub(super) type Exact = [Line; EXACT_LINES];

/// The bits of a window's header that hold its shift. All set: the node has no window.
const SHIFT: u16 = 63;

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

/// The window form of a node that receives the queries in `low..=high`, if it can have one.
pub(super) fn window(separators: &[u64; SEPARATORS], low: u64, high: u64) -> Option<Line> {
    // The header is both the shift and the origin of the sketches, which costs up to 63 values.
    let room = u64::from(u16::MAX - SHIFT);
    let least = (high - low).checked_ilog2().unwrap_or(0).saturating_sub(15);
    let shift = (least..least + 2).find(|&shift| (high >> shift) - (low >> shift) <= room)?;
    let first = (low >> shift) as u16;
    let header = first.wrapping_sub(first.wrapping_sub(shift as u16) & SHIFT);
    let sketches = separators.map(|key| window_sketch(header, key));
    if (1..SEPARATORS).any(|i| separators[i - 1] != separators[i] && sketches[i - 1] == sketches[i])
    {
        return None;
    }
    let mut line = [0; LINE];
    for (lane, sketch) in line.as_chunks_mut().0.iter_mut().zip(sketches.iter().chain([&header])) {
        *lane = sketch.to_le_bytes();
    }
    Some(line)
}

/// What stands in the place of the window of a node that has none.
pub(super) const NO_WINDOW: Line = [0xff; LINE];

#[inline(always)]
fn window_sketch(header: u16, key: u64) -> u16 {
    (key.wrapping_shr(header.into()) as u16).wrapping_sub(header)
}

/// How many separators have a window sketch below the query's, or `None` without a window.
#[inline(always)]
pub(super) fn window_rank(simd: impl Simd, window: &Line, query: u64) -> Option<usize> {
    let header = u16::from_le_bytes([window[LINE - 2], window[LINE - 1]]);
    if header & SHIFT == SHIFT {
        return None;
    }
    Some(simd.count_less::<2>(window, window_sketch(header, query).into(), SEPARATORS))
}

/// How many separators are less than `query`.
#[inline(always)]
pub(super) fn exact_rank(simd: impl Simd, node: &Exact, query: u64) -> usize {
    let words = node[2..].as_flattened();
    let mask = word_at(words, 8 * SEPARATORS);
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
fn sketch_rank(simd: impl Simd, node: &Exact, sketch: u64) -> usize {
    simd.count_less::<4>(&node[0], sketch, 16)
        + simd.count_less::<4>(&node[1], sketch, SEPARATORS - 16)
}
