//! The writer's open database: committing to it, taking snapshots of it, and closing it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use fusion_index::host::CommitState;
use parking_lot::Mutex;
use slatedb::config::CloseOptions;
use slatedb::{
    CacheTarget, CloseReason, CompactorBuilder, Db, DbCacheManagerOps, DbSnapshot, MergeOperator,
    MergeOperatorError, WriteBatch,
};

use crate::runtime::{runtime, wait, within};
use crate::{Config, Error, ErrorKind, Result};

/// The open database, which is closed when the last host and view have gone.
pub(crate) struct Connection {
    pub(crate) db: Db,
    /// Held by the open transaction.
    pub(super) turn: Mutex<()>,
    pub(super) transaction_limit: u64,
    timeout: Duration,
    level_0_limit: usize,
    is_opening: AtomicBool,
    missing_operator: Arc<MissingOperator>,
    /// From the oldest.
    in_flight: Mutex<Vec<Arc<CommitInFlight>>>,
}

/// A commit that returns only once it is in the bucket, and is not there yet.
struct CommitInFlight {
    /// The database just before it.
    before: Arc<DbSnapshot>,
    /// SlateDB's number for it, as soon as that is known. `None` if SlateDB has refused it.
    seq: OnceLock<Option<u64>>,
}

impl Connection {
    /// Opens or creates the database, and fences its last writer.
    pub(crate) fn open(config: &Config) -> Result<Arc<Self>> {
        let (path, bucket, settings) = (&config.path, &config.bucket, &config.settings);
        let mut builder =
            Db::builder(path.clone(), Arc::clone(bucket)).with_settings(settings.clone());
        let missing_operator = Arc::<MissingOperator>::default();
        if let Some(operator) = &config.merge_operator {
            builder = builder.with_merge_operator(Arc::clone(operator));
        } else if let Some(options) = &settings.compactor_options {
            // This builder takes the current runtime for its own, and panics if there is none.
            let _context = runtime()?.enter();
            let compactor = CompactorBuilder::new(path.clone(), Arc::clone(bucket))
                .with_options(options.clone())
                .with_merge_operator(missing_operator.clone());
            builder = builder.with_compactor_builder(compactor);
        }
        if let Some(store) = &config.wal_store {
            builder = builder.with_wal_object_store(Arc::clone(store));
        }
        if let Some(transformer) = &config.block_transformer {
            builder = builder.with_block_transformer(Arc::clone(transformer));
        }
        if let Some(cache) = &config.cache {
            builder = builder.with_db_cache(Arc::clone(cache), 0);
        }
        let connection = Self {
            db: wait(async move { Ok(builder.build().await?) }).map_err(suspect_transformer)?,
            turn: Mutex::new(()),
            transaction_limit: config.transaction_limit,
            timeout: config.timeout,
            level_0_limit: settings.l0_max_ssts.min(settings.l0_max_ssts_per_key),
            is_opening: AtomicBool::new(true),
            missing_operator,
            in_flight: Mutex::default(),
        };
        connection.check_encoding().map_err(suspect_transformer)?;
        Ok(Arc::new(connection))
    }

