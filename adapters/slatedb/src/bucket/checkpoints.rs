//! The checkpoints that the writer makes for replicas: making, finding and opening them.
//!
//! The newest never expires, so a replica can start however long the writer has been stuck or dead.
//! Each is given its time to live when the next one has been made.

use std::sync::Arc;
use std::time::Duration;

use slatedb::config::{CheckpointOptions, CheckpointScope, DbReaderOptions};
use slatedb::{Checkpoint, Db, DbReader, DbReaderMode, VersionedManifest};

use crate::host::{PinnedReader, blame_expiry};
use crate::runtime::{wait, within};
use crate::{Config, Error, ErrorKind, Result};

/// The name of a checkpoint whose commits are all in SlateDB's tables.
const IN_TABLES: &str = "fusion-index";
/// With SlateDB's number for a commit after it, the name of a checkpoint that has that commit in
/// the write-ahead log. A release that cannot read these passes over them.
const IN_WAL: &str = "fusion-index-wal-";
/// By default SlateDB retries for ever, and a query would hang for as long as the bucket is away.
const READ_RETRIES: u32 = 3;

/// Where a new checkpoint has the commits that are in no table yet.
#[derive(Clone, Copy)]
pub(crate) enum RecentCommits {
    /// In a new table of level 0, which is the quickest for replicas to open.
    InTable,
    /// In the write-ahead log, where they are anyway. Replicas replay it.
    InWal,
}

/// Makes a checkpoint of every commit so far, and returns the number of its manifest.
pub(crate) fn make(config: &Config, db: &Db, recent: RecentCommits) -> Result<u64> {
    let db = db.clone();
    let making = async move {
        let (scope, name) = match recent {
            RecentCommits::InTable => (CheckpointScope::All, IN_TABLES.to_owned()),
            RecentCommits::InWal => {
                db.flush().await?;
                (CheckpointScope::Durable, format!("{IN_WAL}{}", db.status().durable_seq))
            }
        };
        let options = CheckpointOptions { lifetime: None, name: Some(name), source: None };
        db.create_checkpoint(scope, &options).await
    };
    Ok(wait(within(config.timeout, making))?.manifest_id)
}

/// Starts the time to live of the checkpoints in `manifest` that are older than manifest `newest`.
pub(crate) fn expire_older(
    config: &Config,
    manifest: &VersionedManifest,
    newest: u64,
) -> Result<()> {
    ours(manifest)
        .filter(|checkpoint| checkpoint.manifest_id < newest && checkpoint.expire_time.is_none())
        .try_for_each(|checkpoint| set_lifetime(config, checkpoint, Some(config.lifetime)))
}

/// An earlier release let even the newest checkpoint expire. SlateDB's collector starts with a writer,
/// and would remove that one before the writer has made its own.
pub(crate) fn keep_newest(config: &Config) -> Result<()> {
    let newest = newest(config, &latest_manifest(config)?)?;
    if newest.expire_time.is_none() { Ok(()) } else { set_lifetime(config, &newest, None) }
}

fn set_lifetime(
    config: &Config,
    checkpoint: &Checkpoint,
    lifetime: Option<Duration>,
) -> Result<()> {
    let (admin, id) = (config.admin(), checkpoint.id);
    match wait(within(config.timeout, async move { admin.refresh_checkpoint(id, lifetime).await }))
    {
        // This is how SlateDB says that the checkpoint is gone already.
        Err(error) if error.kind() == ErrorKind::Damaged => Ok(()),
        outcome => outcome,
    }
}

pub(crate) fn latest_manifest(config: &Config) -> Result<VersionedManifest> {
    let (admin, limit) = (config.admin(), config.timeout);
    let manifest = wait(async move { within(limit, admin.read_manifest(None)).await });
    let manifest = manifest.map_err(|error| error.within("cannot list the checkpoints"))?;
    manifest.ok_or_else(|| not_published(config))
}

/// The checkpoints that were made for replicas.
pub(crate) fn ours(manifest: &VersionedManifest) -> impl Iterator<Item = &Checkpoint> {
    let is_ours =
        |c: &&Checkpoint| c.name.as_deref() == Some(IN_TABLES) || commit_in_wal(c).is_some();
    manifest.checkpoints().iter().filter(is_ours)
}

pub(crate) fn newest(config: &Config, manifest: &VersionedManifest) -> Result<Checkpoint> {
    let newest = ours(manifest).max_by_key(|checkpoint| checkpoint.manifest_id);
    newest.cloned().ok_or_else(|| not_published(config))
}

/// SlateDB's number for the last commit that is in a table or has been published.
pub(crate) fn last_commit(manifest: &VersionedManifest) -> u64 {
    ours(manifest).filter_map(commit_in_wal).fold(manifest.last_l0_seq(), u64::max)
}

fn commit_in_wal(checkpoint: &Checkpoint) -> Option<u64> {
    checkpoint.name.as_deref()?.strip_prefix(IN_WAL)?.parse().ok()
}

fn not_published(config: &Config) -> Error {
    let message = format!("no writer has published to \"{}\" in {}", config.path, config.bucket);
    Error::new(ErrorKind::NotPublished, message)
}

/// Opens a reader that stays at `checkpoint`, runs no task and writes nothing.
pub(crate) fn pin(config: &Config, checkpoint: &Checkpoint) -> Result<Arc<PinnedReader>> {
    let options = DbReaderOptions {
        skip_wal_replay: commit_in_wal(checkpoint).is_none(),
        object_store_max_retries: Some(READ_RETRIES),
        ..DbReaderOptions::default()
    };
    let mut builder = DbReader::builder(config.path.clone(), Arc::clone(&config.bucket))
        .with_reader_mode(DbReaderMode::Checkpoint(checkpoint.id))
        .with_options(options);
    if let Some(operator) = &config.merge_operator {
        builder = builder.with_merge_operator(Arc::clone(operator));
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
    let reader = wait(within(config.timeout, builder.build()))
        .map_err(|error| explain(config, checkpoint, error.within("cannot open a checkpoint")))?;
    Ok(Arc::new(PinnedReader { reader, checkpoint: checkpoint.clone(), config: config.clone() }))
}

/// See [`blame_expiry`].
pub(crate) fn explain(config: &Config, checkpoint: &Checkpoint, error: Error) -> Error {
    let (config, checkpoint) = (config.clone(), checkpoint.clone());
    wait(async move { Ok(blame_expiry(&config, &checkpoint, error).await) }).unwrap_or_else(|e| e)
}
