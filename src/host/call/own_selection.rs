//! The records that meet a filter inside a transaction.

use std::cell::RefCell;
use std::fmt;
use std::rc::Rc;
use std::sync::Arc;

use super::hits::{Hits, Reader};
use super::page::Start;
use super::{Page, PageToken, Transaction};
use crate::host::adapter::Host;
use crate::host::declare::{Definition, Filter, Index, Sort, Table};
use crate::host::step::Sources;
use crate::index::{Edge, View};
use crate::key::lookup;
use crate::{Entry, Groups, Key, Lookup, Number, Order, Position, Prefix, Result, Value};

/// A [`Selection`](super::Selection) inside a transaction, which sees its writes so far. Made by
/// [`Transaction::selection`].
///
/// It borrows the transaction. Of what it returns only [`records`](Self::records) does too, so the
/// transaction can write while the others are read.
#[must_use = "a selection reads nothing until it is asked"]
pub struct TransactionSelection<'a, 't, H: Host, P, R>(Hits<H, P, R, Lent<'a, 't, H>>);

/// A store wants its transaction mutable even for reading, and an iterator may outlive its selection.
type Lent<'a, 't, H> = Rc<RefCell<&'a mut Transaction<'t, H>>>;

impl<'t, H: Host> Transaction<'t, H> {
    /// The records that meet `filter`, with this transaction's writes so far.
    ///
    /// # Errors
    ///
    /// Those of [`ReadView::select`](super::ReadView::select).
    pub fn selection<P: Key, R: 'static>(
        &mut self,
        filter: &Filter<H, P, R>,
    ) -> Result<TransactionSelection<'_, 't, H, P, R>> {
        self.check_not_doomed()?;
        let query = self.draft.query(&*filter.table.0, &filter.expr)?;
        Ok(TransactionSelection(Hits::new(Rc::new(RefCell::new(self)), &filter.table, query)))
    }
}

impl<H: Host> Reader<H> for Lent<'_, '_, H> {
    fn view_of(&self, index: &Arc<Definition>) -> Result<View> {
        self.borrow_mut().draft.index(index)
    }

    fn records_of<P: Key, R: 'static>(
        &self,
        table: &Table<H, P, R>,
        ids: Vec<P>,
    ) -> Result<Vec<(P, R)>> {
        ids.into_iter().map(|id| self.borrow_mut().indexed_record(table, id)).collect()
    }
}

impl<'a, 't, H: Host, P: Key, R: 'static> TransactionSelection<'a, 't, H, P, R> {
    /// See [`Selection::count`](super::Selection::count).
    pub fn count(&self) -> Result<u64> {
        self.0.answers().count()
    }

    /// See [`Selection::ids`](super::Selection::ids).
    pub fn ids(&self) -> Result<impl DoubleEndedIterator<Item = Result<P>> + use<H, P, R>> {
        self.0.answers().ids(Ok)
    }

    /// See [`Selection::records`](super::Selection::records).
    pub fn records(
        &self,
    ) -> Result<impl DoubleEndedIterator<Item = Result<(P, R)>> + use<'a, 't, H, P, R>> {
        let (txn, table) = (Rc::clone(&self.0.reader), self.0.table.clone());
        self.0.answers().ids(move |id| txn.borrow_mut().indexed_record(&table, id))
    }

    /// See [`Selection::page`](super::Selection::page).
    pub fn page(&self, sort: &Sort<H, P, R>, size: usize) -> Result<Page<P, R>> {
        self.page_at(sort, size, 0)
    }

    /// See [`Selection::page_from`](super::Selection::page_from).
    pub fn page_from(
        &self,
        sort: &Sort<H, P, R>,
        size: usize,
        token: &PageToken,
    ) -> Result<Page<P, R>> {
        self.0.page(&sort.keys, size, Start::Token(token))
    }

    /// See [`Selection::page_at`](super::Selection::page_at).
    pub fn page_at(&self, sort: &Sort<H, P, R>, size: usize, skip: u64) -> Result<Page<P, R>> {
        self.0.page(&sort.keys, size, Start::Offset(skip))
    }

    /// See [`Selection::facets`](super::Selection::facets).
    pub fn facets<K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
        limit: usize,
    ) -> Result<Vec<(K, u64)>> {
        self.0.facets(&index.definition, limit)
    }

    /// See [`Selection::buckets`](super::Selection::buckets).
    pub fn buckets<K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
        bounds: impl IntoIterator<Item: Lookup<K>>,
    ) -> Result<Vec<u64>> {
        self.0.buckets(&index.definition, bounds.into_iter().map(|bound| lookup(&bound)).collect())
    }

    /// See [`Selection::confined`](super::Selection::confined).
    pub fn confined<K: Key, V: Value>(
        mut self,
        index: &Index<H, P, R, K, V>,
        prefix: impl Prefix<K>,
    ) -> Self {
        self.0.confined.push((Arc::clone(&index.definition), Edge::of_prefix(&prefix)));
        self
    }

    /// See [`Selection::ordered_by`](super::Selection::ordered_by).
    pub fn ordered_by<K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
    ) -> Result<impl DoubleEndedIterator<Item = Result<Entry<K, P, V>>> + use<H, P, R, K, V>> {
        Ok(self.0.answers().ordered_by(self.0.source(&index.definition)?))
    }

    /// See [`Selection::in_order`](super::Selection::in_order).
    pub fn in_order<K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
        order: Order,
        after: Option<&Position>,
    ) -> Result<impl Iterator<Item = Result<Entry<K, P, V>>> + use<H, P, R, K, V>> {
        self.0.answers().in_order(self.0.source(&index.definition)?, order, after)
    }

    /// See [`Selection::groups`](super::Selection::groups).
    pub fn groups<K: Key, V: Value>(&self, index: &Index<H, P, R, K, V>) -> Result<Groups<K, V>> {
        self.0.answers().groups(&self.0.source(&index.definition)?)
    }

    /// See [`Selection::min_value`](super::Selection::min_value).
    pub fn min_value<K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
    ) -> Result<Option<Entry<K, P, V>>> {
        self.in_order(index, Order::Smallest, None)?.next().transpose()
    }

    /// See [`Selection::max_value`](super::Selection::max_value).
    pub fn max_value<K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
    ) -> Result<Option<Entry<K, P, V>>> {
        self.in_order(index, Order::Largest, None)?.next().transpose()
    }

    /// See [`Selection::sum`](super::Selection::sum).
    pub fn sum<K: Key, V: Number>(&self, index: &Index<H, P, R, K, V>) -> Result<V::Sum> {
        self.0.answers().sum::<V>(&self.0.source(&index.definition)?)
    }

    /// See [`Selection::plan`](super::Selection::plan).
    pub fn plan(&self) -> Result<String> {
        self.0.answers().plan()
    }
}

impl<H: Host, P, R> fmt::Debug for TransactionSelection<'_, '_, H, P, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TransactionSelection").field("table", &self.0.table).finish_non_exhaustive()
    }
}
