//! What the user calls: a store, its transactions and its views.

mod builder;
mod by_filter;
mod by_id;
mod export;
mod hits;
mod look_ahead;
mod migrate;
mod own_selection;
mod own_writes;
mod page;
mod read_only;
mod records;
mod selection;
mod store;
mod transaction;
mod view;
mod watch;

pub use builder::StoreBuilder;
pub use own_selection::TransactionSelection;
pub use page::{Page, PageToken};
pub use read_only::ReadOnlyStore;
pub use records::Records;
pub use selection::Selection;
pub use store::Store;
pub use transaction::Transaction;
pub use view::ReadView;
pub use watch::{Watch, WatchEvent};
