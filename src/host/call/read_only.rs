//! Reading a store and its indexes without writing to either.

use std::fmt;
use std::sync::Arc;

use super::ReadView;
use crate::Result;
use crate::host::adapter::{Database, Host};
use crate::host::step::Follower;

/// The records and indexes of a store, for reading only. Made by
/// [`StoreBuilder::open_read_only`](super::StoreBuilder::open_read_only).
///
/// It writes no file and locks none, so it can run beside the process that writes, wherever the
/// database allows that. Share it between threads by reference or in an `Arc`.
pub struct ReadOnlyStore<H: Host> {
    pub(super) follower: Follower,
    pub(super) db: Arc<Database<H>>,
}

impl<H: Host> ReadOnlyStore<H> {
    /// Takes a view of the latest commit, replaying in memory those since the last call.
    ///
    /// If the writer has since dropped or redefined an index, queries on that index fail, and the
    /// rest of the view works.
    pub fn read(&self) -> Result<ReadView<H>> {
        self.follower.latest(|| self.db.snapshot()).map(ReadView::new)
    }
}

impl<H: Host> fmt::Debug for ReadOnlyStore<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let dir = &self.follower.settings.dir;
        f.debug_struct("ReadOnlyStore").field("dir", dir).finish_non_exhaustive()
    }
}
