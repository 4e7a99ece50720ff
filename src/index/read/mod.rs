//! Queries on one version. Nothing here takes a lock or changes a file.

mod edge;
mod extremes;
mod read_ahead;
mod verify;
mod view;
mod walker;

pub(crate) use edge::Edge;
pub(crate) use verify::{Decodes, UNDECODABLE};
pub(crate) use view::{Spot, View, Windows};
pub(crate) use walker::{Move, Walker};
