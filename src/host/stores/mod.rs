//! The adapters that come with the crate.

#[cfg(feature = "fjall")]
pub(super) mod fjall;
#[cfg(feature = "fjall")]
mod fjall_commits;
#[cfg(feature = "fjall")]
mod fjall_journals;
#[cfg(feature = "heed")]
pub(super) mod lmdb;
#[cfg(feature = "heed")]
mod lmdb_advice;
#[cfg(feature = "heed")]
mod lmdb_begin;
#[cfg(feature = "heed")]
mod lmdb_codec;
#[cfg(feature = "heed")]
mod lmdb_names;
#[cfg(feature = "heed")]
mod lmdb_no_lock;
#[cfg(feature = "heed")]
mod lmdb_order;
#[cfg(feature = "heed")]
mod lmdb_room;
#[cfg(feature = "heed")]
pub(super) mod lmdb_table;
#[cfg(feature = "redb")]
pub(super) mod redb;
#[cfg(feature = "redb")]
mod redb_log;
#[cfg(feature = "redb")]
pub(super) mod redb_open;
#[cfg(feature = "redb")]
pub(super) mod redb_table;
#[cfg(feature = "redb")]
pub(super) mod redb_types;
