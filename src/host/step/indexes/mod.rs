//! The indexes of an open store: which there are, how far each has come, and where its files lie.

mod backlog;
mod catalog;
mod contents;
mod files;
mod folders;
mod forms;
mod queue;
mod rebuild;
mod sources;
mod state;
mod status;
mod views;

use backlog::Backlog;
use catalog::check_addition;
pub(crate) use catalog::declare_all;
pub(super) use catalog::{
    Catalog, Declared, any_index_of, is_still_building, place_of, still_building,
};
pub(super) use contents::{damage, first_holder, verify, walk};
pub(super) use files::read_files;
pub(super) use folders::Folders;
pub(super) use forms::Forms;
pub(super) use queue::{Batch, Live, Marks};
pub use rebuild::{Rebuild, RebuildReason};
pub(crate) use sources::{Committed, Sources};
pub(super) use sources::{listing, scanned};
pub(super) use state::{Checkpointed, State, Untrimmed, out_of_step};
pub(super) use status::{Build, IS_REBUILDER, Status, Underway};
pub(crate) use views::IndexViews;
pub(super) use views::Slot;
