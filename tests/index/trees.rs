//! Both fusion trees, on every kernel, against binary search.

use fastrand::Rng;
use fusion_index::{ErrorKind, FusionTree, Kernel, WordRamTree};
use proptest::prelude::*;

use crate::seeded;
use crate::support::draw;

fn check(mut keys: Vec<u64>, rng: &mut Rng) {
    keys.sort_unstable();
    keys.dedup();
    let mut queries = vec![0, 1, u64::MAX - 1, u64::MAX];
    for &key in &keys {
        queries.extend([
            key,
            key.wrapping_sub(1),
            key.wrapping_add(1),
            key ^ 1 << rng.u32(..64),
            draw::word(rng),
        ]);
    }
    let expected = |query: u64| {
        let (rank, at_most) =
            (keys.partition_point(|&k| k < query), keys.partition_point(|&k| k <= query));
        (rank, keys[..at_most].last().copied(), keys.get(rank).copied())
    };
    let expected: Vec<_> = queries.iter().map(|&query| expected(query)).collect();

    let word_ram = WordRamTree::from_sorted(&keys).unwrap();
    assert_eq!((word_ram.len(), word_ram.is_empty()), (keys.len(), keys.is_empty()));
    for (&q, &expected) in queries.iter().zip(&expected) {
        assert_eq!(
            (word_ram.rank(q), word_ram.predecessor(q), word_ram.successor(q)),
            expected,
            "{q}"
        );
    }
    for kernel in Kernel::available() {
        let tree = FusionTree::from_sorted(&keys).unwrap().with_kernel(kernel).unwrap();
        assert_eq!((tree.kernel(), tree.len()), (kernel, keys.len()));
        let mut ranks = vec![usize::MAX; queries.len()];
        tree.rank_many(&queries, &mut ranks);
        for ((&q, &expected), rank) in queries.iter().zip(&expected).zip(ranks) {
            assert_eq!(
                (tree.rank(q), tree.predecessor(q), tree.successor(q)),
                expected,
                "{kernel} {q}"
            );
            assert_eq!(rank, expected.0, "{kernel} {q}");
        }
    }
}

#[test]
fn every_small_size() {
    let rng = &mut Rng::with_seed(1);
    for len in 0..=600 {
        check((0..len).map(|i| i * 3).collect(), rng);
        check((0..len).map(|_| draw::word(rng)).collect(), rng);
    }
}

#[test]
fn sizes_around_a_new_level() {
    let rng = &mut Rng::with_seed(2);
    for len in [16_383, 16_384, 16_385, 16_401] {
        check((0..len).map(|_| rng.u64(..)).collect(), rng);
        check((0..len).map(|i| u64::MAX - i).collect(), rng);
    }
}

#[test]
fn four_levels_of_bursts() {
    let (rng, mut time) = (&mut Rng::with_seed(5), 0);
    let gap = |rng: &mut Rng| {
        let longest = if rng.u32(..1000) == 0 { 1 << 30 } else { 1000 };
        rng.u64(1..longest)
    };
    let keys = (0..530_000).map(|_| {
        time += gap(rng);
        time
    });
    check(keys.collect(), rng);
}

#[test]
fn batches_on_a_tree_that_is_too_large_for_the_cache() {
    let (rng, mut key) = (&mut Rng::with_seed(6), 0);
    let keys = Vec::from_iter((0..4_300_000).map(|_| {
        key += rng.u64(1..1000);
        key
    }));
    let queries = Vec::from_iter((0..5000).map(|_| rng.u64(..key + 10_000)).chain([0, u64::MAX]));
    let expected = Vec::from_iter(queries.iter().map(|&q| keys.partition_point(|&key| key < q)));
    let mut tree = FusionTree::from_sorted(&keys).unwrap();
    for kernel in Kernel::available() {
        tree = tree.with_kernel(kernel).unwrap();
        for len in [0, 1, 30, queries.len()] {
            let mut ranks = vec![usize::MAX; len];
            tree.rank_many(&queries, &mut ranks);
            assert_eq!(ranks, expected[..len], "{kernel}");
        }
    }
}

#[test]
fn nodes_with_the_most_important_bits() {
    let keys = (4..64).flat_map(|bit| (0..16).map(move |low| 1 << bit | low));
    check(keys.clone().collect(), &mut Rng::with_seed(3));
    check(keys.map(|key: u64| !key).collect(), &mut Rng::with_seed(4));
}

proptest! {
    #![proptest_config(seeded(48))]
    #[test]
    fn nested_clusters(len in 0..6000usize, masks in prop::collection::vec(any::<u64>(), 1..4), seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let (mask, base) = (masks.iter().fold(u64::MAX, |all, mask| all & mask), rng.u64(..));
        check((0..len).map(|_| base ^ (rng.u64(..) & mask) >> (rng.u32(..4) * 14)).collect(), rng);
    }
}

#[test]
fn unsorted_or_repeated_keys_are_refused() {
    for keys in [[1, 3, 2], [1, 3, 3]] {
        let error = FusionTree::from_sorted(&keys).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
        assert!(error.to_string().contains("index 2"), "{error}");
        assert_eq!(WordRamTree::from_sorted(&keys).unwrap_err().kind(), ErrorKind::InvalidInput);
    }
}

#[test]
fn rank_many_leaves_the_excess_of_a_longer_slice() {
    let tree = FusionTree::from_sorted(&[5, 10]).unwrap();
    let mut ranks = [9; 3];
    tree.rank_many(&[6, 11], &mut ranks);
    assert_eq!(ranks, [1, 2, 9]);
    tree.rank_many(&[0, 0], &mut ranks[..1]);
    assert_eq!(ranks, [0, 2, 9]);
}

#[test]
fn a_kernel_of_another_kind_of_cpu_is_refused_by_name() {
    let foreign = if cfg!(target_arch = "aarch64") { Kernel::Avx2 } else { Kernel::Neon };
    let error = FusionTree::from_sorted(&[1]).unwrap().with_kernel(foreign).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);
    assert_eq!(error.to_string(), format!("this CPU cannot run the {foreign} kernel"));
}
