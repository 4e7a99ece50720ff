//! Writing a segment in one pass. Each leaf goes out as soon as it is full, and only the little that the
//! trees need of it stays in memory, so a segment can be far larger than memory. Start at [`builder`].

mod builder;
mod id_spool;
mod output;
mod summaries;

pub(crate) use builder::{Builder, Pushed};
pub(crate) use id_spool::{IdSpool, Spill};
