//! Where a database is, and how often it is published and followed.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use slatedb::admin::Admin;
use slatedb::db_cache::DbCache;
use slatedb::object_store::ObjectStore;
use slatedb::object_store::path::Path;
use slatedb::{BlockTransformer, MergeOperator, Settings};

use crate::runtime::{wait, within};
use crate::{Error, ErrorKind, Result};

/// SlateDB stores the time at which a checkpoint expires in 32 bits, which end in 2106.
const LONGEST: Duration = Duration::from_hours(24 * 365 * 10);

/// The place of a database in a bucket, with the settings of its writer or of a replica.
#[derive(Clone)]
#[must_use]
pub struct Config {
    pub(crate) bucket: Arc<dyn ObjectStore>,
    pub(crate) path: Path,
    pub(crate) settings: Settings,
    pub(crate) cache: Option<Arc<dyn DbCache>>,
    pub(crate) merge_operator: Option<Arc<dyn MergeOperator + Send + Sync>>,
    pub(crate) wal_store: Option<Arc<dyn ObjectStore>>,
    pub(crate) block_transformer: Option<Arc<dyn BlockTransformer>>,
    pub(crate) transaction_limit: u64,
    pub(crate) interval: Option<Duration>,
    pub(crate) lifetime: Duration,
    pub(crate) grace: Duration,
    pub(crate) timeout: Duration,
}

impl Config {
    /// The database under `path`. Its index files go under `path/fusion-index`.
    pub fn new(bucket: Arc<dyn ObjectStore>, path: impl Into<Path>) -> Self {
        Self {
            bucket,
            path: path.into(),
            settings: Settings::default(),
            cache: None,
            merge_operator: None,
            wal_store: None,
            block_transformer: None,
            transaction_limit: 4 << 30,
            interval: Some(Duration::from_secs(5)),
            lifetime: Duration::from_mins(10),
            grace: Duration::from_mins(1),
            timeout: Duration::from_mins(1),
        }
    }

    /// SlateDB's own settings, for the writer. A default time to live is refused on opening, since
    /// records would vanish and leave their entries.
    pub fn settings(self, settings: Settings) -> Self {
        Self { settings, ..self }
    }

    /// The cache of SlateDB's blocks, in place of one in memory of up to 640 MiB. Share it only
    /// among the users of one database.
    pub fn block_cache(self, cache: Arc<dyn DbCache>) -> Self {
        Self { cache: Some(cache), ..self }
    }

    /// The merge operator of a database that has one, for its writer and its replicas. Merge only into
    /// keys that have no index: an index does not hear of it.
    pub fn merge_operator(self, operator: Arc<dyn MergeOperator + Send + Sync>) -> Self {
        Self { merge_operator: Some(operator), ..self }
    }

    /// The bucket of a database that keeps its write-ahead log apart, for its writer and its replicas.
    /// SlateDB does not notice if this is left out, and then opens without the commits that are only there.
    pub fn wal_store(self, bucket: Arc<dyn ObjectStore>) -> Self {
        Self { wal_store: Some(bucket), ..self }
    }

    /// The block transformer of a database that has one, for its writer and its replicas. Index files
    /// do not go through it, so it does not encrypt the keys, ids and values in those.
    pub fn block_transformer(self, transformer: Arc<dyn BlockTransformer>) -> Self {
        Self { block_transformer: Some(transformer), ..self }
    }

    /// The most that a transaction may write: its keys, values and index changes, and 40 bytes for each
    /// key. A larger one fails to commit, with [`TooLarge`](ErrorKind::TooLarge).
    ///
    /// SlateDB stores a commit with one request, together with up to 1 GiB of earlier ones, and repeats
    /// that for ever if the bucket refuses it. S3 takes 5 GiB, so the default is 4 GiB. What is put into
    /// the [native batch](crate::SlateTransaction::batch) cannot be measured, and is not counted.
    pub fn transaction_limit(self, bytes: u64) -> Self {
        Self { transaction_limit: bytes, ..self }
    }

    /// How often a writer publishes, or a replica moves on, by itself: 5 seconds by default. With
    /// `None`, call [`Writer::publish`](crate::Writer::publish) or
    /// [`Replica::refresh`](crate::Replica::refresh).
    ///
    /// Each publication of new commits adds a table to SlateDB's level 0. While that is full, replicas
    /// replay the write-ahead log instead, which takes more requests. For a much shorter interval, make
    /// SlateDB's compactor poll as often.
    pub fn interval(self, interval: Option<Duration>) -> Self {
        Self { interval, ..self }
    }

    /// How long the writer keeps all that a checkpoint needs, once it has made a newer one: 10 minutes
    /// by default. A view of a replica that keeps up lasts about this long. The newest checkpoint never
    /// expires, but an idle writer still makes one in each half of this time, as a sign of life.
    pub fn checkpoint_lifetime(self, lifetime: Duration) -> Self {
        Self { lifetime, ..self }
    }

    /// How much longer an index file is kept, for clocks that differ and downloads under way. It
    /// is also how often the writer looks for files to delete: 1 minute by default.
    pub fn grace(self, grace: Duration) -> Self {
        Self { grace, ..self }
    }

    /// How long to wait for a checkpoint, a listing, or the transfer of 8 MiB of an index file:
    /// 1 minute by default. Commits and reads of records follow SlateDB's and the client's settings.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    pub(crate) fn check(&self) -> Result<()> {
        let spans = [self.lifetime, self.timeout, self.interval.unwrap_or(LONGEST)];
        let fault = if self.settings.default_ttl_millis.is_some() {
            "`default_ttl_millis` would remove records behind the index's back"
        } else if spans.contains(&Duration::ZERO) {
            "the interval, the checkpoint lifetime and the timeout must be above zero"
        } else if spans.iter().chain([&self.grace]).any(|&span| span > LONGEST) {
            "no span of time may be over 10 years"
        } else {
            return Ok(());
        };
        Err(Error::new(ErrorKind::InvalidInput, fault))
    }

    /// Fails if the bucket cannot be listed. SlateDB would try again for ever, even with wrong keys,
    /// and tell nobody why.
    pub(crate) fn reach_bucket(&self) -> Result<()> {
        let (bucket, path, limit) = (Arc::clone(&self.bucket), self.path.clone(), self.timeout);
        let listed =
            wait(async move { within(limit, bucket.list_with_delimiter(Some(&path))).await });
        listed.map(drop).map_err(|error| {
            error
                .of_kind(ErrorKind::Unavailable)
                .within(format_args!("cannot list {}", self.bucket))
        })
    }

    pub(crate) fn admin(&self) -> Admin {
        Admin::builder(self.path.clone(), Arc::clone(&self.bucket)).build()
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The bucket's `Debug` may show its keys.
        let mut fields = f.debug_struct("Config");
        fields.field("bucket", &self.bucket.to_string()).field("path", &self.path);
        fields.field("interval", &self.interval).finish_non_exhaustive()
    }
}
