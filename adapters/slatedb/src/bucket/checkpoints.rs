//! Finding the checkpoints that the writer has made for replicas, and reading at one.

use std::sync::Arc;
use std::time::SystemTime;

use slatedb::config::DbReaderOptions;
use slatedb::{Checkpoint, DbReader, DbReaderMode, VersionedManifest};

use crate::host::Source;
use crate::runtime::{wait, within};
use crate::{Config, Error, ErrorKind, Result};

pub(crate) const CHECKPOINT_NAME: &str = "fusion-index";
/// By default SlateDB retries for ever, and a query would hang for as long as the bucket is away.
const READ_RETRIES: u32 = 3;

/// SlateDB's latest manifest, and our checkpoints in it.
pub(crate) fn checkpoints(config: &Config) -> Result<(VersionedManifest, Vec<Checkpoint>)> {
    let (admin, limit) = (config.admin(), config.timeout);
    let manifest = wait(async move { within(limit, admin.read_manifest(None)).await });
    let manifest = manifest.map_err(|error| error.within("cannot list the checkpoints"))?;
    let manifest = manifest.ok_or_else(|| not_published(config))?;
    let is_ours = |checkpoint: &&Checkpoint| checkpoint.name.as_deref() == Some(CHECKPOINT_NAME);
    let ours = manifest.checkpoints().iter().filter(is_ours).cloned().collect();
    Ok((manifest, ours))
}

/// It may have expired. Only a writer deletes, so while there is none the last one stays whole.
pub(crate) fn newest_of(config: &Config, checkpoints: Vec<Checkpoint>) -> Result<Checkpoint> {
    let newest = checkpoints.into_iter().max_by_key(|checkpoint| checkpoint.manifest_id);
    newest.ok_or_else(|| not_published(config))
}

/// Gives the newest checkpoint a new life if it is past half of one. SlateDB's collector starts with
/// a writer, and would remove an expired one before that writer has made its own.
pub(crate) fn prolong_newest(config: &Config) -> Result<()> {
    let newest = newest_of(config, checkpoints(config)?.1)?;
    let (admin, lifetime, limit) = (config.admin(), config.lifetime, config.timeout);
    let soon = SystemTime::now() + lifetime / 2;
    if newest.expire_time.is_none_or(|time| SystemTime::from(time) >= soon) {
        return Ok(());
    }
    wait(async move { within(limit, admin.refresh_checkpoint(newest.id, Some(lifetime))).await })
}

fn not_published(config: &Config) -> Error {
    let message = format!("no writer has published to \"{}\" in {}", config.path, config.bucket);
    Error::new(ErrorKind::NotPublished, message)
}

/// Opens a reader that stays at `checkpoint`, runs no task and writes nothing. Also returns
/// SlateDB's number for the last commit that it has.
pub(crate) fn pin(config: &Config, checkpoint: &Checkpoint) -> Result<(Source, u64)> {
    let options = DbReaderOptions {
        // A checkpoint of scope `All` has every earlier commit in its tables.
        skip_wal_replay: true,
        object_store_max_retries: Some(READ_RETRIES),
        ..DbReaderOptions::default()
    };
    let mut builder = DbReader::builder(config.path.clone(), Arc::clone(&config.bucket))
        .with_reader_mode(DbReaderMode::Checkpoint(checkpoint.id))
        .with_options(options);
    if let Some(cache) = &config.cache {
        builder = builder.with_db_cache(Arc::clone(cache), 0);
    }
    let limit = config.timeout;
    let reader = wait(async move { within(limit, builder.build()).await });
    let reader = Arc::new(reader.map_err(|error| error.within("cannot open a checkpoint"))?);
    let commit = reader.manifest().last_l0_seq();
    Ok((Source::Checkpoint { reader, expires: checkpoint.expire_time.map(Into::into) }, commit))
}
