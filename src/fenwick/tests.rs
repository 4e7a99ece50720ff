use std::cell::Cell;

use super::*;

fn trees(cells: &[u64]) -> MinTrees<impl Fn(usize) -> Result<u64>, impl Fn(usize)> {
    MinTrees { blocks: cells.len() / 2 - 1, cell: |cell: usize| Ok(cells[cell]), prefetch: |_| () }
}

fn value(rng: &mut fastrand::Rng) -> u64 {
    if rng.u8(..8) == 0 { u64::MAX } else { rng.u64(..12) }
}

#[test]
fn every_walk_matches_a_scan_at_every_small_size() {
    let mut rng = fastrand::Rng::with_seed(3);
    for blocks in 0..=70 {
        let minima: Vec<u64> = (0..blocks).map(|_| value(&mut rng)).collect();
        let cells = build(minima.clone());
        let trees = trees(&cells);
        for range in (0..=blocks).flat_map(|start| (start..=blocks).map(move |end| start..end)) {
            let least = minima[range.clone()].iter().copied().min().unwrap_or(u64::MAX);
            assert_eq!(trees.minimum(range.clone()).unwrap(), least);
            for bound in [0, 1, 2, 6, u64::MAX] {
                let mut below = range.clone().filter(|&i| minima[i] < bound);
                assert_eq!(trees.next_below(range.clone(), bound).unwrap(), below.clone().next());
                assert_eq!(trees.prev_below(range.clone(), bound).unwrap(), below.next_back());
            }
        }
    }
}

#[test]
fn patched_cells_equal_rebuilt_cells() {
    let mut rng = fastrand::Rng::with_seed(4);
    for blocks in 1..=70 {
        let mut minima: Vec<u64> = (0..blocks).map(|_| value(&mut rng)).collect();
        let mut cells = build(minima.clone());
        for _ in 0..200 {
            let block = rng.usize(..blocks);
            minima[block] = value(&mut rng);
            let changes = trees(&cells).changes(block, minima[block]).unwrap();
            for (cell, value) in changes {
                cells[cell] = value;
            }
            assert_eq!(cells, build(minima.clone()));
            assert_eq!(trees(&cells).block(block).unwrap(), minima[block]);
        }
    }
}

#[test]
fn a_far_answer_takes_logarithmically_many_reads() {
    let blocks = 1 << 16;
    let mut minima = vec![9; blocks];
    (minima[0], minima[blocks - 1]) = (0, 0);
    let (cells, reads) = (build(minima), Cell::new(0));
    let cell = |cell: usize| {
        reads.set(reads.get() + 1);
        Ok(cells[cell])
    };
    let trees = MinTrees { blocks, cell, prefetch: |_| () };
    assert_eq!(trees.next_below(1..blocks, 1).unwrap(), Some(blocks - 1));
    assert!(reads.take() <= 32);
    assert_eq!(trees.prev_below(0..blocks - 1, 1).unwrap(), Some(0));
    assert!(reads.take() <= 32);
    assert_eq!(trees.minimum(1..blocks - 1).unwrap(), 9);
    assert!(reads.take() <= 32);
}
