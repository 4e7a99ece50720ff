//! Opening a store.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::{ReadOnlyStore, Store};
use crate::host::adapter::{Database, Host};
use crate::host::declare::{Definition, Index};
use crate::host::step::upkeep::OpenStore;
use crate::host::step::{Follower, Progress, Settings, declare_all, no_log};
use crate::{Error, Options, Result};

/// The indexes and settings to open a [`Store`] with. Made by [`Store::builder`].
#[must_use = "nothing happens until `open` is called"]
pub struct StoreBuilder<H: Host> {
    host: H,
    definitions: Vec<Arc<Definition>>,
    settings: Settings,
}

impl<H: Host> StoreBuilder<H> {
    pub(super) fn new(host: H, dir: &Path) -> Self {
        let (options, on_progress) = (Options::default(), Box::new(|_: &Progress<'_>| ()));
        let settings =
            Settings { dir: dir.to_owned(), options, on_progress, verify: false, keep_log: false };
        Self { host, definitions: Vec::new(), settings }
    }

    /// Declares an index. One that is left out keeps its files, but is rebuilt when it is next
    /// declared if anything was committed without it.
    pub fn index<P, R, K, V>(mut self, index: &Index<H, P, R, K, V>) -> Self {
        self.definitions.push(Arc::clone(&index.definition));
        self
    }

    /// Sets the options of every index. Whenever the buffer of any is full, all are flushed, and the
    /// change log is emptied unless it is [kept](Self::keep_log).
    pub fn options(mut self, options: Options) -> Self {
        self.settings.options = options;
        self
    }

    /// Calls `report` now and then while a declared index is built from the records, whether by
    /// [`open`](Self::open) or by a later recovery, which may be on another thread.
    pub fn progress(mut self, report: impl Fn(&Progress<'_>) + Send + Sync + 'static) -> Self {
        self.settings.on_progress = Box::new(report);
        self
    }

    /// Whether to check every byte of the indexes on opening, and rebuild those that are damaged.
    /// This takes time in proportion to their size, so it is off by default: damage inside a
    /// segment then shows as an error of the query that meets it, and the next call starts a rebuild.
    pub fn verify(mut self, verify: bool) -> Self {
        self.settings.verify = verify;
        self
    }

    /// Whether to keep the change log when the indexes are flushed, for a copy of them that is kept
    /// elsewhere. The log then grows until you call [`Store::trim_log`] with an [export](Store::export).
    pub fn keep_log(mut self, keep: bool) -> Self {
        self.settings.keep_log = keep;
        self
    }

    /// Opens the indexes and replays the commits that they have not flushed. One that is new or
    /// cannot be trusted is built from the records; [`Store::rebuilds`] says which and why.
    /// If that fails, the files that it had are left as they were, unless they were damaged.
    ///
    /// This writes to the database, so the calling thread must not have a write transaction open.
    pub fn open(self) -> Result<Store<H>> {
        // First, so that a declaration which is refused has written nothing.
        let (catalog, settings) = (declare_all(&self.definitions)?, pinned(self.settings)?);
        let db = Database::open(self.host)?;
        Ok(Store { manager: OpenStore::open(db.clone(), &catalog, settings)?, db })
    }

    /// Opens the indexes for reading only, and replays in memory the commits that they have not
    /// flushed. Nothing is written, to the database or to the folder.
    ///
    /// # Errors
    ///
    /// [`NotAnIndex`](crate::ErrorKind::NotAnIndex) if the store or an index has never been opened for writing.
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if an index would have to be built: declare each as the
    /// writer does. One that the writer has with other types is a [`TypeMismatch`](crate::ErrorKind::TypeMismatch).
    pub fn open_read_only(self) -> Result<ReadOnlyStore<H>> {
        let follower = Follower::new(declare_all(&self.definitions)?, pinned(self.settings)?);
        let db = Database::open_existing(self.host)?.ok_or_else(no_log)?;
        let (snapshot, views) = follower.latest(|| db.snapshot())?;
        follower.check(&snapshot, &views)?;
        Ok(ReadOnlyStore { follower, db })
    }
}

/// A later change of the working directory, or of a link, must not move the indexes.
fn pinned(settings: Settings) -> Result<Settings> {
    // An empty path is the working directory.
    let dir = Path::new(".").join(&settings.dir);
    let dir = std::path::absolute(&dir).unwrap_or(dir);
    let resolved = settings.options.folder(&dir)?.fs.resolve_path(&dir);
    let dir = resolved.map_err(|error| Error::io("resolve", error).at(&*dir))?;
    Ok(Settings { dir, options: settings.options.in_host(), ..settings })
}

impl<H: Host> fmt::Debug for StoreBuilder<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let indexes: Vec<_> = self.definitions.iter().map(|index| &index.name).collect();
        let mut fields = f.debug_struct("StoreBuilder");
        fields.field("dir", &self.settings.dir).field("indexes", &indexes).finish_non_exhaustive()
    }
}
