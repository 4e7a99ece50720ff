//! The command line and its help.

use std::path::PathBuf;

use clap::{Parser, Subcommand};

const EXIT_CODES: &str = "\
Exit codes:
  0  success, also if a scan finds nothing
  1  an index is damaged
  2  wrong arguments, or no index at DIR
  3  another failure, such as an I/O error or a newer format";

const SYNTAX: &str = r#"Write a KEY or VALUE as scan prints it, in text or JSON:
  numbers    -7  2.5  inf  NaN       strings  Oslo  "a, b\n"
  bytes      0x00ff                  options  None  5
  times      2013-07-04T12:00:00Z    tuples   ("JFK", 7)  JFK,7
  durations  1.5s

The leading parts of a tuple stand for all keys that start with them. Key bounds follow the
order of the index, with or without --reverse, so a descending key runs from high to low.
An entry must pass every option given.

Examples:
  fusion-index scan DIR --from -10 --before 10
  fusion-index scan DIR --prefix 'San ' --limit 20
  fusion-index scan DIR --key JFK,7 --above 60 --reverse --json"#;

/// Inspect and check indexes, without the application that wrote them.
///
/// Every command reads the last flushed state. None takes a lock or changes a file, so they are
/// safe while another process writes.
#[derive(Debug, Parser)]
#[command(name = "fusion-index", version, after_help = EXIT_CODES)]
pub(super) struct Args {
    #[command(subcommand)]
    pub(super) command: Command,
    /// Print JSON, one object a line
    #[arg(long, global = true, display_order = 100)]
    pub(super) json: bool,
}

#[derive(Debug, Subcommand)]
pub(super) enum Command {
    /// Show the types, segments, entries, dead share, bytes and host position
    Stats {
        /// An index, or a folder with indexes at any depth
        dir: PathBuf,
    },
    /// Check every byte, and name the file that is damaged
    #[command(after_help = EXIT_CODES)]
    Verify {
        /// An index, or a folder with indexes at any depth
        dir: PathBuf,
    },
    /// Print entries in key order: key, id and value, separated by tabs
    #[command(after_help = SYNTAX)]
    Scan(Box<Query>),
}

#[derive(Debug, clap::Args)]
pub(super) struct Query {
    /// One index
    pub(super) dir: PathBuf,
    /// Only this key, or these leading parts of a tuple
    #[arg(long, allow_hyphen_values = true)]
    pub(super) key: Option<String>,
    /// Like --key, but the last string or bytes given may go on
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    pub(super) prefix: Option<String>,
    /// This key and later ones
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    pub(super) from: Option<String>,
    /// Keys later than this
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    pub(super) after: Option<String>,
    /// This key and earlier ones
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    pub(super) to: Option<String>,
    /// Keys earlier than this
    #[arg(long, value_name = "KEY", allow_hyphen_values = true)]
    pub(super) before: Option<String>,
    /// Values less than this
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    pub(super) below: Option<String>,
    /// Values greater than this
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    pub(super) above: Option<String>,
    /// Print the last entry first
    #[arg(long)]
    pub(super) reverse: bool,
    /// Stop after N entries
    #[arg(long, value_name = "N")]
    pub(super) limit: Option<u64>,
}
