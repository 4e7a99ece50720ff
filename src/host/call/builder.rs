//! Opening a store.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::{Mutex, ReentrantMutex};

use super::Store;
use crate::host::adapter::Host;
use crate::host::declare::{Definition, Index};
use crate::host::step::{Keeper, Log, OnProgress, Progress, State};
use crate::{Options, Result};

/// The indexes and settings to open a [`Store`] with. Made by [`Store::builder`].
#[must_use = "nothing happens until `open` is called"]
pub struct StoreBuilder<H: Host> {
    host: H,
    dir: PathBuf,
    definitions: Vec<Arc<Definition<H>>>,
    options: Options,
    on_progress: OnProgress,
    verify: bool,
}

impl<H: Host> StoreBuilder<H> {
    pub(super) fn new(host: H, dir: &Path) -> Self {
        Self {
            host,
            dir: dir.to_owned(),
            definitions: Vec::new(),
            options: Options::default(),
            on_progress: Box::new(|_| ()),
            verify: false,
        }
    }

    /// Declares an index. One that is left out keeps its files, but is rebuilt when it is next
    /// declared if anything was committed without it.
    pub fn index<P, R, K, V>(mut self, index: &Index<H, P, R, K, V>) -> Self {
        self.definitions.push(Arc::clone(&index.definition));
        self
    }

    /// Sets the options of every index. All are flushed, and the change log is emptied, whenever
    /// the buffer of any is full.
    pub fn options(mut self, options: Options) -> Self {
        self.options = options;
        self
    }

    /// Calls `report` now and then while a declared index is built from the records, whether by
    /// [`open`](Self::open) or by a later recovery.
    pub fn progress(mut self, report: impl Fn(&Progress<'_>) + Send + Sync + 'static) -> Self {
        self.on_progress = Box::new(report);
        self
    }

    /// Whether to check every byte of the indexes on opening, and rebuild those that are damaged.
    /// This takes time in proportion to their size, so it is off by default: damage inside a
    /// segment then shows as an error of the query that meets it, and [`Store::repair`] cures it.
    pub fn verify(mut self, verify: bool) -> Self {
        self.verify = verify;
        self
    }

    /// Opens the indexes and replays the commits that they have not flushed. One that is new or
    /// cannot be trusted is built from the records; [`Store::rebuilds`] says which and why.
    ///
    /// This writes to the database, so the calling thread must not have a write transaction open.
    pub fn open(self) -> Result<Store<H>> {
        let mut state = State::new();
        self.definitions.iter().try_for_each(|definition| state.declare(definition))?;
        let keeper = Keeper {
            log: Arc::new(Log::open(self.host)?),
            // A later change of the working directory must not move the indexes.
            dir: std::path::absolute(&self.dir).unwrap_or(self.dir),
            options: self.options,
            on_progress: self.on_progress,
            writer: ReentrantMutex::new(()),
            state: Mutex::new(state),
        };
        keeper.recover(&keeper.lock_writer()?, self.verify)?;
        Ok(Store { keeper })
    }
}

impl<H: Host> fmt::Debug for StoreBuilder<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let indexes: Vec<_> = self.definitions.iter().map(|index| &index.name).collect();
        let mut fields = f.debug_struct("StoreBuilder");
        fields.field("dir", &self.dir).field("indexes", &indexes).finish_non_exhaustive()
    }
}
