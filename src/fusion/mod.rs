//! The fusion tree: among sorted 64-bit words, it finds how many are less than a query.
//!
//! A binary search takes a step, and often a cache miss, for each bit of the answer. A fusion node
//! squeezes 31 keys into short *sketches* that keep their order, and compares the query with all of
//! them at once, so a level of the tree gives five bits for one cache line. `docs/trees.md` works
//! through one node.
//!
//! Start at [`node`]. [`nodes`] descends through levels of them, [`words`] adds the leaves, and
//! [`kernel`] has what differs by CPU. [`word_ram`] is the original construction, with no special
//! instruction.

mod batch;
mod build;
mod geometry;
mod kernel;
mod node;
mod nodes;
mod tree;
mod word_ram;
mod words;

pub(crate) use build::write_nodes;
pub(crate) use geometry::{Geometry, Widths};
#[cfg(test)]
pub(crate) use kernel::DETECTIONS;
pub use kernel::Kernel;
pub(crate) use kernel::{Cpu, LANES, Lanes, Packed, SetOps, Simd, dispatch, prefetch};
pub(crate) use node::FANOUT;
pub(crate) use nodes::Nodes;
pub use tree::FusionTree;
pub use word_ram::WordRamTree;
pub(crate) use words::Words;

use crate::error::{Error, ErrorKind, Result};

/// Refuses keys that are not strictly ascending.
fn check_ascending(keys: &[u64]) -> Result<()> {
    let Some(at) = keys.windows(2).position(|pair| pair[0] >= pair[1]) else { return Ok(()) };
    let (before, key, index) = (keys[at], keys[at + 1], at + 1);
    let message =
        format!("keys must be strictly ascending, but {key} at index {index} follows {before}");
    Err(Error::new(ErrorKind::InvalidInput, message))
}

#[cfg(test)]
mod tests;
