//! The adapters that come with the crate.

#[cfg(feature = "fjall")]
pub(super) mod fjall;
#[cfg(feature = "heed")]
pub(super) mod lmdb;
#[cfg(feature = "redb")]
pub(super) mod redb;
#[cfg(feature = "redb")]
mod redb_log;
#[cfg(feature = "redb")]
pub(super) mod redb_table;
#[cfg(feature = "redb")]
pub(super) mod redb_types;
