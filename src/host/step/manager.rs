//! What all the work of keeping in step shares: the log, the state and their locks.

use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::{Mutex, ReentrantMutex, ReentrantMutexGuard};

use super::catalog::{Declared, still_building};
use super::log::Log;
use super::recovery::Occasion;
use super::state::{State, Status};
use super::{Progress, Rebuild};
use crate::host::adapter::Host;
use crate::host::declare::{Definition, check_name};
use crate::index::{Engine, View};
use crate::{Error, ErrorKind, Options, Result};

pub(crate) type OnProgress = Box<dyn Fn(&Progress<'_>) + Send + Sync>;

/// Proof that no other thread is writing through the store.
pub(crate) type Writing<'a> = ReentrantMutexGuard<'a, ()>;

/// What a store is opened with, besides its indexes.
pub(crate) struct Settings {
    /// Holds a folder for each index.
    pub(crate) dir: PathBuf,
    pub(crate) options: Options,
    pub(crate) on_progress: OnProgress,
    /// Whether to check every byte on opening.
    pub(crate) verify: bool,
    /// Whether checkpoints leave the log as it is, for copies of the indexes that still need it.
    pub(crate) keep_log: bool,
}

impl Settings {
    pub(super) fn folder(&self, index: &str) -> PathBuf {
        self.dir.join(index)
    }
}

/// Keeps indexes in step with a store.
pub(crate) struct Keeper<H: Host> {
    pub(crate) log: Arc<Log<H>>,
    pub(crate) settings: Settings,
    // Lock order: `writer`, the host's own writer lock, `state`, an engine's. Readers wait only for
    // `state`, which is never held across a commit or a flush. `writer` is re-entrant only so that
    // a thread can be told that it holds it.
    writer: ReentrantMutex<()>,
    pub(super) state: Mutex<State<H>>,
}

impl<H: Host> Keeper<H> {
    /// Brings each index up to date, from the log or else from the records.
    pub(crate) fn open(
        host: H,
        indexes: &[Arc<Definition<H>>],
        settings: Settings,
    ) -> Result<Self> {
        let mut state = State::new();
        indexes.iter().try_for_each(|definition| state.declare(definition))?;
        let log = Arc::new(Log::open(host)?);
        let keeper =
            Self { log, settings, writer: ReentrantMutex::new(()), state: Mutex::new(state) };
        keeper.recover(&keeper.lock_writer()?, Occasion::Opening)?;
        Ok(keeper)
    }

    /// Removes an index and its files.
    pub(crate) fn drop_index(&self, name: &str) -> Result<()> {
        check_name(name)?;
        let _writing = self.lock_writer()?;
        // Asked first, so that a refusal leaves the index declared.
        self.own_folder(name)?;
        let mut state = self.state.lock();
        if let Some((_, Status::Building { .. })) = state.named(name) {
            return Err(still_building(name));
        }
        // Closing an engine waits for its merge, which readers should not.
        let engines = state.engines();
        state.remove(|index, _| index.listing.name == name);
        drop((state, engines));
        self.remove_files(name)
    }

    /// Merges each index into one segment.
    pub(crate) fn compact(&self) -> Result<()> {
        let writing = self.lock_writer()?;
        self.recover_and_checkpoint(&writing)?;
        let engines = self.state.lock().engines();
        engines.into_iter().try_for_each(|(index, engine)| self.attempt(&index, engine.compact()))
    }

    /// Closes the indexes, after a checkpoint.
    pub(crate) fn close(mut self) -> Result<()> {
        self.recover_and_checkpoint(&self.lock_writer()?)?;
        let state = std::mem::replace(self.state.get_mut(), State::new());
        state.statuses.into_iter().try_for_each(|status| match status {
            Status::Live(engine) => Arc::into_inner(engine).map_or(Ok(()), Engine::close),
            _ => Ok(()),
        })
    }

    pub(crate) fn rebuilds(&self) -> Vec<Rebuild> {
        self.state.lock().rebuilds.clone()
    }

    pub(crate) fn replayed_commits(&self) -> u64 {
        self.state.lock().replayed
    }

    pub(crate) fn lock_writer(&self) -> Result<Writing<'_>> {
        if self.writer.is_owned_by_current_thread() {
            let message = "this thread is already writing to the store; end its transaction first";
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(self.writer.lock())
    }

    pub(super) fn try_lock_writer(&self) -> Option<Writing<'_>> {
        if self.writer.is_owned_by_current_thread() { None } else { self.writer.try_lock() }
    }

    /// The index at the head. `None` while it is being built.
    pub(super) fn committed(&self, index: &Declared<H>) -> Result<Option<View>> {
        let mut state = self.state.lock();
        state.drain();
        match state.named(&index.listing.name) {
            Some((_, Status::Building { .. })) | None => Ok(None),
            Some((index, status)) => status.view(index).map(Some),
        }
    }

    /// Passes on the outcome of work on an index. An I/O error leaves an index as it was, and
    /// readable; after any other it has failed. Either way the next transaction looks into it.
    pub(super) fn attempt<T>(&self, index: &Arc<Declared<H>>, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|error| {
            let mut state = self.state.lock();
            state.checkpoint_wanted = true;
            if error.kind() != ErrorKind::Io {
                state.fail(index, error.clone());
            }
        })
    }
}

impl<H: Host> Drop for Keeper<H> {
    /// Opening does not read inside segments, so a program that exits on the error of a query would
    /// meet the same damage on every run. A segment that is missing, it does notice.
    fn drop(&mut self) {
        if std::thread::panicking() {
            return;
        }
        for (_, damage) in self.state.get_mut().damaged() {
            if let Some(path) = damage.path()
                && let Ok(folder) = self.settings.options.folder(path)
            {
                let _found_again_by_a_query = folder.fs.remove_file(path);
            }
        }
    }
}
