//! What an open store consists of.
//!
//! Locks are taken in this order: [`Manager::writer`], the host's own writer lock,
//! [`Manager::watchers`], [`Manager::rebuilders`], [`Manager::state`], an engine's. Readers wait only for `state`, which is
//! never held across a commit, a flush or the closing of an index.

use std::path::PathBuf;
use std::sync::Arc;
use std::thread::JoinHandle;

use parking_lot::{Mutex, ReentrantMutex};

use super::indexes::{Build, Declared, Folders, IndexViews, Rebuild, State, Status, out_of_step};
use super::watch::Watchers;
use crate::host::adapter::{RawDatabase, RawSnapshot};
use crate::{ErrorKind, Options, Result};

/// How far the scan of a table has come, while indexes are built from it or its records are
/// migrated.
#[derive(Clone, Copy, Debug)]
pub struct Progress<'a> {
    pub(crate) table: &'a str,
    pub(crate) records: u64,
    pub(crate) done: bool,
}

impl Progress<'_> {
    /// The name of the table.
    pub fn table(&self) -> &str {
        self.table
    }

    /// The number of its records read so far.
    pub fn records(&self) -> u64 {
        self.records
    }

    /// Whether that is all of them.
    pub fn is_done(&self) -> bool {
        self.done
    }
}

/// What a store is opened with, besides its indexes.
pub(crate) struct Settings {
    /// Holds a folder for each index.
    pub(crate) dir: PathBuf,
    pub(crate) options: Options,
    pub(crate) on_progress: Box<dyn Fn(&Progress<'_>) + Send + Sync>,
    /// Whether to check every byte on opening.
    pub(crate) verify: bool,
    /// Whether checkpoints leave the log as it is, for copies of the indexes that still need it.
    pub(crate) keep_log: bool,
}

/// The parts of a store that writes. The rooms after this one work on them.
pub(crate) struct Manager {
    pub(super) db: Arc<dyn RawDatabase>,
    pub(crate) settings: Settings,
    pub(super) folders: Folders,
    /// Held by a [`Writer`](super::Writer). It is re-entrant only so that a thread which holds it can
    /// be told so, where it would otherwise wait for itself.
    pub(super) writer: ReentrantMutex<()>,
    /// Held across a commit, so that a watcher starts either before it or after.
    pub(super) watchers: Mutex<Watchers>,
    pub(super) rebuilders: Mutex<Rebuilders>,
    pub(super) state: Mutex<State>,
}

/// The threads that rebuild damaged indexes.
#[derive(Default)]
pub(super) struct Rebuilders {
    pub(super) threads: Vec<JoinHandle<()>>,
    /// Whether none may start, because the writer is opening, closing or replacing indexes.
    pub(super) paused: bool,
}

impl Manager {
    pub(super) fn new(db: Arc<dyn RawDatabase>, settings: Settings, state: State) -> Self {
        Self {
            db,
            folders: Folders::new(settings.dir.clone(), settings.options.clone()),
            settings,
            writer: ReentrantMutex::new(()),
            watchers: Mutex::default(),
            rebuilders: Mutex::default(),
            state: Mutex::new(state),
        }
    }

    pub(super) fn snapshot(&self) -> Result<Box<dyn RawSnapshot>> {
        Arc::clone(&self.db).raw_snapshot()
    }

    /// A snapshot whose last commit is the head. While `state` is locked, at most the commit in flight
    /// can happen, so any other in the snapshot was made behind this store's back.
    pub(super) fn snapshot_at_head(&self, state: &mut State) -> Result<Box<dyn RawSnapshot>> {
        let snapshot = self.snapshot()?;
        if state.follow(&snapshot)? { Ok(snapshot) } else { Err(out_of_step()) }
    }

    /// The latest commit, with the indexes as they are.
    pub(super) fn look(&self) -> Result<(Box<dyn RawSnapshot>, IndexViews)> {
        let mut state = self.state.lock();
        Ok((self.snapshot_at_head(&mut state)?, state.views()))
    }

    /// Waits for the rebuilds in the background to end, and lets no other start.
    pub(super) fn pause_rebuilds(&self) {
        let mut rebuilders = self.rebuilders.lock();
        rebuilders.paused = true;
        let threads = std::mem::take(&mut rebuilders.threads);
        drop(rebuilders);
        // A function of the user's, called by a rebuild, may drop the last handle to the store.
        let others = threads.into_iter().filter(|t| t.thread().id() != std::thread::current().id());
        // A rebuild turns a panic into the failure of its indexes, so joining tells nothing more.
        others.for_each(|thread| drop(thread.join()));
    }

    /// Passes on the outcome of work on a live index. An I/O error leaves an index as it was, and
    /// readable; after any other it has failed. Either way the next transaction looks into it.
    pub(super) fn attempt<T>(&self, index: &Arc<Declared>, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|error| {
            let mut state = self.state.lock();
            state.checkpoint_wanted = true;
            if error.kind() != ErrorKind::Io && !state.is_building(index) {
                state.fail(index, error.clone());
            }
        })
    }

    /// The builds that have ended well, and those that are going on in the background.
    pub(crate) fn rebuilds(&self) -> Vec<Rebuild> {
        let state = self.state.lock();
        let underway = state.statuses.iter().filter_map(|status| match status {
            Status::Building(Build::Background(underway)) => Some(&underway.rebuild),
            _ => None,
        });
        state.rebuilds.iter().chain(underway).cloned().collect()
    }

    pub(crate) fn replayed_commits(&self) -> u64 {
        self.state.lock().replayed
    }
}
