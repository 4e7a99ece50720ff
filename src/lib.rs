//! A secondary index for embedded key-value stores.
#![cfg_attr(not(test), warn(clippy::unwrap_used, clippy::expect_used, clippy::panic))]
#![warn(clippy::print_stdout, clippy::print_stderr)]

#[cfg(not(target_pointer_width = "64"))]
compile_error!("fusion-index maps whole segments into memory, and needs a 64-bit target");

// Shared by all layers.
mod error;
mod memory;

// The layers. Each uses only those before it.
mod fusion;

mod fenwick;

mod key;

mod segment;

mod storage;

mod index;

#[cfg(feature = "host")]
pub mod host;

#[cfg(feature = "cli")]
mod cli;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::run_command;
pub use error::{Error, ErrorKind, Result};
pub use fusion::{FusionTree, Kernel, WordRamTree};
pub use index::api::{
    Batch, Cursor, Entries, Entry, FusionIndex, IndexReader, RangeCursor, SecondaryIndex, Segment,
    SegmentBuilder, Snapshot,
};
pub use index::{Options, Stats};
pub use key::{CustomKey, Key, Lookup, Prefix};
pub use storage::{FileSystem, OsFileSystem, WritableFile};
