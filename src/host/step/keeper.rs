//! What all the work of keeping in step shares: the log, the state and their locks.

use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::{Mutex, ReentrantMutex, ReentrantMutexGuard};

use super::Progress;
use super::log::Log;
use super::state::{Declared, State, Status, still_building};
use crate::host::adapter::Host;
use crate::host::declare::check_name;
use crate::index::Engine;
use crate::{Error, ErrorKind, Options, Result};

pub(crate) type OnProgress = Box<dyn Fn(&Progress<'_>) + Send + Sync>;

/// Proof that no other thread is writing through the store.
pub(crate) type Writing<'a> = ReentrantMutexGuard<'a, ()>;

/// Keeps the indexes in `dir` in step with a store.
pub(crate) struct Keeper<H: Host> {
    pub log: Arc<Log<H>>,
    pub dir: PathBuf,
    pub options: Options,
    pub on_progress: OnProgress,
    // Lock order: `writer`, the host's own writer lock, `state`, an engine's. Readers take only
    // `state`, which is never held across a commit or a flush. `writer` is re-entrant only so that
    // a thread can be told that it holds it.
    pub writer: ReentrantMutex<()>,
    pub state: Mutex<State<H>>,
}

impl<H: Host> Keeper<H> {
    /// Removes an index and its files.
    pub fn drop_index(&self, name: &str) -> Result<()> {
        check_name(name)?;
        let _writing = self.lock_writer()?;
        let mut state = self.state.lock();
        if let Some((_, Status::Building { .. })) = state.named(name) {
            return Err(still_building(name));
        }
        // Closing an engine waits for its merge, which readers should not.
        let engines = state.engines();
        state.remove(|index, _| index.listing.name == name);
        drop((state, engines));
        Engine::destroy(&self.dir.join(name), &self.options)
    }

    /// Merges each index into one segment.
    pub fn compact(&self) -> Result<()> {
        let writing = self.lock_writer()?;
        self.checkpoint(&writing)?;
        let engines = self.state.lock().engines();
        engines.into_iter().try_for_each(|(index, engine)| self.attempt(&index, engine.compact()))
    }

    /// Closes the indexes, after a checkpoint.
    pub fn close(self) -> Result<()> {
        self.checkpoint(&self.lock_writer()?)?;
        let mut statuses = self.state.into_inner().statuses.into_iter();
        statuses.try_for_each(|status| match status {
            Status::Live(engine) => Arc::into_inner(engine).map_or(Ok(()), Engine::close),
            _ => Ok(()),
        })
    }

    pub fn lock_writer(&self) -> Result<Writing<'_>> {
        if self.writer.is_owned_by_current_thread() {
            let message = "this thread is already writing to the store; end its transaction first";
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(self.writer.lock())
    }

    /// Passes on the outcome of work on an index. An I/O error leaves an index as it was, and
    /// readable; after any other it has failed. Either way the next transaction looks into it.
    pub fn attempt<T>(&self, index: &Arc<Declared<H>>, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|error| {
            let mut state = self.state.lock();
            state.checkpoint_wanted = true;
            if error.kind() != ErrorKind::Io {
                state.set(index, Status::Failed(error.clone()));
            }
        })
    }
}
