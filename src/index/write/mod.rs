//! Making new versions: the write buffer, flushes, bulk loads and merges. Start at [`apply`].
//!
//! | Word | Meaning |
//! |---|---|
//! | *publish* | make a version the one that readers see |
//! | *persist* | make a version durable, and then publish it |
//! | *flush* | persist the current version |

mod apply;
mod backing;
mod buffer;
mod bulk;
mod catch_up;
mod convert;
mod engine;
#[cfg(feature = "host")]
mod frozen;
#[cfg(feature = "host")]
mod hosted;
mod inputs;
mod latest;
mod loader;
mod merge;
mod mergers;
mod persist;
mod policy;
mod published;
mod room;
mod schedule;
mod verify;

pub(crate) use engine::Engine;
pub(crate) use inputs::Inputs;
pub(crate) use latest::Latest;
#[cfg(feature = "host")]
pub(crate) use {frozen::Frozen, mergers::Mergers};
