//! The structures and the index against naive ones, through the public API.

mod against_model;
mod cases;
mod formats;
mod generic;
mod key_parts;
mod key_types;
mod keys;
mod long_keys;
mod segments;
mod sets;
mod stacks;
#[path = "../support/mod.rs"]
mod support;
mod trees;

use fusion_index::{FusionIndex, Key, Options, SecondaryIndex, Value};
use proptest::test_runner::{Config, RngSeed};

/// The same cases on every run, unless `PROPTEST_RNG_SEED` or `PROPTEST_CASES` says otherwise.
fn seeded(cases: u32) -> Config {
    let given = |name| std::env::var_os(name).is_some();
    let default = Config::default();
    Config {
        cases: if given("PROPTEST_CASES") { default.cases } else { cases },
        rng_seed: if given("PROPTEST_RNG_SEED") { default.rng_seed } else { RngSeed::Fixed(1) },
        failure_persistence: None,
        ..default
    }
}

fn index_of<K: Key, P: Key, V: Value>(
    entries: impl IntoIterator<Item = (K, P, V)>,
) -> FusionIndex<K, P, V> {
    let index = FusionIndex::in_memory(Options::default()).unwrap();
    index.bulk_load(entries).unwrap();
    index
}
