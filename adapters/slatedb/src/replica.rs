//! A process that answers queries from the bucket, and never writes to it.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use fusion_index::host::{ReadOnlyStore, ReadView, Store, StoreBuilder};
use parking_lot::Mutex;
use slatedb::Checkpoint;
use slatedb::db_cache::moka::{MokaCache, MokaCacheOptions};
use slatedb::db_cache::{DEFAULT_BLOCK_CACHE_CAPACITY, DEFAULT_META_CACHE_CAPACITY};

use crate::bucket::{Mirror, Objects, Publication, checkpoints};
use crate::host::Source;
use crate::runtime::{Ticker, unblock};
use crate::{Config, Error, ErrorKind, Result, SlateDb, SlateSnapshot, opening};

type Declare = Box<dyn Fn(StoreBuilder<SlateDb>) -> StoreBuilder<SlateDb> + Send>;

/// The records and indexes of a database as its writer last published them.
///
/// Index files are kept on the local disk, so counts and filters make no request. Records are read
/// from the bucket, through SlateDB's cache.
pub struct Replica {
    shared: Arc<Shared>,
    ticker: Option<Ticker>,
}

struct Shared {
    config: Config,
    /// Held while moving on, which readers do not wait for.
    follower: Mutex<Follower>,
    current: Mutex<Position>,
    last_error: Mutex<Option<Error>>,
}

/// A view, and the checkpoint that it reads.
#[derive(Clone)]
struct Position {
    view: Arc<ReadView<SlateDb>>,
    checkpoint: Checkpoint,
    /// SlateDB's number for the last commit that it has.
    commit: u64,
}

struct Follower {
    declare: Declare,
    mirror: Mirror,
    /// The store over the files now in the mirror, and the checkpoint that its host reads.
    open: Option<(Publication, ReadOnlyStore<SlateDb>, Arc<Mutex<Source>>)>,
}

/// How far a replica is behind. Made by [`Replica::lag`].
#[derive(Clone, Copy, Debug)]
pub struct Lag {
    commits: u64,
    age: Duration,
}

impl Lag {
    /// The commits that the replica lacks, with the adapter's own. Those since the writer last
    /// published are counted only if SlateDB has put them into a table.
    pub fn commits(&self) -> u64 {
        self.commits
    }

    /// The time since the writer made the replica's checkpoint, by the two machines' clocks. While
    /// nothing is written, it grows to half of the [checkpoint's life](Config::checkpoint_lifetime).
    pub fn age(&self) -> Duration {
        self.age
    }
}

impl Replica {
    /// Opens the last state that was published. `declare` adds the indexes to the builder, each as
    /// the writer has it. The files in the cache `dir` are checked, and the others downloaded.
    ///
    /// Dropping the future cancels the call.
    pub async fn open(
        config: Config,
        dir: impl AsRef<Path>,
        declare: impl Fn(StoreBuilder<SlateDb>) -> StoreBuilder<SlateDb> + Send + 'static,
    ) -> Result<Self> {
        let dir: PathBuf = dir.as_ref().to_owned();
        opening::open(config, move |mut config| {
            config.check()?;
            config.reach_bucket()?;
            // Each checkpoint has its own reader, which would otherwise start with an empty cache.
            config.cache.get_or_insert_with(|| {
                let max_capacity = DEFAULT_BLOCK_CACHE_CAPACITY + DEFAULT_META_CACHE_CAPACITY;
                let options = MokaCacheOptions { max_capacity, ..MokaCacheOptions::default() };
                Arc::new(MokaCache::new_with_opts(options))
            });
            let mirror = Mirror::lock(&dir, Objects::new(&config))?;
            let mut follower = Follower { declare: Box::new(declare), mirror, open: None };
            let current = Mutex::new(follower.catch_up(&config, None)?);
            let (follower, last_error) = (Mutex::new(follower), Mutex::new(None));
            let shared = Arc::new(Shared { config, follower, current, last_error });
            let (interval, tick) =
                (shared.config.interval, |shared: &Shared| drop(shared.refresh()));
            Ok(Self { ticker: Ticker::start(interval, Arc::downgrade(&shared), tick)?, shared })
        })
        .await
    }

    /// The current view, at once. It stays as it is when the replica moves on. Its indexes work for
    /// as long as it is held, and its records until its [checkpoint](Config::checkpoint_lifetime)
    /// expires; after that a read may fail, but is never wrong.
    ///
    /// Reading a record blocks, so in a task use [`run`](Self::run).
    pub fn read(&self) -> Arc<ReadView<SlateDb>> {
        Arc::clone(&self.shared.current.lock().view)
    }

