//! Keeps the indexes in step with the records. It knows no types of ids, records, keys or stores.
//!
//! The records are in the user's store and the indexes in files of their own, so no one transaction
//! covers both. Instead each commit also writes what it does to the indexes into a table of the
//! store, the *change log*. The indexes take those changes in memory, and are written out only at a
//! *checkpoint*, which notes in their files the commit that they have reached: their *mark*. After a
//! crash, the log from the mark on brings them up to date. If it cannot, they are built again from the
//! records. `docs/design.md` has the glossary, and `docs/walkthrough.md` follows one put through all of this.
//!
//! | Room | Job |
//! |---|---|
//! | [`log`] | the table of the change log, and the bytes of a commit's changes |
//! | [`indexes`] | which indexes there are, their state in memory and their folders |
//! | [`watch`] | telling those who watch a filter how each commit changes its records |
//! | [`syncs`] | one sync of the store for the commits of many threads |
//! | [`manager`] | what an open store consists of, and the order of its locks |
//! | [`write`](mod@write) | a transaction: its draft, its commit, and the checkpoint |
//! | [`check`] | comparing an index with the records |
//! | [`build`] | making an index live, from the log or from the records |
//! | [`read`] | pairing a snapshot of the store with the indexes as of the same commit |
//! | [`upkeep`] | the calls that use several rooms: open, begin, add, flush, close |
//! | [`repair`], [`export`], [`follower`] | mending indexes, copies of them, and a store that only reads |
//!
//! Each room uses only those above it.

mod log;

mod indexes;

pub(crate) mod syncs;
mod watch;

mod manager;

mod write;

mod check;

mod build;

pub(crate) mod read;
pub(crate) mod upkeep;

pub(crate) mod export;
mod follower;
pub(crate) mod repair;

pub use check::{Drift, IndexCheck};
pub use export::{Export, ExportedFile};
pub(crate) use follower::{Follower, no_log};
pub(crate) use indexes::{Committed, IndexViews, Sources, declare_all};
pub use indexes::{Rebuild, RebuildReason};
pub use manager::Progress;
pub(crate) use manager::Settings;
pub(crate) use watch::{Event, Inbox};
pub use write::UniqueViolation;
pub(crate) use write::{Draft, Replaced, Writer};

#[cfg(test)]
thread_local! {
    /// How many entries of an index, and changes of the log, this thread has read here.
    static ITEMS_READ: std::cell::Cell<u64> = const { std::cell::Cell::new(0) };
}

/// Counts one of those, so that a test can tell linear work from quadratic without a clock.
#[inline]
fn count_read() {
    #[cfg(test)]
    ITEMS_READ.set(ITEMS_READ.get() + 1);
}
