//! Iterating over a table in order of id. A store lends its rows only to a callback, so they are
//! fetched in batches, each from where the last one ended.

use std::collections::VecDeque;
use std::ops::{Bound, RangeBounds};

use crate::host::adapter::{BoxError, Host, KeyBounds, KeyOrder, VisitRow, until_error};
use crate::host::declare::Typed;
use crate::key::{self, Encoded};
use crate::{Key, Result};

/// A batch doubles from one row up to this many, so that a first record costs only itself.
const BATCH_ROWS: usize = 256;
const BATCH_BYTES: usize = 1 << 20;

/// One end of what is left of the range.
struct End<P, R> {
    /// The edge of the rows that have not been fetched, as a key of the store.
    key: Bound<Vec<u8>>,
    /// The same as an id, or an earlier one if the row there does not decode.
    id: Bound<Encoded>,
    /// Fetched and not yet yielded, from the outside in.
    fetched: VecDeque<Result<(P, R)>>,
    batch: usize,
}

pub(super) struct ById<'a, H: Host, P, R, S> {
    table: &'a Typed<H, P, R>,
    /// A `scan_range` or `read_range` of the table.
    scan: S,
    order: KeyOrder,
    /// The low end and the high one.
    ends: [End<P, R>; 2],
    /// Whether every row has been fetched, or the store has failed.
    exhausted: bool,
}

impl<'a, H: Host, P: Key, R: 'static, S> ById<'a, H, P, R, S>
where
    S: FnMut(KeyBounds<'_>, bool, VisitRow<'_>) -> Result<(), BoxError>,
{
    pub(super) fn new(
        host: &H,
        table: &'a Typed<H, P, R>,
        ids: &impl RangeBounds<P>,
        scan: S,
    ) -> Result<Self> {
        let order = table.order_by_id(host)?;
        let end = |bound: Bound<&P>| -> Result<End<P, R>> {
            let mut key = Vec::new();
            if let Bound::Included(id) | Bound::Excluded(id) = bound {
                table.encode_bound(id, &mut key)?;
            }
            let id = bound.map(key::lookup::<P, P>);
            Ok(End { key: bound.map(|_| key), id, fetched: VecDeque::new(), batch: 1 })
        };
        let ends = [end(ids.start_bound())?, end(ids.end_bound())?];
        let mut range = Self { table, scan, order, ends, exhausted: false };
        if order == KeyOrder::Bytes {
            let lengths = host.key_lengths(&table.handle);
            range.fit_bounds(*lengths.start() > 0, *lengths.end());
        }
        Ok(range)
    }

    /// Replaces a bound that is empty or too long to be a key, and that the store might refuse, by
    /// one with the same rows within it.
    fn fit_bounds(&mut self, refuses_empty: bool, longest: usize) {
        for (end, is_high) in self.ends.iter_mut().zip([false, true]) {
            let (Bound::Included(key) | Bound::Excluded(key)) = &end.key else { continue };
            if key.is_empty() && refuses_empty {
                self.exhausted |= is_high;
                end.key = Bound::Unbounded;
            } else if key.len() > longest {
                let below = key[..longest].to_vec();
                end.key = if is_high { Bound::Included(below) } else { Bound::Excluded(below) };
            }
        }
    }

    fn take_from(&mut self, reverse: bool) -> Option<Result<(P, R)>> {
        let (near, far) = (usize::from(reverse), usize::from(!reverse));
        if self.ends[near].fetched.is_empty()
            && !self.exhausted
            && let Err(error) = self.fetch(reverse)
        {
            self.exhausted = true;
            self.ends.iter_mut().for_each(|end| end.fetched.clear());
            return Some(Err(error));
        }
        self.ends[near].fetched.pop_front().or_else(|| self.ends[far].fetched.pop_back())
    }

    /// Fetches a batch at one end. A row that does not decode is an item like any other.
    fn fetch(&mut self, reverse: bool) -> Result<()> {
        let [low, high] = &self.ends;
        if is_empty(&low.id, &high.id)
            || (self.order == KeyOrder::Bytes && is_empty(&low.key, &high.key))
        {
            self.exhausted = true;
            return Ok(());
        }
        let keys = [low.key.clone(), high.key.clone()];
        let [start, end] = keys.each_ref().map(|bound| bound.as_ref().map(Vec::as_slice));
        let (near, mut bytes, mut is_full) = (usize::from(reverse), 0, false);
        until_error::<H>(
            |visit| (self.scan)((start, end), reverse, visit),
            |key, value| {
                let id = self.table.decode_id(key);
                if let Ok(id) = &id {
                    let id = key::lookup::<P, P>(id);
                    if !(self.ends[0].id.as_ref(), self.ends[1].id.as_ref()).contains(&id) {
                        return Err(self.table.unordered("the store gave its rows out of order"));
                    }
                    self.ends[near].id = Bound::Excluded(id);
                }
                let near = &mut self.ends[near];
                near.fetched.push_back(
                    id.and_then(|id| self.table.decode_record(&id, value).map(|r| (id, r))),
                );
                bytes += value.len();
                is_full = near.fetched.len() >= near.batch || bytes >= BATCH_BYTES;
                if is_full {
                    near.key = Bound::Excluded(key.to_vec());
                    near.batch = BATCH_ROWS.min(near.batch * 2);
                }
                Ok(!is_full)
            },
        )?;
        self.exhausted = !is_full;
        Ok(())
    }
}

fn is_empty<T: Ord>(start: &Bound<T>, end: &Bound<T>) -> bool {
    use Bound::{Excluded, Included, Unbounded};
    match (start, end) {
        (Unbounded, _) | (_, Unbounded) => false,
        (Included(start), Included(end)) => start > end,
        (Included(start) | Excluded(start), Included(end) | Excluded(end)) => start >= end,
    }
}

impl<H: Host, P: Key, R: 'static, S> Iterator for ById<'_, H, P, R, S>
where
    S: FnMut(KeyBounds<'_>, bool, VisitRow<'_>) -> Result<(), BoxError>,
{
    type Item = Result<(P, R)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.take_from(false)
    }

    fn last(mut self) -> Option<Self::Item> {
        self.take_from(true)
    }
}

impl<H: Host, P: Key, R: 'static, S> DoubleEndedIterator for ById<'_, H, P, R, S>
where
    S: FnMut(KeyBounds<'_>, bool, VisitRow<'_>) -> Result<(), BoxError>,
{
    fn next_back(&mut self) -> Option<Self::Item> {
        self.take_from(true)
    }
}
