//! A descent that goes wrong is repeated exactly, so the answers stay right even if the windows are of no
//! use. These tests see whether they are.

use std::cell::Cell;

use fastrand::Rng;

use super::{Cpu, Kernel, Nodes, Words, dispatch};
use crate::memory::{freeze, lines};

/// The shares of `keys` that the windows lead to their leaf, and for which the guess is within one leaf.
fn accuracy(mut keys: Vec<u64>) -> (f64, f64) {
    keys.sort_unstable();
    keys.dedup();
    let mut bytes = Vec::new();
    let geometry = Words::geometry(keys.len(), Words::write(&keys, &mut bytes));
    let (bytes, mut found, mut guessed) = (freeze(bytes), 0, 0);
    assert_eq!(Words::lines(geometry), lines(&bytes).len());
    let nodes = Nodes { lines: lines(&bytes), geometry };
    for &key in &keys {
        let guess = &Cell::new(0);
        let (leaf, aimed) = dispatch!(Cpu::detect(), |simd| {
            (nodes.descend(simd, key), nodes.aim(simd, key, |low| guess.set(low.likely_leaf())))
        });
        found += usize::from(aimed == leaf);
        guessed += usize::from(guess.get().abs_diff(leaf) <= 1);
    }
    (found as f64 / keys.len() as f64, guessed as f64 / keys.len() as f64)
}

#[test]
fn windows_lead_to_the_leaf_and_the_guess_is_near_it_on_even_keys() {
    let mut rng = Rng::with_seed(1);
    let (found, guessed) = accuracy((0..100_000).map(|_| rng.u64(..)).collect());
    assert!(found > 0.99 && guessed > 0.8, "{found} {guessed}");
}

#[test]
fn nodes_whose_windows_would_mislead_do_without() {
    let mut rng = Rng::with_seed(1);
    for (clusters, spread) in [(30, 1 << 44), (1000, 1 << 30), (1000, 1 << 10), (50, 1 << 20)] {
        let key = |rng: &mut Rng| Rng::with_seed(rng.u64(..clusters)).u64(..1 << 63);
        let keys = (0..100_000).map(|_| key(&mut rng) + rng.u64(..spread));
        let (found, _) = accuracy(keys.collect());
        assert!(found > 0.9, "{found} with {clusters} clusters of {spread}");
    }
}

/// Most tests loop over these, and would pass on none.
#[test]
fn the_portable_kernel_and_the_detected_one_are_available() {
    let available = Vec::from_iter(Kernel::available());
    assert!(available.contains(&Kernel::Portable) && available.contains(&Kernel::detect()));
}
