//! Asking a remote store for a page of records at once. One at a time, each would cost a round trip.
//!
//! An iterator of ids or entries tells its view which ids come next. That alone reads nothing, since
//! the caller may want no record. When the record of one of them is read, the view has the store
//! [prefetch](Host::prefetch) them all. It is only a hint: every record is still read by its own `get`.

use std::collections::VecDeque;

use super::ReadView;
use crate::host::adapter::Host;
use crate::host::declare::Table;
use crate::{Key, Result};

/// How many records are asked for at once.
pub(super) const LOOK_AHEAD: usize = 32;

impl<H: Host> ReadView<H> {
    /// Notes that the records of `ids` may be read next. Threads that share a view can overwrite each
    /// other's note, which costs only time.
    pub(super) fn expect<'i, P: Key, R: 'static>(
        &self,
        table: &Table<H, P, R>,
        ids: impl Iterator<Item = &'i P>,
    ) {
        let keys = keys_of(self.host(), table, ids);
        *self.expected.lock() = keys;
    }

    /// Reads a record, after prefetching it with the others if it is [expected](Self::expect).
    /// `key` is scratch space.
    #[inline]
    pub(super) fn get_expected<P: Key, R: 'static>(
        &self,
        table: &Table<H, P, R>,
        id: &P,
        key: &mut Vec<u8>,
    ) -> Result<Option<R>> {
        let (host, snapshot) = (self.host(), &self.snapshot.native);
        if host.is_remote() {
            table.0.encode_id(host, id, key)?;
            let mut expected = self.expected.lock();
            if let Some(at) = expected.iter().position(|expected| expected == key) {
                let keys = std::mem::take(&mut *expected);
                drop(expected);
                host.prefetch(snapshot, &table.0.handle, &keys[at..]);
            }
        }
        table.0.get(host, snapshot, id, key)
    }

    /// Wraps `step`, which skips some items and takes the next, from the start if `forward` or else from
    /// the end. On a remote store, the wrapper takes a page of items early and expects their ids.
    pub(super) fn looking_ahead<P: Key, R: 'static, T, F>(
        &self,
        table: &Table<H, P, R>,
        id_of: fn(&T) -> &P,
        mut step: F,
    ) -> impl FnMut(usize, bool) -> Result<Option<T>> + use<'_, H, P, R, T, F>
    where
        F: FnMut(usize, bool) -> Option<Result<T>>,
    {
        let (table, mut page, mut page_is_forward) = (table.clone(), VecDeque::new(), true);
        move |mut skipped, forward| loop {
            if page.is_empty() {
                // A caller that skips may skip again, so the items after this one are not expected.
                if skipped > 0 || !self.host().is_remote() {
                    return step(skipped, forward).transpose();
                }
                page.extend(std::iter::from_fn(|| step(0, forward)).take(LOOK_AHEAD));
                page_is_forward = forward;
                self.expect(&table, page.iter().flatten().map(id_of));
            }
            let item = if forward == page_is_forward {
                page.pop_front()
            } else {
                step(0, forward).or_else(|| page.pop_back())
            };
            match item.transpose()? {
                Some(_) if skipped > 0 => skipped -= 1,
                item => return Ok(item),
            }
        }
    }
}

/// The store's keys for `ids`. An id that cannot be encoded is left out: reading it gives the error.
pub(super) fn keys_of<'i, H: Host, P: Key, R: 'static>(
    host: &H,
    table: &Table<H, P, R>,
    ids: impl Iterator<Item = &'i P>,
) -> Vec<Vec<u8>> {
    let key_of = |id| {
        let mut key = Vec::new();
        table.0.encode_id(host, id, &mut key).ok().map(|()| key)
    };
    ids.filter_map(key_of).collect()
}

/// An iterator as a `step` for [`ReadView::looking_ahead`].
pub(super) fn from_either_end<I: DoubleEndedIterator>(
    mut items: I,
) -> impl FnMut(usize, bool) -> Option<I::Item> {
    move |skipped, forward| if forward { items.nth(skipped) } else { items.nth_back(skipped) }
}
