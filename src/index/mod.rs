//! The LSM index, untyped. [`read`] answers queries on a version, and [`write`](mod@write) makes the next one.
//!
//! The index is a set of *runs*, segments with their deletions, whose live entries are disjoint: a
//! write marks what it removes or replaces as dead at once. The write buffer is a few small runs in
//! memory, so it answers every query the way a stored segment does.

// What `read` and `write` share.
mod changes;
mod options;
mod search;
mod stats;
mod version;

mod read;
mod write;

pub(crate) use changes::Changes;
pub use options::Options;
pub(crate) use read::{
    Decodes, Edge, Extremes, Move, Pair, Ranges, Scan, Spot, UNDECODABLE, View, Walker,
};
use search::Goal;
pub use stats::Stats;
pub(crate) use version::{Cuts, Member, Version};
pub(crate) use write::{Engine, Inputs};
