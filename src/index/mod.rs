//! The LSM index, untyped. [`read`] answers queries on a version, and [`write`](mod@write) makes the next one.
//!
//! The index is a set of *runs*, segments with their deletions, whose live entries are disjoint: a
//! write marks what it removes or replaces as dead at once. The write buffer is a few small runs in
//! memory, so it answers every query the way a stored segment does.
//!
//! An engine that keeps its own segments has a [`set`] in place of `write`. Its runs may be thousands, so
//! those that do not overlap are joined in a [`chain`]. A query reads either kind as a [`track`].

// What `read` and `write` share.
mod chain;
mod changes;
mod options;
mod search;
mod stats;
mod track;
mod version;

mod read;
mod set;
mod write;

use chain::ChainRanking;
pub(crate) use chain::{Chain, Link, get_or_try};
pub(crate) use changes::Changes;
pub use options::Options;
pub(crate) use read::{
    Decodes, Edge, Extremes, Move, Pair, Ranges, Scan, Spot, UNDECODABLE, View, Walker,
};
use read::{WordMerge, clamp};
use search::Goal;
pub(crate) use set::{RunSet, Slot};
pub use stats::Stats;
pub(crate) use track::{Piece, Track};
pub(crate) use version::{Cuts, Member, Version};
pub(crate) use write::{Engine, Inputs, Latest};
#[cfg(feature = "host")]
pub(crate) use write::{Frozen, Mergers};
