//! A transaction, from its first put to the checkpoint that takes its changes out of the log.
//!
//! 1. A [`Writer`] takes the store's lock, and begins a transaction of the host.
//! 2. Each put or delete adds to a [`Draft`] how the record's entries differ from its old ones.
//! 3. [`commit`] writes those changes into the log, within the host's transaction, and commits that.
//! 4. Now and then a [`checkpoint`] writes the indexes to their files, and [`trim`]s the log. It also has
//!    those of one table [`conform`] to one way of holding ids.

pub(super) mod checkpoint;
pub(super) mod commit;
mod conform;
mod draft;
#[cfg(all(test, feature = "redb"))]
mod tests;
pub(super) mod trim;
mod unique;
mod unknown_entries;
mod violation;
mod writer;

pub(crate) use draft::{Draft, Replaced};
pub(super) use unique::find_duplicates;
pub use violation::UniqueViolation;
pub(crate) use writer::Writer;
