//! What keeps the indexes in step with the records. It knows no types of ids, records or keys.

mod backfill;
mod check;
mod checkpoint;
mod contents;
mod keeper;
mod log;
mod moment;
mod recovery;
mod state;
pub(crate) mod unique;

pub use backfill::Progress;
pub use check::IndexCheck;
pub(crate) use keeper::{Keeper, OnProgress, Writing};
pub(crate) use log::{Change, Log, Row};
pub(crate) use moment::Moment;
pub use recovery::{Rebuild, RebuildReason};
pub(crate) use state::{Catalog, State};
