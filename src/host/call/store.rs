//! The open plug-in: a store, its change log and its indexes.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::StoreBuilder;
use crate::host::adapter::{Database, Host};
use crate::host::declare::Index;
use crate::host::step::upkeep::OpenStore;
use crate::host::step::{Drift, IndexCheck, Progress, Rebuild, repair};
use crate::{Error, ErrorKind, Result};

/// A key-value store together with the indexes of its tables. The [module](crate::host) has an example.
///
/// Open one `Store` for a database, with the indexes of all its tables, and share it between
/// threads by reference or in an `Arc`. Dropping it never blocks on the database and loses
/// nothing; [`close`](Self::close) also spares the next open its replay. If a query has met a damaged
/// file that is not rebuilt yet, dropping removes that file, so that the next open rebuilds its index.
pub struct Store<H: Host> {
    pub(super) manager: OpenStore,
    pub(super) db: Arc<Database<H>>,
}

impl<H: Host> Store<H> {
    /// Starts to describe a store whose indexes live in `dir`, each in a folder of its own.
    pub fn builder(host: H, dir: impl AsRef<Path>) -> StoreBuilder<H> {
        StoreBuilder::new(host, dir.as_ref())
    }

    /// Adds an index while the store is in use, and returns once it can be queried. It is built
    /// from the table through scratch files, with a call to `progress` now and then. Other threads go
    /// on reading and writing, and none of their commits is missed.
    ///
    /// On an error, such as two records that share a key of a unique index, the index is not added.
    /// Declare it to the [builder](super::StoreBuilder::index) from the next open on.
    pub fn add_index<P, R, K, V>(
        &self,
        index: &Index<H, P, R, K, V>,
        mut progress: impl FnMut(&Progress<'_>),
    ) -> Result<()> {
        self.manager.add_index(&index.definition, &mut progress)
    }

    /// Removes an index and its files, whether or not it is declared. Existing read views keep it.
    pub fn drop_index(&self, name: &str) -> Result<()> {
        self.manager.drop_index(name)
    }

    /// Makes all commits durable, writes the indexes out and empties the change log. This also
    /// happens by itself in the background, whenever the log or an index's buffer is full. Under
    /// [`keep_log`](super::StoreBuilder::keep_log), the log stays.
    pub fn flush(&self) -> Result<()> {
        self.manager.flush()
    }

    /// Flushes, then merges each index into one segment, the fastest to read. Writers wait.
    pub fn compact(&self) -> Result<()> {
        self.manager.compact()
    }

    /// Verifies the files of each index and compares it with a full scan of its table. This finds
    /// writes that bypassed the plug-in, and index functions changed without a new version, and
    /// names the rows that cannot be read. It changes nothing and stops no writer. An index
    /// that is still being built is left out.
    pub fn check(&self) -> Result<Vec<IndexCheck>> {
        repair::check(&self.manager)
    }

    /// Like [`check`](Self::check), but also mends each difference and rebuilds each damaged
    /// index. Returns what it found. Writers wait.
    pub fn repair(&self) -> Result<Vec<IndexCheck>> {
        repair::repair(&self.manager)
    }

    /// The indexes that writes have found to differ from the records, since they were opened or
    /// [repaired](Self::repair). This reads nothing, so a health check can call it often.
    ///
    /// A write removes the entries that the index's function gives for the old record. If the function
    /// has changed and the [version](Index::version) has not, those are not there, and the real ones
    /// stay behind. Only [`check`](Self::check) finds the records that have not been written since.
    pub fn drift(&self) -> Vec<Drift> {
        repair::drift(&self.manager)
    }

    /// Flushes and closes the indexes.
    pub fn close(self) -> Result<()> {
        self.manager.close()
    }

    /// Closes the store and gives back its host, for work that needs the database to itself, such as
    /// redb's `compact`.
    ///
    /// # Errors
    ///
    /// Those of [`close`](Self::close), and [`InvalidInput`](ErrorKind::InvalidInput) if a
    /// [`ReadView`](super::ReadView) is still alive. The store is gone either way.
    pub fn into_host(self) -> Result<H> {
        self.manager.close()?;
        let message = "the store is closed, but a `ReadView` still holds its database";
        let db =
            Arc::into_inner(self.db).ok_or_else(|| Error::new(ErrorKind::InvalidInput, message));
        Ok(db?.host)
    }

    /// The indexes that were built from the records since the store was opened, and why. One that
    /// is being rebuilt in the background is among them.
    pub fn rebuilds(&self) -> Vec<Rebuild> {
        self.manager.rebuilds()
    }

    /// How many commits were last replayed from the change log, to open the indexes.
    pub fn replayed_commits(&self) -> u64 {
        self.manager.replayed_commits()
    }
}

impl<H: Host> fmt::Debug for Store<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("dir", &self.manager.settings.dir).finish_non_exhaustive()
    }
}
