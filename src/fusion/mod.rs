//! Words in, ranks out: the fusion tree, its CPU kernels, and the word-RAM construction.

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
