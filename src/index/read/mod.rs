//! Queries on one version. Nothing here takes a lock or changes a file.

mod edge;
mod extremes;
mod nearest;
mod scan;
mod step;
mod stride;
mod track_reader;
mod verify;
mod view;
mod walker;
mod word_merge;

pub(crate) use edge::Edge;
pub(crate) use extremes::Extremes;
pub(crate) use scan::Scan;
pub(crate) use step::Move;
pub(crate) use stride::Pair;
pub(crate) use verify::{Decodes, UNDECODABLE};
pub(super) use view::clamp;
pub(crate) use view::{Ranges, Spot, View};
pub(crate) use walker::Walker;
pub(super) use word_merge::WordMerge;
