//! Reading one state of the database: a snapshot of the writer, or a checkpoint in the bucket.

use std::fmt;
use std::ops::{Bound, ControlFlow};
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Bytes;
use fusion_index::host::KeyBounds;
use parking_lot::Mutex;
use slatedb::config::ScanOptions;
use slatedb::{DbIterator, DbReader, DbSnapshot, IterationOrder, KeyValue};

use super::Connection;
use super::keyspace::{Keyspace, OwnedBounds};
use crate::runtime::wait;
use crate::{Error, ErrorKind, Result};

/// A scan takes rows from SlateDB in batches that double up to these sizes.
const BATCH_ROWS: usize = 4096;
const BATCH_BYTES: usize = 1 << 20;
/// After this many reads in ascending order, the rest of a sequential keyspace is fetched at once.
const STREAK: usize = 8;

/// The snapshot behind a read view.
pub struct SlateSnapshot {
    source: Source,
    /// The last key read from a sequential keyspace, and the length of the run that it ends.
    streak: Mutex<(Vec<u8>, usize)>,
}

#[derive(Clone)]
pub(crate) enum Source {
    Writer {
        snapshot: Arc<DbSnapshot>,
        _open: Arc<Connection>,
    },
    /// A reader that tails the database has no snapshots, so each is pinned to one checkpoint.
    Checkpoint {
        reader: Arc<DbReader>,
        expires: Option<SystemTime>,
    },
}

impl Source {
    async fn get(self, key: Vec<u8>) -> Result<Option<Bytes>> {
        let found = match &self {
            Self::Writer { snapshot, .. } => snapshot.get(key).await,
            Self::Checkpoint { reader, .. } => reader.get(key).await,
        };
        found.map_err(|error| self.explain(error.into()))
    }

    async fn scan(self, bounds: OwnedBounds, options: ScanOptions) -> Result<DbIterator> {
        let rows = match &self {
            Self::Writer { snapshot, .. } => snapshot.scan_with_options(bounds, &options).await,
            Self::Checkpoint { reader, .. } => reader.scan_with_options(bounds, &options).await,
        };
        rows.map_err(|error| self.explain(error.into()))
    }

    async fn batch(self, mut rows: DbIterator, most: usize) -> Result<(DbIterator, Vec<KeyValue>)> {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while batch.len() < most
            && bytes < BATCH_BYTES
            && let Some(row) = rows.next().await.map_err(|error| self.explain(error.into()))?
        {
            bytes += row.key.len() + row.value.len();
            batch.push(row);
        }
        Ok((rows, batch))
    }

    /// Objects never change, so an expired checkpoint gives right answers until one is deleted.
    pub(crate) fn explain(&self, error: Error) -> Error {
        match self {
            Self::Checkpoint { expires: Some(time), .. }
                if *time <= SystemTime::now() && error.kind() == ErrorKind::Damaged =>
            {
                error.of_kind(ErrorKind::Expired).within("the checkpoint has expired")
            }
            _ => error,
        }
    }
}

impl SlateSnapshot {
    pub(crate) fn new(source: Source) -> Self {
        Self { source, streak: Mutex::default() }
    }

    /// Reads any key of the database as of the same commit. This blocks, so in a task call it inside
    /// [`run`](crate::Replica::run), where its error keeps its [kind](ErrorKind).
    pub fn get(&self, key: &[u8]) -> fusion_index::Result<Option<Bytes>> {
        if key.is_empty() {
            return Ok(None);
        }
        wait(self.source.clone().get(key.to_vec())).map_err(fusion_index::Error::other)
    }

    pub(crate) fn value(&self, keyspace: &Keyspace, key: &[u8]) -> Result<Option<Bytes>> {
        if keyspace.sequential && self.extend_streak(key) == STREAK {
            // The log is replayed row by row, which would cost a request for each block.
            let rest = (Bound::Included(key), Bound::Unbounded);
            self.walk(keyspace, rest, false, |_, _| ControlFlow::Continue(()))?;
        }
        wait(self.source.clone().get(keyspace.key(key)))
    }

    /// It stops counting beyond [`STREAK`], so that a snapshot reads ahead once.
    fn extend_streak(&self, key: &[u8]) -> usize {
        let (last, length) = &mut *self.streak.lock();
        *length = if *length >= STREAK || key > &last[..] { *length + 1 } else { 1 };
        key.clone_into(last);
        *length
    }

    /// Visits the rows within `bounds`. `visit` runs on the calling thread, so it may read too.
    pub(super) fn walk(
        &self,
        keyspace: &Keyspace,
        bounds: KeyBounds<'_>,
        reverse: bool,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<()> {
        let Some(bounds) = keyspace.bounds(bounds) else { return Ok(()) };
        let order = if reverse { IterationOrder::Descending } else { IterationOrder::Ascending };
        let options = ScanOptions::new().with_order(order).with_cache_blocks(keyspace.sequential);
        // By default SlateDB makes a request for each block.
        let options = options.with_read_ahead_bytes(BATCH_BYTES);
        let (mut rows, mut most) = (wait(self.source.clone().scan(bounds, options))?, 1);
        loop {
            let batch;
            (rows, batch) = wait(self.source.clone().batch(rows, most))?;
            let visit = |row: &KeyValue| visit(&row.key[keyspace.prefix_len()..], &row.value);
            if batch.is_empty() || batch.iter().try_for_each(visit).is_break() {
                return Ok(());
            }
            most = BATCH_ROWS.min(most * 2);
        }
    }
}

impl fmt::Debug for SlateSnapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SlateSnapshot").finish_non_exhaustive()
    }
}
