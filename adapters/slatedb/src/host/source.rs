//! One state of the database in SlateDB's terms: a snapshot of the writer, or a checkpoint in the bucket.

use std::ops::{Bound, Range};
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use futures::future::join_all;
use slatedb::config::ScanOptions;
use slatedb::manifest::SsTableView;
use slatedb::{
    CacheTarget, Checkpoint, DbCacheManagerOps, DbIterator, DbReader, DbSnapshot, VersionedManifest,
};

use super::Connection;
use crate::runtime::within;
use crate::{Config, Error, ErrorKind, Result};

/// A prefetch takes the whole of a table that has no Bloom filter, up to this size.
const SMALL_TABLE_BYTES: u64 = 128 << 10;

#[derive(Clone)]
pub(crate) enum Source {
    Writer { snapshot: Arc<DbSnapshot>, connection: Arc<Connection> },
    Checkpoint(Arc<PinnedReader>),
}

/// A reader that tails the database has no snapshots, so each is pinned to one checkpoint.
pub(crate) struct PinnedReader {
    pub(crate) reader: DbReader,
    pub(crate) checkpoint: Checkpoint,
    pub(crate) config: Config,
}

impl Source {
    pub(super) async fn get(self, key: Vec<u8>) -> Result<Option<Bytes>> {
        let attempt = async || match &self {
            Self::Writer { snapshot, .. } => snapshot.get(&key).await,
            Self::Checkpoint(pinned) => pinned.reader.get(&key).await,
        };
        match attempt().await {
            Ok(found) => Ok(found),
            Err(error) if self.may_have_moved(&error).await => {
                self.explained(attempt().await).await
            }
            failed => self.explained(failed).await,
        }
    }

    pub(super) async fn scan(
        &self,
        keys: Range<Vec<u8>>,
        options: &ScanOptions,
    ) -> Result<DbIterator, slatedb::Error> {
        let bounds = (Bound::Included(keys.start), Bound::Excluded(keys.end));
        match self {
            Self::Writer { snapshot, .. } => snapshot.scan_with_options(bounds, options).await,
            Self::Checkpoint(pinned) => pinned.reader.scan_with_options(bounds, options).await,
        }
    }

    /// Whether a read that failed with `error` may succeed if it starts again.
    ///
    /// A snapshot of the writer keeps its rows, but not the tables that they were in when a read began.
    /// SlateDB deletes those some time after it has compacted them, 15 minutes by default.
    pub(super) async fn may_have_moved(&self, error: &slatedb::Error) -> bool {
        let Self::Writer { connection, .. } = self else { return false };
        error.kind() == slatedb::ErrorKind::Data && connection.db.refresh_manifest().await.is_ok()
    }

    /// Brings the blocks of `keys` into SlateDB's cache, with all requests of a step under way at once.
    pub(super) async fn prefetch(self, keys: Vec<Vec<u8>>) {
        // First what all the reads need. SlateDB's cache does not join the requests for one block, so
        // each read would download a table's filter and index, of megabytes, for itself.
        let manifest = self.manifest();
        let tables =
            manifest.all_sst_views().filter(|table| keys.iter().any(|k| may_have(table, k)));
        let warmings = tables.flat_map(|table| {
            // Without a filter, every read has to look into this table before it tries an older one.
            let is_small =
                table.sst.info.filter_len == 0 && table.estimate_size() <= SMALL_TABLE_BYTES;
            let whole = CacheTarget::Data((Bound::Unbounded, Bound::Unbounded));
            let targets = [CacheTarget::Filters, if is_small { whole } else { CacheTarget::Index }];
            targets.map(|target| self.warm(table, target))
        });
        join_all(Vec::from_iter(warmings)).await;
        join_all(keys.into_iter().map(|key| self.clone().get(key))).await;
    }

    async fn warm(&self, table: &SsTableView, target: CacheTarget) {
        let _met_again_by_the_read = match self {
            Self::Writer { connection, .. } => {
                connection.db.warm_sst(table.sst.id, &[target]).await
            }
            Self::Checkpoint(pinned) => pinned.reader.warm_sst(table.sst.id, &[target]).await,
        };
    }

    fn manifest(&self) -> VersionedManifest {
        match self {
            Self::Writer { connection, .. } => connection.db.manifest(),
            Self::Checkpoint(pinned) => pinned.reader.manifest(),
        }
    }

    /// Adds to an error what is known of its cause: a writer that has stopped, or an expired checkpoint.
    pub(super) async fn explained<T>(&self, outcome: Result<T, slatedb::Error>) -> Result<T> {
        match (outcome, self) {
            (Ok(value), _) => Ok(value),
            (Err(error), Self::Writer { connection, .. }) => Err(connection.explain(error.into())),
            (Err(error), Self::Checkpoint(pinned)) => {
                Err(blame_expiry(&pinned.config, &pinned.checkpoint, error.into()).await)
            }
        }
    }
}

fn may_have(table: &SsTableView, key: &[u8]) -> bool {
    let (first, last) = (&table.sst.info.first_entry, &table.sst.info.last_entry);
    first.as_deref().is_none_or(|first| first <= key)
        && last.as_deref().is_none_or(|last| key <= last)
}

/// Turns damage into [`Expired`](ErrorKind::Expired) if `checkpoint` has expired. Objects never change,
/// so an expired checkpoint gives right answers until one of them is deleted.
///
/// The bucket has to be asked, since a checkpoint is given its time to live only when a newer one is made.
pub(crate) async fn blame_expiry(config: &Config, checkpoint: &Checkpoint, error: Error) -> Error {
    if error.kind() != ErrorKind::Damaged {
        return error;
    }
    let Ok(manifest) = within(config.timeout, config.admin().read_manifest(None)).await else {
        return error;
    };
    let is_live = |listed: &Checkpoint| {
        listed.id == checkpoint.id
            && listed.expire_time.is_none_or(|time| SystemTime::from(time) > SystemTime::now())
    };
    if manifest.is_some_and(|manifest| manifest.checkpoints().iter().any(is_live)) {
        return error;
    }
    error.of_kind(ErrorKind::Expired).within("the checkpoint has expired")
}