    /// Fails if the database has tables and none of them can be decoded, as when its block transformer
    /// was not passed. SlateDB opens such a database all the same. Our first commit would then add blocks
    /// in another encoding, and after that not even the right transformer could read all of it.
    fn check_encoding(&self) -> Result<()> {
        let manifest = self.db.manifest();
        let mut tables = Vec::from_iter(manifest.all_sst_views());
        tables.sort_by_key(|table| table.estimate_size());
        let mut outcome = Ok(());
        for table in tables {
            let (db, id) = (self.db.clone(), table.sst.id);
            outcome = wait(async move { Ok(db.warm_sst(id, &[CacheTarget::Index]).await?) });
            if !outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Damaged) {
                return outcome;
            }
        }
        outcome
    }

    /// Whether the user has yet to be given the writer.
    fn is_opening(&self) -> bool {
        self.is_opening.load(Relaxed)
    }

    pub(crate) fn finish_opening(&self) {
        self.is_opening.store(false, Relaxed);
    }

    /// Everything that has been written, whether or not it is durable.
    pub(crate) fn latest(&self) -> Result<Arc<DbSnapshot>> {
        self.db.snapshot().map_err(|error| self.explain(error.into()))
    }

    /// Everything but the commits that are still on their way to the bucket. SlateDB shows those at once,
    /// but they are lost if the writer turns out to be fenced, so a view must not have them.
    pub(super) fn snapshot_for_view(&self) -> Result<Arc<DbSnapshot>> {
        // Both under the lock, so that no commit can start between the two.
        let guard = self.in_flight.lock();
        let (latest, mut commits) = (self.latest()?, guard.clone());
        drop(guard);
        commits.retain(|commit| {
            commit.before.seq() < latest.seq()
                && commit.seq.wait().is_some_and(|seq| seq <= latest.seq())
        });
        let Some(first) = commits.first() else { return Ok(latest) };
        if latest.seq() == first.before.seq() + commits.len() as u64 {
            return Ok(Arc::clone(&first.before));
        }
        // The application has also written through `Writer::db`, and must find that in its view. No
        // snapshot has that write without the commits, so this one view waits for the bucket.
        self.flush().map(|()| latest)
    }

    /// Call this with the turn held. What it leaves to do is a [`flush`](Self::flush).
    pub(super) fn commit(&self, batch: WriteBatch, durably: bool) -> Result<CommitState> {
        let mut guard = self.in_flight.lock();
        // No view can show a commit without those before it, so after a hidden one it waits as they do.
        let is_hidden = durably || !guard.is_empty();
        // SlateDB refuses an empty batch.
        if batch.is_empty() {
            return Ok(if is_hidden { CommitState::Hidden } else { CommitState::Complete });
        }
        if !is_hidden {
            drop(guard);
            return self.write(batch).map(|_| CommitState::Complete);
        }
        let commit = Arc::new(CommitInFlight { before: self.latest()?, seq: OnceLock::new() });
        guard.push(Arc::clone(&commit));
        drop(guard);

        let written = self.write(batch);
        commit.seq.get_or_init(|| written.as_ref().ok().copied());
        if written.is_err() {
            self.in_flight.lock().retain(|other| !Arc::ptr_eq(other, &commit));
        }
        written.map(|_| CommitState::Hidden)
    }

    /// Returns SlateDB's number for the batch.
    fn write(&self, batch: WriteBatch) -> Result<u64> {
        let db = self.db.clone();
        wait(async move { Ok(db.write(batch).await?.seqnum()) }).map_err(|e| self.explain(e))
    }

    /// Only this finds out that the writer has been fenced. It also skips the wait for SlateDB's next
    /// timed flush.
    pub(super) fn flush(&self) -> Result<()> {
        let seq = |commit: &Arc<CommitInFlight>| commit.seq.get().copied().flatten();
        let (db, last) = (self.db.clone(), self.in_flight.lock().iter().filter_map(seq).max());
        // SlateDB never recovers from a failed flush, but may report it before it has marked itself dead.
        // The commits then stay hidden from views for good.
        wait(async move { Ok(db.flush().await?) }).map_err(|error| match error.kind() {
            ErrorKind::Unavailable if !self.is_opening() => stopped(error),
            _ => self.explain(error),
        })?;
        self.in_flight.lock().retain(|commit| seq(commit).is_none() || seq(commit) > last);
        Ok(())
    }

    /// After SlateDB has stopped, it answers every call with the error that stopped it. If that was an
    /// outage, it would tell the caller to try again for ever.
    pub(crate) fn explain(&self, error: Error) -> Error {
        // SlateDB gives this reason for any failure other than being fenced.
        let is_dead = self.db.status().close_reason == Some(CloseReason::Panic);
        if is_dead && !self.is_opening() { stopped(error) } else { error }
    }

    /// Whether SlateDB has to wait for its compactor before it can write out another memtable.
    pub(crate) fn is_level_0_full(&self) -> bool {
        self.db.manifest().l0().len() >= self.level_0_limit
    }

    /// Fails if the compactor is known to be stuck for good.
    pub(crate) fn check_compactor(&self) -> Result<()> {
        if !self.missing_operator.was_needed.load(Relaxed) {
            return Ok(());
        }
        let message = "SlateDB cannot compact this database without its merge operator; open a new \
                       writer with `Config::merge_operator`";
        Err(Error::new(ErrorKind::InvalidInput, message))
    }

    /// Makes all commits durable, and stops SlateDB's tasks.
    pub(crate) fn close(&self) -> impl Future<Output = Result<()>> + use<> {
        let (db, is_full) = (self.db.clone(), self.is_level_0_full());
        async move {
            if !is_full {
                return Ok(db.close().await?);
            }
            // `close` writes out the memtable, so it would wait for a compactor that may be stuck.
            let flushed = db.flush().await;
            let closed = db.close_with_options(CloseOptions { flush_type: None }).await;
            Ok(flushed.and(closed)?)
        }
    }
}

/// To SlateDB, blocks that were written through another transformer look like damaged ones.
fn suspect_transformer(error: Error) -> Error {
    if error.kind() != ErrorKind::Damaged {
        return error;
    }
    error.within(
        "the database is damaged, or `Config::block_transformer` is not the one that it has",
    )
}

fn stopped(error: Error) -> Error {
    let kind = match error.kind() {
        ErrorKind::Unavailable | ErrorKind::Other => ErrorKind::Poisoned,
        kind => kind,
    };
    error.of_kind(kind).within("this writer has stopped for good, so open a new one")
}

impl Drop for Connection {
    fn drop(&mut self) {
        // SlateDB's tasks would otherwise poll the bucket for as long as the process lives.
        let Ok(runtime) = runtime() else { return };
        let closing = runtime.spawn(self.close());
        // A runtime must not be held up. Anywhere else, the bucket is at rest once this returns.
        if tokio::runtime::Handle::try_current().is_err() {
            let _only_deferred_commits_at_stake =
                wait(within(self.timeout, async { Ok::<_, Error>(closing.await) }));
        }
    }
}

/// Stands in for the compactor's merge operator when the user has given none. A compactor that meets
/// a merge without one fails again and again and tells nobody. With this it still fails, but we know why.
#[derive(Default)]
struct MissingOperator {
    was_needed: AtomicBool,
}

impl MergeOperator for MissingOperator {
    fn merge(&self, _: &Bytes, _: Option<Bytes>, _: Bytes) -> Result<Bytes, MergeOperatorError> {
        self.was_needed.store(true, Relaxed);
        Err(MergeOperatorError::Callback { message: "no merge operator is configured".to_owned() })
    }
}
