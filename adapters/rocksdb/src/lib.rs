#![doc = include_str!("../README.md")]
#![cfg_attr(not(test), warn(clippy::unwrap_used, clippy::expect_used, clippy::panic))]
#![warn(clippy::print_stdout, clippy::print_stderr)]

mod database;
mod host;
mod settings;
mod snapshot;
mod transaction;

pub use database::{Database, log_family, open};
pub use host::{Family, RocksDb};
pub use snapshot::RocksSnapshot;
pub use transaction::RocksTransaction;
