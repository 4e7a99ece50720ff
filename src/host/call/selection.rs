//! The records that meet a filter.

use std::fmt;
use std::sync::Arc;

use super::ReadView;
use super::look_ahead::from_either_end;
use crate::api::answers::Answers;
use crate::api::steps::Steps;
use crate::host::adapter::Host;
use crate::host::declare::{Definition, Filter, Index, Table};
use crate::query::{Query, Source};
use crate::{Entry, Groups, Key, Number, Order, Position, Result, Value};

/// The records of a view that meet a [`Filter`], each once. Made by [`ReadView::select`].
///
/// It reads nothing until it is asked, and then as little as it can: the first page of an order seldom
/// needs all the ids. If it does have to find them all, it keeps them for the next question.
///
/// Every index that is passed to it must be declared and of the filter's table, and a [`Position`] must be
/// from an index of the same types. Anything else is [`InvalidInput`](crate::ErrorKind::InvalidInput).
#[must_use = "a selection reads nothing until it is asked"]
pub struct Selection<'a, H: Host, P, R> {
    view: &'a ReadView<H>,
    table: Table<H, P, R>,
    query: Query,
}

impl<H: Host> ReadView<H> {
    /// The records that meet `filter`. This only looks up its keys.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if its indexes are of two tables, or one is not declared.
    /// [`TooLarge`](crate::ErrorKind::TooLarge) if it is over the [limit](Filter).
    pub fn select<P: Key, R: 'static>(
        &self,
        filter: &Filter<H, P, R>,
    ) -> Result<Selection<'_, H, P, R>> {
        let table = filter.table.clone();
        let query = Query::new(&filter.expr, |index| self.source(index, &table))?;
        Ok(Selection { view: self, table, query })
    }

    fn source<P: Key, R: 'static>(
        &self,
        index: &Arc<Definition>,
        table: &Table<H, P, R>,
    ) -> Result<Source> {
        index.check_filtered(table)?;
        self.indexes.of(index, &self.snapshot).map(|view| index.source(view))
    }
}

impl<'a, H: Host, P: Key, R: 'static> Selection<'a, H, P, R> {
    /// How many records there are.
    pub fn count(&self) -> Result<u64> {
        self.answers().count()
    }

    /// Their ids, ascending.
    pub fn ids(&self) -> Result<impl DoubleEndedIterator<Item = Result<P>> + use<'a, H, P, R>> {
        self.answers().ids(Ok)
    }

    /// The records with their ids, in that order. Those that are skipped are not read. The
    /// iterator ends after an error.
    pub fn records(
        &self,
    ) -> Result<impl DoubleEndedIterator<Item = Result<(P, R)>> + use<'a, H, P, R>> {
        let (view, table, mut key) = (self.view, self.table.clone(), Vec::new());
        let mut take = view.looking_ahead(&table, |id| id, from_either_end(self.ids()?));
        Ok(Steps::new(move |skipped, forward| {
            let Some(id) = take(skipped, forward)? else { return Ok(None) };
            let record = view.get_expected(&table, &id, &mut key)?;
            record.ok_or_else(|| table.0.dangling(&id)).map(|record| Some((id, record)))
        }))
    }

    /// The entries that these records have in `index`, in key order from either end. A record comes as
    /// often as it has entries there. [`ReadView::fetch`] joins them to the records.
    ///
    /// [`in_order`](Self::in_order) gives the same orders and two more, and can go on from a page.
    pub fn ordered_by<K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
    ) -> Result<impl DoubleEndedIterator<Item = Result<Entry<K, P, V>>> + use<'a, H, P, R, K, V>>
    {
        let step = from_either_end(self.answers().ordered_by(self.source(index)?));
        Ok(Steps::new(self.view.looking_ahead(&self.table, id_of, step)))
    }

    /// The same entries by key or by value, either way, from the start or from just `after` the
    /// [`Position`] of the last entry of a page.
    #[doc(alias("ordered_by", "order_by", "sort"))]
    pub fn in_order<K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
        order: Order,
        after: Option<&Position>,
    ) -> Result<impl Iterator<Item = Result<Entry<K, P, V>>> + use<'a, H, P, R, K, V>> {
        let mut entries = self.answers().in_order(self.source(index)?, order, after)?;
        let step = move |skipped, _| entries.nth(skipped);
        Ok(Steps::new(self.view.looking_ahead(&self.table, id_of, step)))
    }

    /// The same entries by key, without empty groups.
    pub fn groups<K: Key, V: Value>(&self, index: &Index<H, P, R, K, V>) -> Result<Groups<K, V>> {
        self.answers().groups(&self.source(index)?)
    }

    /// The one of those entries with the least value; the first of them on a tie.
    pub fn min_value<K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
    ) -> Result<Option<Entry<K, P, V>>> {
        self.answers().in_order(self.source(index)?, Order::Smallest, None)?.next().transpose()
    }

    /// The one of those entries with the greatest value; the first of them on a tie.
    pub fn max_value<K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
    ) -> Result<Option<Entry<K, P, V>>> {
        self.answers().in_order(self.source(index)?, Order::Largest, None)?.next().transpose()
    }

    /// The sum of the values of those entries.
    pub fn sum<K: Key, V: Number>(&self, index: &Index<H, P, R, K, V>) -> Result<V::Sum> {
        self.answers().sum::<V>(&self.source(index)?)
    }

    /// Finds the ids and tells how, for a person to read: a line for each step, with its indexes, their
    /// counts of entries, and the number of ids after it. The last lines tell how the orders and totals
    /// that it has been asked for so far were found.
    pub fn plan(&self) -> Result<String> {
        self.answers().plan()
    }

    /// Takes one way of answering wherever it can. This is for the crate's own tests.
    #[cfg(feature = "_test_hooks")]
    #[doc(hidden)]
    pub fn forcing(self, way: &str) -> Result<Self> {
        Ok(Self { query: self.query.forcing(way)?, ..self })
    }

    fn answers(&self) -> Answers<P> {
        Answers::new(self.query.clone())
    }

    fn source<K, V>(&self, index: &Index<H, P, R, K, V>) -> Result<Source> {
        self.view.source(&index.definition, &self.table)
    }
}

fn id_of<K, P, V>(entry: &Entry<K, P, V>) -> &P {
    &entry.id
}

impl<H: Host, P, R> fmt::Debug for Selection<'_, H, P, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Selection").field("table", &self.table).finish_non_exhaustive()
    }
}
