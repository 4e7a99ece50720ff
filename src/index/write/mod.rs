//! Making new versions: the write buffer, flushes, bulk loads and merges.

mod buffer;
mod checkpoint;
mod engine;
mod loader;
mod merge;
mod published;
mod rebuild;
mod store;
mod verify;

pub(crate) use engine::{Engine, Flushing};
pub(crate) use rebuild::Inputs;
