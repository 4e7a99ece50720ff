//! The search structures against binary search and scanning.

use fastrand::Rng;
use fusion_index::{Batch, FusionTree, Kernel, Options, SecondaryIndex, WordRamTree};

use crate::simulation::trial::Index;
use crate::support::compare::compare;
use crate::support::draw;
use crate::support::model::Model;
use crate::{pieces, rng_for};

/// Each piece is a cluster of keys: how many, how wide, the bits in which they differ, and its place
/// relative to the cluster before.
pub fn fusion_tree(input: &[u8]) {
    let mut keys = Vec::new();
    let mut base = 0;
    for [count, height, words @ ..] in pieces::<18>(input, 40) {
        let (words, low_bits) = (u128::from_le_bytes(words), u64::MAX >> (height % 64));
        let (mask, mut rng) = (words as u64 & low_bits, Rng::with_seed(0));
        base ^= (words >> 64) as u64 & (low_bits << 4 | low_bits);
        let count = usize::from(count).pow(2) / 64;
        keys.extend((0..count).map(|_| base ^ rng.u64(..) & mask).chain([base]));
    }
    keys.sort_unstable();
    keys.dedup();

    let (mut rng, mut queries) = (rng_for(input), vec![0, u64::MAX]);
    for &key in keys.iter().step_by(keys.len() / 100 + 1) {
        let low_bits = u64::MAX >> rng.u32(..64);
        queries.extend([key, key.wrapping_add(1), key | low_bits, key ^ rng.u64(..) & low_bits]);
    }
    let ranks = Vec::from_iter(queries.iter().map(|q| keys.partition_point(|key| key < q)));
    let word_ram = WordRamTree::from_sorted(&keys).unwrap();
    let tree = FusionTree::from_sorted(&keys).unwrap();
    for kernel in Kernel::available() {
        let (tree, mut batched) = (tree.clone().with_kernel(kernel).unwrap(), vec![0; ranks.len()]);
        tree.rank_many(&queries, &mut batched);
        assert_eq!(batched, ranks, "{kernel}");
        for (&query, &rank) in queries.iter().zip(&ranks) {
            let above = keys.get(rank).copied();
            let below = above.filter(|&key| key == query).or(keys[..rank].last().copied());
            assert_eq!((tree.rank(query), word_ram.rank(query)), (rank, rank), "{kernel} {query}");
            assert_eq!([tree.successor(query), word_ram.successor(query)], [above; 2]);
            assert_eq!([tree.predecessor(query), word_ram.predecessor(query)], [below; 2]);
        }
    }
}

/// Each piece appends a stretch of values to one segment or, once that is built, removes entries
/// from it, which patches its trees.
pub fn min_trees(input: &[u8]) {
    let (rng, kernels) = (&mut rng_for(input), Vec::from_iter(Kernel::available()));
    let options = Options::default().kernel(rng.choice(kernels).unwrap());
    let (index, model) = (Index::in_memory(options).unwrap(), Model::default());
    let (mut values, mut removals) = (Vec::<i64>::new(), Vec::new());
    for [kind, size, first, scale] in pieces(input, 24) {
        let (size, level) = (usize::from(size), i64::from(first.cast_signed()) << (scale % 57));
        match kind % 8 {
            0 => values.extend(std::iter::repeat_n(level, 8 * size)),
            1 => values.extend((0..size as i64).map(|step| level.saturating_add(step))),
            2 => values.extend((0..size as i64).map(|step| level.saturating_sub(step))),
            3 => values.extend((0..size).map(|_| level ^ rng.i64(0..256))),
            4 => values.push([i64::MIN, i64::MAX][size % 2]),
            kind => removals.push((kind, size, usize::from(first))),
        }
    }
    // Few inputs get several pages, because the oracle scans.
    values.truncate(if rng.u8(..32) == 0 { 9000 } else { 600 });
    let ids_per_key = 1 << rng.u32(..8);
    let entry = |(id, value): (u32, i64)| (u64::from(id / ids_per_key), id, value);
    let mut entries = Vec::from_iter((0..).zip(values).map(entry));
    index.bulk_load(entries.clone()).and(model.bulk_load(entries.clone())).unwrap();
    index.flush().unwrap();
    compare(&index.snapshot(), &model.snapshot(), draw::words, rng).unwrap();

    for (kind, size, place) in removals.into_iter().take(6) {
        match kind {
            5 => entries.sort_by_key(|entry| entry.2),
            6 => entries.sort_by_key(|entry| !entry.2),
            _ => entries.sort_unstable(),
        }
        let start = if kind == 7 { entries.len() * place / 256 } else { 0 };
        let mut batch = Batch::new();
        let doomed = entries.drain(start..entries.len().min(start + size));
        doomed.for_each(|(key, id, _)| batch.remove(key, id));
        index.apply(batch.clone()).and(model.apply(batch)).unwrap();
        compare(&index.snapshot(), &model.snapshot(), draw::words, rng).unwrap();
    }
    index.verify().unwrap();
}
