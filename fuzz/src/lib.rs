//! The fuzz targets. They are in one library so that the index's generic code is compiled once.
//!
//! Each builds valid data from any input, and panics on a wrong answer.

#[path = "../../tests/support/queries/declared.rs"]
mod declared;
mod encodings;
mod files;
mod filters;
mod host;
mod index;
#[path = "../../tests/support/lists/mod.rs"]
mod lists;
mod pages;
#[path = "../../tests/support/queries/mod.rs"]
mod queries;
#[cfg(test)]
mod seeds;
mod sets;
#[path = "../../tests/support/simulation/mod.rs"]
mod simulation;
#[path = "../../tests/support/mod.rs"]
mod support;
mod trees;

pub use encodings::keys;
pub use files::{manifest, segment};
pub use filters::filters;
pub use host::host;
pub use index::operations;
pub use pages::lists;
pub use sets::segment_sets;
pub use trees::{fusion_tree, min_trees};

/// The source of the queries for one input.
fn rng_for(input: &[u8]) -> fastrand::Rng {
    fastrand::Rng::with_seed(crc32fast::hash(input).into())
}

/// Whether this is the one input in 16 that is taken at full size. A checksum decides, since the
/// fuzzer would come to prefer whatever bytes did, for the coverage that size alone brings.
fn is_large(input: &[u8]) -> bool {
    crc32fast::hash(input).is_multiple_of(16)
}

/// At most `limit` pieces of `N` bytes. Two bytes give the number and the seed of some random ones,
/// which takes even a short input deep. The rest of the input follows those, padded with zeros.
fn pieces<const N: usize>(input: &[u8], limit: usize) -> Vec<[u8; N]> {
    let Some((&[count, seed], given)) = input.split_first_chunk() else { return Vec::new() };
    let mut rng = fastrand::Rng::with_seed(u16::from_le_bytes([count, seed]).into());
    let random = (0..usize::from(count) % limit).map(|_| std::array::from_fn(|_| rng.u8(..)));
    let pad = |piece: &[u8]| std::array::from_fn(|i| piece.get(i).copied().unwrap_or(0));
    random.chain(given.chunks(N).map(pad)).take(limit).collect()
}
