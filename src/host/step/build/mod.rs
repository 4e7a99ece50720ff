//! Making an index live: from its files and the log if they can be trusted, else from the records.
//!
//! Start at [`recovery`]. It asks [`trust`] about each index's files, and leaves those that are turned
//! down to a [`backfill`]. An index that is added to an open store goes the same way, and so does one
//! that a query found damaged, on a thread in the [`background`].

mod backfill;
pub(super) mod background;
mod load;
pub(super) mod recovery;
pub(super) mod trust;
