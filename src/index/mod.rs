//! The LSM index: write buffer, versions, merges, snapshots and the merged cursor.
//!
//! Everything here is untyped, except for the public skin in [`api`].
//!
//! The index is a set of *runs*, segments with their deletions, whose live entries are disjoint: a
//! write marks what it removes or replaces as dead at once. The write buffer is a few small runs in
//! memory, so it answers every query the way a stored segment does.

pub(crate) mod api;
mod buffer;
mod changes;
mod checkpoint;
mod edge;
mod engine;
mod extremes;
mod loader;
mod merge;
mod options;
mod published;
mod read_ahead;
mod rebuild;
mod stats;
mod store;
mod verify;
mod version;
mod view;
mod walker;

pub(crate) use changes::Changes;
pub(crate) use edge::Edge;
pub(crate) use engine::{Engine, Flushing};
pub use options::Options;
pub use stats::Stats;
use verify::UNDECODABLE;
pub(crate) use view::View;
pub(crate) use walker::{Move, Walker};
