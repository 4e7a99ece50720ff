//! An order of the records of a table, stated through its indexes.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use super::{Definition, Index};
use crate::host::adapter::Host;
use crate::index::Edge;
use crate::{Key, Prefix, Value};

/// An order of the records of one table, for [`Selection::page`](crate::host::Selection::page). Made by
/// [`Index::ascending`] and its kin, or from text by [`Fields::sort`](crate::host::Fields::sort).
///
/// It gives each record once. One with several keys goes by its least when ascending, and by its greatest
/// when descending. One with no key, or the key `None`, comes last either way. Ties go by ascending id.
///
/// Its type does not depend on the keys, so it can be chosen at run time. It may have up to 32 indexes.
#[must_use = "a sort does nothing until a page is asked for"]
pub struct Sort<H: Host, P, R> {
    pub(crate) keys: Vec<SortKey>,
    types: PhantomData<fn(H, P) -> R>,
}

/// One index of a sort.
#[derive(Clone)]
pub(crate) struct SortKey {
    pub(crate) index: Arc<Definition>,
    /// The keys that count.
    pub(crate) edges: [Edge; 2],
    pub(crate) descends: bool,
}

impl SortKey {
    /// By the keys between two `edges`, but for `None`.
    pub(crate) fn new(index: &Arc<Definition>, [start, end]: [Edge; 2], descends: bool) -> Self {
        let [least, greatest] = index.schema.key.not_null();
        Self { index: Arc::clone(index), edges: [start.max(least), end.min(greatest)], descends }
    }
}

impl<H: Host, P: Key, R, K: Key, V: Value> Index<H, P, R, K, V> {
    /// Records by their least key here, from the least.
    #[doc(alias("order_by", "sort"))]
    pub fn ascending(&self) -> Sort<H, P, R> {
        self.sort([Edge::First, Edge::Last], false)
    }

    /// Records by their greatest key here, from the greatest.
    pub fn descending(&self) -> Sort<H, P, R> {
        self.sort([Edge::First, Edge::Last], true)
    }

    /// Like [`ascending`](Self::ascending), but only the keys with this start count, as in
    /// [`starts_with`](Self::starts_with).
    pub fn ascending_under(&self, prefix: impl Prefix<K>) -> Sort<H, P, R> {
        self.sort(Edge::of_prefix(&prefix), false)
    }

    /// Like [`descending`](Self::descending), but only the keys with this start count. A message that is
    /// filed in several mailboxes, with keys `(mailbox, date)`, needs this to be placed by one mailbox's key.
    pub fn descending_under(&self, prefix: impl Prefix<K>) -> Sort<H, P, R> {
        self.sort(Edge::of_prefix(&prefix), true)
    }

    fn sort(&self, edges: [Edge; 2], descends: bool) -> Sort<H, P, R> {
        Sort::of(vec![SortKey::new(&self.definition, edges, descends)])
    }
}

impl<H: Host, P, R> Sort<H, P, R> {
    pub(crate) fn of(keys: Vec<SortKey>) -> Self {
        Self { keys, types: PhantomData }
    }

    /// This order, with `next` for the records that tie in it.
    pub fn then(mut self, next: Self) -> Self {
        self.keys.extend(next.keys);
        self
    }
}

impl<H: Host, P, R> Clone for Sort<H, P, R> {
    fn clone(&self) -> Self {
        Self::of(self.keys.clone())
    }
}

impl<H: Host, P, R> fmt::Debug for Sort<H, P, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |key: &SortKey| {
            format!("{}{}", key.index.name, if key.descends { " DESC" } else { "" })
        };
        write!(f, "Sort({})", Vec::from_iter(self.keys.iter().map(shown)).join(", "))
    }
}
