//! Rivals of the min-trees. They take positions in an array where an index takes keys, and give a position as the id.

use anyhow::{Result, bail};
use vers_vecs::FastRmq;

use super::simd::Simd;
use crate::huge::Huge;
use crate::store::{Contender, Query, Store, checksum, single};
use crate::who::Role;

struct Scan {
    values: Huge<u32>,
    simd: Simd,
}

/// A linear SIMD scan of 32-bit values on huge pages.
pub fn scan(values: &[u32]) -> Result<Contender> {
    let store =
        Box::new(Scan { values: Huge::collect(values.iter().copied())?, simd: Simd::detect() });
    Ok(Contender { who: Role::Peer.named("SIMD scan"), store, folder: None })
}

/// The position of the first value below `bound`. The test of a block has no early exit, so it is vectorised.
#[inline(always)]
fn first_below(values: &[u32], bound: u32) -> Option<usize> {
    const BLOCK: usize = 32;
    let mut skipped = 0;
    for block in values.as_chunks::<BLOCK>().0 {
        if block.iter().fold(false, |any, &value| any | (value < bound)) {
            break;
        }
        skipped += BLOCK;
    }
    Some(skipped + values[skipped..].iter().position(|&value| value < bound)?)
}

/// The position of the first minimum: one pass to find its block, and a second over that block alone.
#[inline(always)]
fn first_minimum(values: &[u32]) -> Option<usize> {
    const BLOCK: usize = 512;
    let (mut least, mut start) = (u32::MAX, 0);
    for (at, block) in values.chunks(BLOCK).enumerate() {
        let minimum = block.iter().fold(u32::MAX, |minimum, &value| minimum.min(value));
        if minimum < least {
            (least, start) = (minimum, at * BLOCK);
        }
    }
    Some(start + first_below(&values[start..], least.checked_add(1)?)?)
}

impl Store for Scan {
    fn read(&self, queries: &[Query]) -> Result<u64> {
        checksum(queries, |query| {
            let from = *query.bounds().0 as usize;
            let found = match *query {
                Query::Min(_, to) => self.simd.run(
                    #[inline(always)]
                    |_| first_minimum(&self.values[from..to as usize]),
                ),
                Query::Below(_, bound) => self.simd.run(
                    #[inline(always)]
                    |_| first_below(&self.values[from..], bound as u32),
                ),
                _ => bail!("the scan cannot answer {query:?}"),
            };
            Ok(single(found.map(|at| ((from + at) as u64, self.values[from + at].into()))))
        })
    }
}

/// vers-vecs' `FastRmq`, which answers range minima only.
pub fn rmq(values: &[u32]) -> Contender {
    let store = Box::new(FastRmq::from_vec(values.iter().map(|&value| value.into()).collect()));
    Contender { who: Role::Peer.named("vers-vecs"), store, folder: None }
}

impl Store for FastRmq {
    fn read(&self, queries: &[Query]) -> Result<u64> {
        checksum(queries, |query| {
            let Query::Min(from, to) = *query else { bail!("vers-vecs cannot answer {query:?}") };
            let at = self.range_min(from as usize, to as usize - 1);
            Ok(single(Some((at as u64, self[at] as i64))))
        })
    }
}
