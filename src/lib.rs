//! A read-optimized secondary index for embedded key-value stores.
//!
//! An index is an ordered set of [entries](Entry): a key, the id of a record, and a small value. It
//! seeks, counts, pages and searches by value in logarithmic time.
//!
//! ```
//! use fusion_index::{Cursor, FusionIndex, IndexReader, Options, SecondaryIndex};
//!
//! // Flights by departure time, with their delay.
//! let index = FusionIndex::<u32, u64, i32>::in_memory(Options::default())?;
//! index.bulk_load([(600, 1, 12), (615, 2, 40), (630, 3, 55), (700, 4, -5)])?;
//!
//! let flights = index.snapshot();
//! assert_eq!(flights.count(600..700)?, 3);
//! assert_eq!(flights.predecessor(&620)?.map(|entry| entry.id), Some(2));
//! assert_eq!(flights.cursor(615..)?.next_below(10)?.map(|entry| entry.id), Some(4));
//! # Ok::<(), fusion_index::Error>(())
//! ```
//!
//! | To | Start at |
//! |---|---|
//! | keep indexes in step with redb, fjall or LMDB | the `host` module (features `redb`, `fjall`, `heed`) |
//! | use an index on its own | [`FusionIndex`], then [`Snapshot`] and [`Cursor`] |
//! | combine indexes, order the result, group and sum | `host::Filter`, or [`IdSet`] without a host |
//! | choose or add a key type | [`Key`] |
//! | keep a segment beside each table of your own engine | [`Segment`], then [`SegmentSet`] |
//! | search a static set of `u64` | [`FusionTree`] |
//!
//! The methods of [`SecondaryIndex`], [`IndexReader`] and [`Cursor`] need those traits in scope.
#![cfg_attr(not(test), warn(clippy::unwrap_used, clippy::expect_used, clippy::panic))]
#![warn(clippy::print_stdout, clippy::print_stderr)]
// A plain `pub` is the API, or an item that one of its sealed traits names.
#![warn(unreachable_pub)]

#[cfg(not(target_pointer_width = "64"))]
compile_error!("fusion-index maps whole segments into memory, and needs a 64-bit target");

// Shared by all layers.
mod checksums;
mod error;
mod mapping;
mod memory;
mod sync;

// The layers. Each uses only those before it.
mod fusion;

mod fenwick;

mod key;

#[cfg(any(feature = "host", feature = "cli"))]
mod literal;

mod column;

#[cfg_attr(not(feature = "host"), expect(dead_code, reason = "only a host makes or shares one"))]
mod roster;

mod segment;

mod storage;

mod index;

mod query;

mod api;

#[cfg(feature = "host")]
pub mod host;

#[cfg(feature = "cli")]
mod cli;

pub use api::{
    Batch, Cursor, Entries, Entry, FusionIndex, Group, Groups, IdSet, IndexReader, Number, Order,
    Position, RangeCursor, SecondaryIndex, Segment, SegmentBuilder, SegmentSet, Snapshot,
};
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::run_command;
pub use error::{Error, ErrorKind, Result};
pub use fusion::{FusionTree, Kernel, WordRamTree};
pub use index::{Options, Stats};
pub use key::{
    CustomKey, Key, KeyRange, Leading, Lookup, Parts, Prefix, StartsWith, UnixMicros, Value,
};
pub use storage::{FileSystem, OsFileSystem, WritableFile};

/// Compiles and runs the manual's examples.
#[cfg(doctest)]
mod manual {
    #[cfg(feature = "redb")]
    #[doc = include_str!("../README.md")]
    mod readme {}
    #[doc = include_str!("../docs/guide.md")]
    mod guide {}
    #[doc = include_str!("../docs/engines.md")]
    mod engines {}
    #[doc = include_str!("../docs/keys.md")]
    mod keys {}
    #[cfg(feature = "redb")]
    #[doc = include_str!("../docs/hosts.md")]
    mod hosts {}
    #[cfg(all(feature = "redb", feature = "fjall", feature = "heed"))]
    #[doc = include_str!("../docs/stores.md")]
    mod stores {}
    #[cfg(feature = "redb")]
    #[doc = include_str!("../docs/records.md")]
    mod records {}
    #[cfg(feature = "redb")]
    #[doc = include_str!("../docs/queries.md")]
    mod queries {}
    #[cfg(all(feature = "redb", feature = "words"))]
    #[doc = include_str!("../docs/lists.md")]
    mod lists {}
    #[doc = include_str!("../docs/durability.md")]
    mod durability {}
}

// A schedule explorer needs the crate built with its locks, so these are not an integration test.
#[cfg(all(test, fusion_shuttle))]
extern crate self as fusion_index;
#[cfg(all(test, fusion_shuttle))]
#[allow(unreachable_pub)]
#[path = "../tests/schedules/mod.rs"]
mod schedules;
#[cfg(all(test, fusion_shuttle))]
#[allow(unreachable_pub)]
#[path = "../tests/support/simulation/mod.rs"]
mod simulation;
#[cfg(all(test, fusion_shuttle))]
#[allow(unreachable_pub)]
#[path = "../tests/support/mod.rs"]
mod support;
