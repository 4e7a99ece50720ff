//! What keeps the indexes in step with the records. It knows no types of ids, records or keys.
//!
//! | Word | Meaning |
//! |---|---|
//! | *row* of the log | what one commit did to the indexes. A row of a table is a record in bytes |
//! | *head* | the last commit that has a row |
//! | *listing* | the log's promise that it has every change of one index from some commit on |
//! | *mark* | the commit that the files of an index were flushed at |
//! | *checkpoint* | sync the store, flush every index, trim the log |
//!
//! Files are trusted only if their mark is in the log and a listing covers every commit after it.
//! A write starts as a [`Draft`], goes through `commit` and ends in `checkpoint`. Opening starts in
//! `recovery`, which leaves to `backfill` what `trust` turns down.

mod backfill;
mod catalog;
mod check;
mod checkpoint;
mod commit;
mod contents;
mod draft;
mod export;
mod folders;
mod follower;
mod keeper;
mod layout;
mod load;
mod log;
mod moment;
mod progress;
mod recovery;
mod replay;
mod report;
mod row;
mod state;
mod trust;
mod unique;

pub(crate) use catalog::place_of;
pub(crate) use draft::{Draft, Replaced};
pub use export::{Export, ExportedFile};
pub(crate) use follower::Follower;
pub(crate) use keeper::{Keeper, Settings, Writing};
pub(crate) use log::Log;
pub(crate) use moment::Moment;
pub use progress::Progress;
pub use report::IndexCheck;
pub use trust::{Rebuild, RebuildReason};
pub use unique::UniqueViolation;
