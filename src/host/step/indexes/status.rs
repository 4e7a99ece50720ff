//! Whether an index can be used: it is live, or being built, or has failed.

use std::cell::Cell;
use std::sync::{Arc, OnceLock};

use super::{Rebuild, still_building};
use crate::index::{Engine, View};
use crate::{Error, Result};

pub(crate) enum Status {
    /// It holds every commit up to the head, once the queue is applied.
    Live(Arc<Engine>),
    /// Its changes are logged, and the log is kept, until the build has caught up.
    Building(Build),
    /// It must be opened again or rebuilt before the next transaction. The engine that it had stays
    /// open until then, because closing one waits for the disk, and readers would wait with it.
    Failed { error: Error, engine: Option<Arc<Engine>> },
}

/// Who is building an index.
#[derive(Clone)]
pub(crate) enum Build {
    /// A recovery, which keeps writers waiting until it ends.
    Recovery,
    /// `add_index`. If it fails, the store goes on without the index.
    Addition,
    /// A thread of its own, because a query found the index damaged.
    Background(Arc<Underway>),
}

/// A rebuild on another thread, which those who need the index can wait for. The thread holds this
/// only weakly, and stops if nobody else holds it.
pub(crate) struct Underway {
    pub(crate) rebuild: Rebuild,
    /// The index as of the commit at this position, when the rebuild began. It is set at the very end.
    pub(crate) outcome: OnceLock<Result<(View, u64)>>,
}

thread_local! {
    /// Whether this thread is rebuilding in the background. It runs the user's functions, and if one
    /// of those calls the store, it must not be made to wait for itself.
    pub(crate) static IS_REBUILDER: Cell<bool> = const { Cell::new(false) };
}

impl Underway {
    /// Waits until the index is live again, or has failed.
    pub(crate) fn wait(&self) -> Result<(View, u64)> {
        if IS_REBUILDER.get() {
            return Err(still_building(&self.rebuild.index));
        }
        self.outcome.wait().clone()
    }
}

impl Status {
    pub(crate) fn failed(error: Error) -> Self {
        Self::Failed { error, engine: None }
    }

    pub(crate) fn fail(&mut self, error: Error) {
        let engine = match self {
            Self::Live(engine) => Some(Arc::clone(engine)),
            Self::Failed { engine, .. } => engine.take(),
            Self::Building(_) => None,
        };
        *self = Self::Failed { error, engine };
    }
}
