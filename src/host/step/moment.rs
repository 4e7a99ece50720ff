//! Pairing a snapshot of the store with the indexes as of the same commit.

use std::sync::Arc;

use super::Keeper;
use super::state::{Catalog, Views, is_last};
use crate::Result;
use crate::host::adapter::Host;

/// The records and the indexes as of one commit.
pub(crate) struct Moment<H: Host> {
    pub snapshot: H::Snapshot,
    pub catalog: Catalog<H>,
    pub views: Views,
}

impl<H: Host> Keeper<H> {
    /// The latest commit. This does not wait for an open transaction or its sync.
    pub fn moment(&self) -> Result<Moment<H>> {
        let log = &self.log;
        let mut state = self.state.lock();
        let (head, views, catalog) = (state.head, state.views(), Arc::clone(&state.catalog));
        drop(state);
        let snapshot = log.snapshot()?;
        if is_last(head, |position| log.token(&snapshot, position))? {
            return Ok(Moment { snapshot, catalog, views });
        }
        drop((snapshot, views));

        // A commit came between the two. With the state locked, at most one can, and it is known.
        let mut state = self.state.lock();
        let snapshot = log.snapshot()?;
        state.settle(|position| log.token(&snapshot, position))?;
        Ok(Moment { snapshot, views: state.views(), catalog: Arc::clone(&state.catalog) })
    }
}
