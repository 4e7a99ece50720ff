//! Pairing a snapshot of the store with the indexes as of the same commit.
//!
//! The two are taken one after the other, and a commit may come between. The snapshot's own change log
//! tells: if its last row is that of the indexes' head, they match.

use std::sync::Arc;

use super::build::background;
use super::indexes::{IndexViews, State};
use super::log;
use super::manager::Manager;
use crate::Result;
use crate::host::adapter::LogReader;

/// The latest commit. This does not wait for an open transaction or its sync. If an earlier query has
/// found an index damaged, it starts the rebuild.
pub(crate) fn latest<S: LogReader>(
    manager: &Arc<Manager>,
    take_snapshot: impl Fn() -> Result<S>,
) -> Result<(S, IndexViews)> {
    // First without the lock during the snapshot, so that readers do not queue behind each other.
    let views = views(manager, &mut manager.state.lock());
    if views.are_sound() {
        let snapshot = take_snapshot()?;
        if log::is_last(&snapshot, views.head)? {
            return Ok((snapshot, views));
        }
    } else {
        background::start(manager);
    }
    drop(views);
    under_lock(manager, take_snapshot)
}

/// The latest commit, with the indexes as they are. While the state is locked at most one commit can
/// happen, and its changes are at hand, so this needs no second try.
pub(super) fn under_lock<S: LogReader>(
    manager: &Manager,
    take_snapshot: impl Fn() -> Result<S>,
) -> Result<(S, IndexViews)> {
    let mut state = manager.state.lock();
    let snapshot = take_snapshot()?;
    state.follow(&snapshot)?;
    Ok((snapshot, views(manager, &mut state)))
}

/// Without threads in the background, a backlog would be left to later readers over and over.
fn views(manager: &Manager, state: &mut State) -> IndexViews {
    if manager.settings.options.background_merges { state.views_at_once() } else { state.views() }
}
