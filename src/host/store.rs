//! The open plug-in: a store, its change log and its indexes.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::{Mutex, ReentrantMutex, ReentrantMutexGuard};

use super::definition::check_name;
use super::log::Log;
use super::state::{Declared, State, Status, still_building};
use super::{Host, Progress, Rebuild, StoreBuilder};
use crate::index::Engine;
use crate::{Error, ErrorKind, Options, Result};

pub(super) type OnProgress = Box<dyn Fn(&Progress<'_>) + Send + Sync>;

/// Proof that no other thread is writing through the store.
pub(super) type Writing<'a> = ReentrantMutexGuard<'a, ()>;

/// A key-value store together with the indexes of its tables. The [module](super) has an example.
///
/// Open one `Store` for a database, with the indexes of all its tables, and share it between
/// threads by reference or in an `Arc`. Dropping it never blocks on the database and loses
/// nothing; [`close`](Self::close) also spares the next open its replay.
pub struct Store<H: Host> {
    pub(super) log: Arc<Log<H>>,
    pub(super) dir: PathBuf,
    pub(super) options: Options,
    pub(super) on_progress: OnProgress,
    // Lock order: `writer`, the host's own writer lock, `state`, an engine's. Readers take only
    // `state`, which is never held across a commit or a flush. `writer` is re-entrant only so that
    // a thread can be told that it holds it.
    pub(super) writer: ReentrantMutex<()>,
    pub(super) state: Mutex<State<H>>,
}

impl<H: Host> Store<H> {
    /// Starts to describe a store whose indexes live in `dir`, each in a folder of its own.
    pub fn builder(host: H, dir: impl AsRef<Path>) -> StoreBuilder<H> {
        StoreBuilder::new(host, dir.as_ref())
    }

    /// Removes an index and its files, whether or not it is declared. Existing read views keep it.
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

    /// Makes all commits durable, writes the indexes out and empties the change log. This also
    /// happens by itself, whenever the log or an index's buffer is full.
    pub fn flush(&self) -> Result<()> {
        self.checkpoint(&self.lock_writer()?)
    }

    /// Flushes, then merges each index into one segment, the fastest to read. Writers wait.
    pub fn compact(&self) -> Result<()> {
        let writing = self.lock_writer()?;
        self.checkpoint(&writing)?;
        let engines = self.state.lock().engines();
        engines.into_iter().try_for_each(|(index, engine)| self.attempt(&index, engine.compact()))
    }

    /// Flushes and closes the indexes.
    pub fn close(self) -> Result<()> {
        self.flush()?;
        let mut statuses = self.state.into_inner().statuses.into_iter();
        statuses.try_for_each(|status| match status {
            Status::Live(engine) => Arc::into_inner(engine).map_or(Ok(()), Engine::close),
            _ => Ok(()),
        })
    }

    /// The indexes that were built from the records since the store was opened, and why.
    pub fn rebuilds(&self) -> Vec<Rebuild> {
        self.state.lock().rebuilds.clone()
    }

    /// How many commits were last replayed from the change log, to open the indexes.
    pub fn replayed_commits(&self) -> u64 {
        self.state.lock().replayed
    }

    pub(super) fn lock_writer(&self) -> Result<Writing<'_>> {
        if self.writer.is_owned_by_current_thread() {
            let message = "this thread is already writing to the store; end its transaction first";
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(self.writer.lock())
    }

    /// Passes on the outcome of work on an index. An I/O error leaves an index as it was, and
    /// readable; after any other it has failed. Either way the next transaction looks into it.
    pub(super) fn attempt<T>(&self, index: &Arc<Declared<H>>, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|error| {
            let mut state = self.state.lock();
            state.checkpoint_wanted = true;
            if error.kind() != ErrorKind::Io {
                state.set(index, Status::Failed(error.clone()));
            }
        })
    }
}

impl<H: Host> fmt::Debug for Store<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("dir", &self.dir).finish_non_exhaustive()
    }
}
