//! Pairing a snapshot of the store with the indexes as of the same commit.

use std::sync::Arc;

use super::Keeper;
use super::catalog::{Catalog, Views};
use super::state::is_last;
use crate::host::adapter::Host;
use crate::index::View;
use crate::{ErrorKind, Result};

/// The records and the indexes as of one commit.
pub(crate) struct Moment<H: Host> {
    pub(crate) snapshot: H::Snapshot,
    pub(crate) catalog: Catalog<H>,
    pub(crate) views: Views,
}

impl<H: Host> Keeper<H> {
    /// The latest commit, after rebuilding what earlier queries found damaged. This does not wait
    /// for an open transaction or its sync.
    pub(crate) fn sound_moment(&self) -> Result<Moment<H>> {
        let is_damaged = |view: &Result<View>| match view {
            Ok(view) => view.met_damage(),
            Err(error) => error.kind() == ErrorKind::Damaged,
        };
        let moment = self.moment()?;
        if !moment.views.iter().any(is_damaged) {
            return Ok(moment);
        }
        // While another thread writes, the rebuild is left to the next call.
        let Some(writing) = self.try_lock_writer() else { return Ok(moment) };
        drop(moment);
        // The records and the other indexes can be read regardless. This one's view has the error.
        let _reported_by_queries = self.rebuild_damaged(&writing);
        drop(writing);
        self.moment()
    }

    /// The latest commit, with the indexes as they are.
    pub(crate) fn moment(&self) -> Result<Moment<H>> {
        // First without the lock during the snapshot, so that readers do not queue behind each other.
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
