//! Reading a range of keys in order, with as much read-ahead as the rows taken so far justify.

use std::collections::VecDeque;
use std::ops::Range;

use slatedb::config::ScanOptions;
use slatedb::{DbIterator, IterationOrder, KeyValue};

use super::Source;
use crate::Result;
use crate::runtime::wait;

/// How much a scan that may be short asks of each table in one request. It grows eightfold each time
/// the caller has taken as much, up to the most.
pub(super) const LEAST_READ_AHEAD: usize = 16 << 10;
pub(super) const MOST_READ_AHEAD: usize = 1 << 20;
/// Rows cross over from SlateDB's threads in batches that double up to this many.
const BATCH_ROWS: usize = 4096;

pub(super) struct Scan {
    source: Source,
    options: ScanOptions,
    /// The keys that [`next`](Self::next) has yet to return.
    rest: Range<Vec<u8>>,
    /// The first of those rows.
    batch: VecDeque<KeyValue>,
    batch_rows: usize,
    /// SlateDB's iterator, which is just past `batch`. If there is none, one is opened over `rest`.
    iterator: Option<DbIterator>,
    bytes_taken: usize,
}

impl Scan {
    pub(super) fn new(source: Source, keys: Range<Vec<u8>>, options: ScanOptions) -> Self {
        let batch = VecDeque::new();
        Self { source, options, rest: keys, batch, batch_rows: 1, iterator: None, bytes_taken: 0 }
    }

    /// Whether the rest of this scan is just that of a new one.
    pub(super) fn continues_as(&self, keys: &Range<Vec<u8>>, reverse: bool) -> bool {
        self.rest == *keys && self.is_reverse() == reverse
    }

    fn is_reverse(&self) -> bool {
        matches!(self.options.order, IterationOrder::Descending)
    }

    pub(super) fn next(&mut self) -> Result<Option<KeyValue>> {
        if self.batch.is_empty() && !self.rest.is_empty() {
            self.fetch_batch()?;
        }
        let Some(row) = self.batch.pop_front() else { return Ok(None) };
        if self.is_reverse() {
            row.key[..].clone_into(&mut self.rest.end);
        } else {
            row.key[..].clone_into(&mut self.rest.start);
            self.rest.start.push(0);
        }
        self.bytes_taken += row.key.len() + row.value.len();
        Ok(Some(row))
    }

    fn fetch_batch(&mut self) -> Result<()> {
        let read_ahead = &mut self.options.read_ahead_bytes;
        if *read_ahead < MOST_READ_AHEAD && self.bytes_taken >= *read_ahead {
            // An iterator keeps the options that it was opened with.
            *read_ahead = MOST_READ_AHEAD.min(*read_ahead * 8);
            self.iterator = None;
        }
        let (source, options, rest) =
            (self.source.clone(), self.options.clone(), self.rest.clone());
        let (iterator, most) = (self.iterator.take(), self.batch_rows);
        let (iterator, batch) = wait(async move {
            let attempt = |iterator| read_batch(&source, iterator, &rest, &options, most);
            let outcome = match attempt(iterator).await {
                Err(error) if source.may_have_moved(&error).await => attempt(None).await,
                outcome => outcome,
            };
            source.explained(outcome).await
        })?;
        (self.iterator, self.batch) = (Some(iterator), batch);
        self.batch_rows = BATCH_ROWS.min(most * 2);
        Ok(())
    }
}

/// Takes up to `most` rows from `iterator`, or from a new one over `keys`, and gives the iterator back.
async fn read_batch(
    source: &Source,
    iterator: Option<DbIterator>,
    keys: &Range<Vec<u8>>,
    options: &ScanOptions,
    most: usize,
) -> Result<(DbIterator, VecDeque<KeyValue>), slatedb::Error> {
    let mut iterator = match iterator {
        Some(iterator) => iterator,
        None => source.scan(keys.clone(), options).await?,
    };
    let (mut batch, mut bytes) = (VecDeque::new(), 0);
    while batch.len() < most
        && bytes < options.read_ahead_bytes
        && let Some(row) = iterator.next().await?
    {
        bytes += row.key.len() + row.value.len();
        batch.push_back(row);
    }
    Ok((iterator, batch))
}
