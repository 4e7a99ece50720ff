//! The part of the benchmarks that does not depend on fusion-index: data, peers, timing and reports.
//!
//! It is a crate of its own so that a change to the index does not recompile any of it.

pub mod config;
pub mod data;
pub mod disk;
pub mod flights;
pub mod heap;
pub mod hosted;
mod huge;
pub mod key;
pub mod lists;
pub mod long;
pub mod peers;
pub mod race;
pub mod report;
pub mod search;
pub mod store;
pub mod who;
