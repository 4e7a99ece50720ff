#![doc = include_str!("../README.md")]
#![cfg_attr(not(test), warn(clippy::unwrap_used, clippy::expect_used, clippy::panic))]
#![warn(clippy::print_stdout, clippy::print_stderr)]

// Each module uses only those before it.
mod error;

mod runtime;

mod config;

mod opening;

mod host;

mod bucket;

mod sweeper;

mod publisher;

mod replica;
mod writer;

pub use config::Config;
pub use error::{Error, ErrorKind, Result};
pub use host::{Keyspace, SlateDb, SlateSnapshot, SlateTransaction};
pub use replica::{Lag, Replica};
pub use writer::Writer;
