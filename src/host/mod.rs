//! Keeps indexes in step with a key-value store.
//!
//! Describe a [`Table`] that you already have, declare each [`Index`] as a function of its
//! records, and open a [`Store`] over your database handle. Every put and delete of a
//! [`Transaction`] then updates the indexes, through any crash, and a [`ReadView`] sees records
//! and indexes as of one commit.
//!
//! ```
//! # #[cfg(feature = "redb")]
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! use fusion_index::host::{Postcard, Redb, Store};
//!
//! #[derive(serde::Serialize, serde::Deserialize)]
//! struct User { name: String, city: String }
//! const USERS: redb::TableDefinition<u64, &[u8]> = redb::TableDefinition::new("users");
//!
//! # let dir = tempfile::tempdir()?;
//! # let dir = dir.path();
//! let db = redb::Database::create(dir.join("app.redb"))?;
//! let users = Redb::table(USERS, Postcard);
//! let by_city = users.index("city", |user: &User| user.city.clone());
//! let store = Store::builder(Redb::new(db), dir.join("index")).index(&by_city).open()?;
//!
//! let mut txn = store.begin()?;
//! txn.put(&users, &1, &User { name: "Ada".into(), city: "London".into() })?;
//! txn.commit()?;
//!
//! for found in store.read()?.find(&by_city, "London")? {
//!     let (entry, user) = found?;
//!     assert_eq!((entry.id, user.name.as_str()), (1, "Ada"));
//! }
//! # Ok(())
//! # }
//! # #[cfg(not(feature = "redb"))]
//! # fn main() {}
//! ```
//!
//! The features `redb`, `fjall` and `heed` each bring an adapter. Implement [`Host`] for any other
//! store, and test it with [`check_conformance`].

// The rooms. Each uses only those before it.
mod adapter;

mod declare;

mod text;
#[cfg(feature = "words")]
mod words;

pub(crate) mod step;

mod call;

mod conformance;
mod stores;

pub use adapter::{BoxError, CommitState, Durability, Host, KeyBounds, KeyOrder, PendingWrites};
pub use call::{
    Page, PageToken, ReadOnlyStore, ReadView, Records, Selection, Store, StoreBuilder, Transaction,
    TransactionSelection, Watch, WatchEvent,
};
pub use conformance::check_conformance;
pub use declare::{BigEndian, Codec, Filter, Index, Postcard, Sort, Table, Verbatim};
pub use step::{
    Drift, Export, ExportedFile, IndexCheck, Progress, Rebuild, RebuildReason, UniqueViolation,
};
#[cfg(feature = "fjall")]
pub use stores::fjall::Fjall;
#[cfg(feature = "heed")]
pub use stores::{lmdb::Lmdb, lmdb_table::LmdbTable};
#[cfg(feature = "redb")]
pub use stores::{
    redb::Redb,
    redb_open::{RedbSnapshot, RedbTransaction},
    redb_table::RedbTable,
    redb_types::{RedbEncoding, RedbType},
};
pub use text::{Fields, quote};
#[cfg(feature = "words")]
pub use words::Words;
