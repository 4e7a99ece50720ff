//! The public types of an index: a thin, typed skin over the untyped layers.
//!
//! Each call encodes its keys, hands words and bytes to `index` or `query`, and decodes what comes
//! back. So the real work is compiled once, whatever types a program uses.

pub(crate) mod answers;
mod batch;
mod cursor;
mod edges;
mod entries;
mod entry;
mod groups;
mod id_set;
mod index;
mod number;
mod order;
mod queries;
mod segment;
mod segment_builder;
mod segment_set;
mod snapshot;
pub(crate) mod steps;
mod terms;
mod traits;

pub use batch::Batch;
pub use cursor::RangeCursor;
pub use entries::Entries;
pub use entry::Entry;
pub use groups::{Group, Groups};
pub use id_set::IdSet;
pub use index::FusionIndex;
pub use number::Number;
pub use order::{Order, Position};
pub use segment::Segment;
pub use segment_builder::SegmentBuilder;
pub use segment_set::SegmentSet;
pub use snapshot::Snapshot;
pub use traits::{Cursor, IndexReader, SecondaryIndex};

/// Ties a handle to its types without owning any, so that it is always `Send` and `Sync`.
type Types<K, P, V> = std::marker::PhantomData<fn() -> (K, P, V)>;

/// What a query for one entry returns.
type Found<K, P, V> = crate::error::Result<Option<Entry<K, P, V>>>;