    /// Runs `query` on the current view, on a thread that may block.
    pub async fn run<T: Send + 'static>(
        &self,
        query: impl FnOnce(&ReadView<SlateDb>) -> fusion_index::Result<T> + Send + 'static,
    ) -> Result<T> {
        let view = self.read();
        unblock(move || Ok(query(&view)?)).await
    }

    /// Moves on to the last state that was published, without waiting for the
    /// [interval](Config::interval). After an error, the replica stays where it was.
    pub async fn refresh(&self) -> Result<()> {
        let shared = Arc::clone(&self.shared);
        unblock(move || shared.refresh()).await
    }

    /// Asks the bucket how far behind the current view is.
    ///
    /// # Errors
    ///
    /// [`Expired`](ErrorKind::Expired) if the view's checkpoint is gone and the bucket has no later
    /// commit, as when the database has been deleted and made again. [`refresh`](Self::refresh) mends that.
    pub async fn lag(&self) -> Result<Lag> {
        let shared = Arc::clone(&self.shared);
        unblock(move || {
            // The position comes first, so that it cannot be newer than the manifest.
            let Position { checkpoint, commit, .. } = shared.current.lock().clone();
            let manifest = checkpoints::latest_manifest(&shared.config)?;
            let commits = checkpoints::last_commit(&manifest).saturating_sub(commit);
            if commits == 0 && checkpoints::ours(&manifest).all(|c| c.id != checkpoint.id) {
                let message =
                    "the replica's checkpoint has expired, or the database has been replaced";
                return Err(Error::new(ErrorKind::Expired, message));
            }
            let age = SystemTime::from(checkpoint.create_time).elapsed().unwrap_or_default();
            Ok(Lag { commits, age })
        })
        .await
    }

    /// Why the last attempt to move on failed, if it did.
    pub fn last_error(&self) -> Option<Error> {
        self.shared.last_error.lock().clone()
    }

    /// Like dropping it, but waits for a refresh that is under way, so that the folder is free.
    pub async fn close(self) -> Result<()> {
        unblock(move || {
            let Self { ticker, shared } = self;
            ticker.into_iter().for_each(Ticker::finish);
            drop(shared);
            Ok(())
        })
        .await
    }
}

impl Shared {
    fn refresh(&self) -> Result<()> {
        let mut follower = self.follower.lock();
        let known = self.current.lock().clone();
        let outcome = follower.catch_up(&self.config, Some(&known));
        let outcome = outcome.map(|position| *self.current.lock() = position);
        *self.last_error.lock() = outcome.clone().err();
        outcome
    }
}

impl Follower {
    /// The position of the newest checkpoint.
    fn catch_up(&mut self, config: &Config, known: Option<&Position>) -> Result<Position> {
        let checkpoint = checkpoints::newest(config, &checkpoints::latest_manifest(config)?)?;
        // Only the random id tells that it is the same. The numbers of manifests and commits start again
        // in a database that is deleted and made again, and go back in one that is restored.
        if let Some(known) = known.filter(|known| known.checkpoint.id == checkpoint.id) {
            return Ok(known.clone());
        }
        let pinned = checkpoints::pin(config, &checkpoint)?;
        let commit = pinned.reader.status().durable_seq;
        let view = self.view_at(&Source::Checkpoint(pinned));
        let view = view.map_err(|error| checkpoints::explain(config, &checkpoint, error))?;
        Ok(Position { view: Arc::new(view), checkpoint, commit })
    }

    fn view_at(&mut self, source: &Source) -> Result<ReadView<SlateDb>> {
        let unlisted = || Error::new(ErrorKind::Damaged, "the list of published files is missing");
        let publication =
            Publication::read(&SlateSnapshot::new(source.clone()))?.ok_or_else(unlisted)?;
        // Over the same files, only the commits since the last checkpoint need replaying.
        if let Some((_, store, reads)) = self.open.as_ref().filter(|open| open.0 == publication) {
            *reads.lock() = source.clone();
            return Ok(store.read()?);
        }

        self.open = None;
        publication.indexes.iter().try_for_each(|index| self.mirror.fetch(index))?;
        self.mirror.remove_unpublished(&publication)?;
        let reads = Arc::new(Mutex::new(source.clone()));
        let builder = Store::builder(SlateDb::following(Arc::clone(&reads)), self.mirror.dir());
        let store = (self.declare)(builder).open_read_only().inspect_err(|error| {
            if error.kind() == fusion_index::ErrorKind::Damaged {
                self.mirror.distrust();
            }
        })?;
        let view = store.read()?;
        self.open = Some((publication, store, reads));
        Ok(view)
    }
}

impl fmt::Debug for Replica {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Replica").field(&self.shared.config).finish()
    }
}
