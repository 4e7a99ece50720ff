//! Reading the tables at one state of the database, for callers that block.

use std::fmt;
use std::ops::{Bound, ControlFlow, Range};

use bytes::Bytes;
use fusion_index::host::KeyBounds;
use futures::FutureExt;
use parking_lot::Mutex;
use slatedb::IterationOrder;
use slatedb::config::ScanOptions;

use super::scan::{LEAST_READ_AHEAD, MOST_READ_AHEAD, Scan};
use super::{Keyspace, Source};
use crate::runtime::wait;
use crate::{Error, ErrorKind, Result};

/// After this many reads in ascending order, the rest of a sequential keyspace is fetched at once.
const STREAK: usize = 8;
/// A snapshot keeps this many scans that were stopped. Each holds what it has read ahead.
const PAUSED_SCANS: usize = 8;

/// The snapshot behind a read view.
pub struct SlateSnapshot {
    source: Source,
    /// The last key read from a sequential keyspace, and the length of the run that it ends.
    streak: Mutex<(Vec<u8>, usize)>,
    /// The oldest comes first. `ReadView::range` stops its scan after every few rows and asks for the
    /// rest, which must not download again what had been read ahead.
    paused: Mutex<Vec<Scan>>,
}

impl SlateSnapshot {
    pub(crate) fn new(source: Source) -> Self {
        Self { source, streak: Mutex::default(), paused: Mutex::default() }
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
            let keys = keyspace.keys((Bound::Included(key), Bound::Unbounded));
            let mut rest = self.start_scan(keyspace, keys, false, MOST_READ_AHEAD);
            while rest.next()?.is_some() {}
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

    pub(super) fn prefetch(&self, keyspace: &Keyspace, keys: &[Vec<u8>]) {
        let fetching = self.source.clone().prefetch(keys.iter().map(|k| keyspace.key(k)).collect());
        let _met_again_by_the_read = wait(fetching.map(Ok));
    }

    /// Visits every row. `visit` runs on the calling thread, so it may read too.
    pub(super) fn scan_all(
        &self,
        keyspace: &Keyspace,
        is_for_index: bool,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<()> {
        let keys = keyspace.keys((Bound::Unbounded, Bound::Unbounded));
        let mut scan = self.start_scan(keyspace, keys, false, MOST_READ_AHEAD);
        while let Some(row) = scan.next()? {
            if is_for_index && row.expire_ts.is_some() {
                return Err(expiring_row(&row.key));
            }
            if visit(&row.key[keyspace.prefix().len()..], &row.value).is_break() {
                break;
            }
        }
        Ok(())
    }

    /// Visits the rows within `bounds`, for a caller that may stop early and come back for the rest.
    pub(super) fn scan_range(
        &self,
        keyspace: &Keyspace,
        bounds: KeyBounds<'_>,
        reverse: bool,
        mut visit: impl FnMut(&[u8], &[u8]) -> ControlFlow<()>,
    ) -> Result<()> {
        let keys = keyspace.keys(bounds);
        let resumed = self.paused.lock().extract_if(.., |s| s.continues_as(&keys, reverse)).next();
        let mut scan =
            resumed.unwrap_or_else(|| self.start_scan(keyspace, keys, reverse, LEAST_READ_AHEAD));
        while let Some(row) = scan.next()? {
            if visit(&row.key[keyspace.prefix().len()..], &row.value).is_break() {
                let mut paused = self.paused.lock();
                if paused.len() == PAUSED_SCANS {
                    paused.remove(0);
                }
                paused.push(scan);
                break;
            }
        }
        Ok(())
    }

    fn start_scan(
        &self,
        keyspace: &Keyspace,
        keys: Range<Vec<u8>>,
        reverse: bool,
        read_ahead: usize,
    ) -> Scan {
        let order = if reverse { IterationOrder::Descending } else { IterationOrder::Ascending };
        let options = ScanOptions::new().with_order(order).with_read_ahead_bytes(read_ahead);
        Scan::new(self.source.clone(), keys, options.with_cache_blocks(keyspace.sequential))
    }
}

fn expiring_row(key: &[u8]) -> Error {
    let message = format!(
        "the row b\"{}\" has a time to live, so it would vanish and leave its entries in an index; \
         write such rows again without one, or do not index their table",
        key[..key.len().min(64)].escape_ascii()
    );
    Error::new(ErrorKind::InvalidInput, message)
}

impl fmt::Debug for SlateSnapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SlateSnapshot").finish_non_exhaustive()
    }
}
