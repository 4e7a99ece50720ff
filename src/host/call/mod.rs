//! What the user calls: a store, its transactions and its views.

mod builder;
mod store;
mod transaction;
mod view;

pub use builder::StoreBuilder;
pub use store::Store;
pub use transaction::Transaction;
pub use view::{ReadView, Records};
