//! The one process that writes a database and publishes its indexes.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fusion_index::host::{Store, StoreBuilder};
use parking_lot::Mutex;
use slatedb::Db;

use crate::bucket::{Mirror, Objects, Publication, checkpoints};
use crate::host::Connection;
use crate::publisher::Publisher;
use crate::runtime::{Ticker, unblock, wait};
use crate::{Config, Error, ErrorKind, Result, SlateDb, opening};

/// A [`Store`] on SlateDB whose index files are published to the bucket, for replicas and for the
/// next writer. Transactions go on during uploads.
///
/// Dropping it loses no durable commit. [`close`](Self::close) also publishes the last ones.
pub struct Writer {
    shared: Arc<Shared>,
    ticker: Option<Ticker>,
}

struct Shared {
    store: Store<SlateDb>,
    connection: Arc<Connection>,
    publisher: Mutex<Publisher>,
    last_error: Mutex<Option<Error>>,
    // Last, so that the folder stays locked until the store has let go of it.
    _mirror: Mirror,
}

impl Writer {
    /// Opens or creates the database, and fences its last writer. `declare` adds the indexes and
    /// their options to the builder.
    ///
    /// `dir` is a cache, and may be empty: the published files that it lacks are downloaded, and the
    /// change log is replayed. An index is built from the records only if it is new or redefined, or
    /// if an object of it is damaged or missing.
    ///
    /// Dropping the future cancels the call, and the folder is free again soon after. The last writer
    /// may have been fenced by then.
    ///
    /// # Errors
    ///
    /// [`Unavailable`](ErrorKind::Unavailable), with the cause, if the bucket cannot be listed or one
    /// request fails five times in a row, as it does without permission to write.
    /// [`InvalidInput`](ErrorKind::InvalidInput) if an index has to be built from rows that have a time to live.
    pub async fn open(
        config: Config,
        dir: impl AsRef<Path>,
        declare: impl FnOnce(StoreBuilder<SlateDb>) -> StoreBuilder<SlateDb> + Send + 'static,
    ) -> Result<Self> {
        let dir: PathBuf = dir.as_ref().to_owned();
        opening::open(config, move |config| {
            config.check()?;
            if config.interval.is_some_and(|interval| interval > config.lifetime / 2) {
                let fault = "the interval may be at most half of the checkpoint lifetime";
                return Err(Error::new(ErrorKind::InvalidInput, fault));
            }
            // Locked first, so that a mistaken second start on this folder fences nobody.
            let mut mirror = Mirror::lock(&dir, Objects::new(&config))?;
            config.reach_bucket()?;
            // Failing costs only this: no new replica can start until the first publication.
            let _ = checkpoints::keep_newest(&config);
            let connection = Connection::open(&config)?;
            let host = SlateDb::writing(Arc::clone(&connection));
            let restored = restore(&host, &mut mirror)?;
            let store = declare(Store::builder(host, mirror.dir())).keep_log(true).open()?;

            let interval = config.interval;
            let mut publisher = Publisher::new(config, Arc::clone(&connection), &restored);
            // With no sweep, which the opening need not wait for.
            publisher.publish(&store, true)?;
            connection.finish_opening();
            let (publisher, last_error) = (Mutex::new(publisher), Mutex::new(None));
            let shared =
                Arc::new(Shared { store, connection, publisher, last_error, _mirror: mirror });
            let tick = |shared: &Shared| drop(shared.publish(false));
            Ok(Self { ticker: Ticker::start(interval, Arc::downgrade(&shared), tick)?, shared })
        })
        .await
    }

    /// Runs `work` on a thread that may block, and so keeps it off your runtime. If the future is
    /// dropped, `work` still runs to its end. Up to 512 calls run at a time, and the others queue.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store<SlateDb>) -> fusion_index::Result<T> + Send + 'static,
    ) -> Result<T> {
        let shared = Arc::clone(&self.shared);
        unblock(move || Ok(work(&shared.store)?)).await
    }

    /// The store, for threads that may block. Inside a task its calls work too, but hold up that
    /// task's thread while they wait for the bucket.
    pub fn store(&self) -> &Store<SlateDb> {
        &self.shared.store
    }

    /// SlateDB's own handle. What is written through it bypasses the indexes.
    pub fn db(&self) -> &Db {
        &self.shared.connection.db
    }

    /// Makes every commit so far visible to replicas, without waiting for the
    /// [interval](Config::interval). It waits for an open transaction.
    pub async fn publish(&self) -> Result<()> {
        let shared = Arc::clone(&self.shared);
        unblock(move || shared.publish(true)).await
    }

    /// Like [`publish`](Self::publish), but uploads every file again. This mends the bucket after
    /// a replica has found an object altered. One that is missing, the writer notices by itself.
    pub async fn republish(&self) -> Result<()> {
        let shared = Arc::clone(&self.shared);
        unblock(move || {
            shared.publisher.lock().forget_uploads();
            shared.publish(true)
        })
        .await
    }

    /// Why the last attempt to publish failed, if it did. Watch this: until one succeeds, replicas
    /// fall behind and the change log grows. If only deleting old files failed, the message says so.
    pub fn last_error(&self) -> Option<Error> {
        self.shared.last_error.lock().clone()
    }

    /// Flushes the indexes, publishes them and closes the database. Views of the store then fail to
    /// read records.
    pub async fn close(self) -> Result<()> {
        unblock(move || {
            let Self { shared, ticker } = self;
            ticker.into_iter().for_each(Ticker::finish);
            let published =
                shared.store.flush().map_err(Error::from).and_then(|()| shared.publish(true));
            published.and(wait(shared.connection.close()))
        })
        .await
    }
}

impl Shared {
    fn publish(&self, forced: bool) -> Result<()> {
        let mut publisher = self.publisher.lock();
        let outcome =
            publisher.publish(&self.store, forced).and_then(|()| publisher.sweep_if_due());
        *self.last_error.lock() = outcome.clone().err();
        outcome
    }
}

/// Puts the published files in place, and returns the list of those that could be had. Local files
/// that were never published are dropped: another writer may have used their names since.
fn restore(host: &SlateDb, mirror: &mut Mirror) -> Result<Publication> {
    let is_damage = |error: &Error| error.kind() == ErrorKind::Damaged;
    let published = match Publication::read(&host.latest()?) {
        Err(error) if is_damage(&error) => None,
        outcome => outcome?,
    };
    let mut restored = Publication::default();
    for index in published.unwrap_or_default().indexes {
        match mirror.fetch(&index) {
            Ok(()) => restored.indexes.push(index),
            Err(error) if is_damage(&error) => mirror.remove(&index)?,
            Err(error) => return Err(error),
        }
    }
    Ok(restored)
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Writer").field(self.store()).finish()
    }
}
