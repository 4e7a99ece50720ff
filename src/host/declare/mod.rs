//! What the user declares: tables, their encodings, and their indexes. Nothing here has state.

mod arity;
mod codec;
mod condition;
mod filter;
mod index;
mod key_type;
mod shape;
mod sort;
mod table;

pub use codec::{BigEndian, Codec, Postcard, Verbatim};
pub(crate) use condition::{Condition, Subject};
pub use filter::Filter;
pub use index::Index;
pub(crate) use index::{Definition, Extracted, check_name, value_of};
pub use sort::Sort;
pub(crate) use sort::SortKey;
pub use table::Table;
pub(crate) use table::{Decoded, RawTable, Typed, check_table_name, show_id};
