//! The fuzz targets. They are in one library so that the index's generic code is compiled once.
//!
//! Each builds valid data from any input, so none needs a seed corpus, and panics on a wrong answer.

mod encodings;
mod files;
mod filters;
mod index;
#[path = "../../tests/support/queries/mod.rs"]
mod queries;
#[path = "../../tests/support/simulation/mod.rs"]
mod simulation;
#[path = "../../tests/support/mod.rs"]
mod support;
mod trees;

pub use encodings::keys;
pub use files::{manifest, segment};
pub use filters::filters;
pub use index::operations;
pub use trees::{fusion_tree, min_trees};

/// The source of the queries for one input.
fn rng_for(input: &[u8]) -> fastrand::Rng {
    fastrand::Rng::with_seed(crc32fast::hash(input).into())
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
