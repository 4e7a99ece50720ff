//! A secondary index for embedded key-value stores.
mod error;
pub use error::{Error, ErrorKind, Result};
