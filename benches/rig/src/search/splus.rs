//! The baseline: a static B+ tree with no pointers, whose nodes are searched with SIMD compares.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

use anyhow::Result;

use super::simd::{Level, Simd};
use crate::huge::Huge;

/// How many descents of a batch advance together.
const GROUP: usize = 64;

/// An S+ tree on huge pages with `B` keys, 8 or 16, and `B + 1` children to a node.
pub struct SPlusTree<const B: usize> {
    /// The layers, root first; the last holds all the keys. Unused slots are `i64::MAX`, which is below no query.
    keys: Huge<i64>,
    /// Where each layer below the root starts in `keys`.
    layers: Vec<usize>,
    simd: Simd,
}

/// AVX2 compares only signed words, so keys are stored in a form that orders as those do.
#[inline(always)]
fn signed(key: u64) -> i64 {
    (key ^ 1 << 63) as i64
}

impl<const B: usize> SPlusTree<B> {
    pub fn new(sorted: impl ExactSizeIterator<Item = u64>, simd: Simd) -> Result<Self> {
        const { assert!(B == 8 || B == 16) };
        let leaves = sorted.len().div_ceil(B).max(1);
        let mut widths = vec![leaves];
        while widths[0] > 1 {
            widths.insert(0, widths[0].div_ceil(B + 1));
        }
        let mut keys = Huge::zeroed(widths.iter().sum::<usize>() * B)?;
        let inner_len = keys.len() - leaves * B;
        let (inner, bottom) = keys.split_at_mut(inner_len);
        let padded = sorted.map(signed).chain(std::iter::repeat(i64::MAX));
        bottom.iter_mut().zip(padded).for_each(|(slot, key)| *slot = key);

        let mut layers = Vec::new();
        let mut start = 0;
        for (depth, width) in widths[..widths.len() - 1].iter().enumerate() {
            let leaves_per_child = (B + 1).pow((widths.len() - 2 - depth) as u32);
            for (at, slot) in inner[start..][..width * B].iter_mut().enumerate() {
                // A slot holds the first key under the child to its right.
                let child = at / B * (B + 1) + at % B + 1;
                *slot = bottom.get(child * leaves_per_child * B).copied().unwrap_or(i64::MAX);
            }
            start += width * B;
            layers.push(start);
        }
        Ok(Self { keys, layers, simd })
    }

    /// How many keys are less than `query`.
    #[inline]
    pub fn rank(&self, query: u64) -> usize {
        self.simd.run(
            #[inline(always)]
            |level| {
                let (query, root) = (signed(query), self.keys.as_ptr());
                let (mut layer, mut offset) = (root, 0);
                for &next in &self.layers {
                    // SAFETY: a descent starts at the root and passes only real separators, so the node exists.
                    offset = offset * (B + 1)
                        + unsafe { below::<B>(level, layer.add(offset), query) } * B;
                    layer = root.wrapping_add(next);
                }
                // SAFETY: as above.
                offset + unsafe { below::<B>(level, layer.add(offset), query) }
            },
        )
    }

    /// The rank of each query. A group descends a layer at a time, prefetching each query's next node.
    pub fn rank_many(&self, queries: &[u64], ranks: &mut [usize]) {
        self.simd.run(
            #[inline(always)]
            |level| {
                let root = self.keys.as_ptr();
                for (queries, offsets) in queries.chunks(GROUP).zip(ranks.chunks_mut(GROUP)) {
                    offsets.fill(0);
                    let mut layer = root;
                    for &next in &self.layers {
                        let next = root.wrapping_add(next);
                        for (offset, &query) in offsets.iter_mut().zip(queries) {
                            // SAFETY: as in `rank`.
                            let child =
                                unsafe { below::<B>(level, layer.add(*offset), signed(query)) };
                            *offset = *offset * (B + 1) + child * B;
                            (0..B)
                                .step_by(8)
                                .for_each(|line| prefetch(next.wrapping_add(*offset + line)));
                        }
                        layer = next;
                    }
                    for (offset, &query) in offsets.iter_mut().zip(queries) {
                        // SAFETY: as in `rank`.
                        *offset += unsafe { below::<B>(level, layer.add(*offset), signed(query)) };
                    }
                }
            },
        );
    }
}

#[inline(always)]
fn prefetch(_line: *const i64) {
    // SAFETY: every x86-64 CPU has the instruction, and it cannot fault.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        _mm_prefetch::<_MM_HINT_T0>(_line.cast());
    }
}

/// How many of a node's keys are less than `query`.
///
/// # Safety
/// `node` points at `B` keys aligned to 64 bytes, and the CPU has `level`.
#[inline(always)]
unsafe fn below<const B: usize>(level: Level, node: *const i64, query: i64) -> usize {
    // SAFETY: the caller's promise covers every load and instruction.
    unsafe {
        match level {
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => {
                let query = _mm512_set1_epi64(query);
                let low = _mm512_cmpgt_epi64_mask(query, _mm512_load_epi64(node));
                if B == 8 {
                    return low.count_ones() as usize;
                }
                let high = _mm512_cmpgt_epi64_mask(query, _mm512_load_epi64(node.add(8)));
                _mm512_kunpackb(high.into(), low.into()).count_ones() as usize
            }
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => {
                let query = _mm256_set1_epi64x(query);
                let mut count = 0;
                for line in 0..B / 8 {
                    let low =
                        _mm256_cmpgt_epi64(query, _mm256_load_si256(node.add(line * 8).cast()));
                    let high =
                        _mm256_cmpgt_epi64(query, _mm256_load_si256(node.add(line * 8 + 4).cast()));
                    // One half-word of each comparison; their order does not matter to a count.
                    let both = _mm256_castsi256_ps(_mm256_blend_epi32::<0b0101_0101>(low, high));
                    count += _mm256_movemask_ps(both).count_ones() as usize;
                }
                count
            }
            Level::Plain => {
                std::slice::from_raw_parts(node, B).iter().filter(|&&key| key < query).count()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check<const B: usize>(keys: &[u64], simd: Simd) -> Result<()> {
        let tree = SPlusTree::<B>::new(keys.iter().copied(), simd)?;
        let around = keys.iter().flat_map(|key| [key.wrapping_sub(1), *key, key.wrapping_add(1)]);
        let queries: Vec<u64> = around.chain([0, u64::MAX]).collect();
        let mut ranks = vec![0; queries.len()];
        tree.rank_many(&queries, &mut ranks);
        for (&query, batched) in queries.iter().zip(ranks) {
            let expected = keys.partition_point(|&key| key < query);
            assert_eq!(
                (tree.rank(query), batched),
                (expected, expected),
                "{} keys, {simd:?}",
                keys.len()
            );
        }
        Ok(())
    }

    #[test]
    fn ranks_as_binary_search_does_where_layers_fill() -> Result<()> {
        for len in [0, 8, 16, 72, 272, 648, 4624].into_iter().flat_map(|len| [len, len + 1]) {
            let mut keys = crate::data::uniform(len);
            keys.last_mut().into_iter().for_each(|last| *last = u64::MAX);
            for simd in [Simd::detect()].into_iter().chain(Simd::avx2()) {
                check::<8>(&keys, simd)?;
                check::<16>(&keys, simd)?;
            }
        }
        Ok(())
    }
}
