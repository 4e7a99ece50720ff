//! The records that meet a filter.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use super::ReadView;
use super::look_ahead::from_either_end;
use crate::api::answers::Answers;
use crate::api::steps::Steps;
use crate::host::adapter::Host;
use crate::host::declare::{Definition, Filter, Index, Table};
use crate::key::{Part, decode};
use crate::query::{Query, RecordReader, Source};
use crate::{Entry, ErrorKind, Groups, Key, Number, Order, Position, Result, Value};

/// The records of a view that meet a [`Filter`], each once. Made by [`ReadView::select`].
///
/// It reads nothing until it is asked, and then as little as it can: the first page of an order seldom
/// needs all the ids. If it does have to find them all, it keeps them for the next question.
///
/// Every index that is passed to it must be declared and of the filter's table, and a [`Position`] must be
/// from an index of the same types. Anything else is [`InvalidInput`](ErrorKind::InvalidInput).
#[must_use = "a selection reads nothing until it is asked"]
pub struct Selection<'a, H: Host, P, R> {
    view: &'a ReadView<H>,
    table: Table<H, P, R>,
    query: Query,
}

/// A table as one view has it.
struct Stored<'a, H: Host, P, R> {
    view: &'a ReadView<H>,
    table: Table<H, P, R>,
}

impl<H: Host> ReadView<H> {
    /// The records that meet `filter`. This only looks up its keys.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](ErrorKind::InvalidInput) if its indexes are of two tables, or one is not declared.
    /// [`TooLarge`](ErrorKind::TooLarge) if it is over the [limit](Filter).
    pub fn select<P: Key, R: 'static>(
        &self,
        filter: &Filter<H, P, R>,
    ) -> Result<Selection<'_, H, P, R>> {
        let table = filter.table.clone();
        let has_records = !self.host().is_remote();
        let query = Query::new(&filter.expr, |index| self.source(index, &table), has_records)?;
        Ok(Selection { view: self, table, query })
    }

    fn source<P: Key, R: 'static>(
        &self,
        index: &Arc<Definition>,
        table: &Table<H, P, R>,
    ) -> Result<Source> {
        index.check_filtered(table)?;
        let view = self.indexes.of(index, &self.snapshot)?;
        Ok(Source { view, function: Some(index.clone()) })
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
    /// counts of entries, and the number of ids after it.
    pub fn plan(&self) -> Result<String> {
        self.answers().plan()
    }

    /// Takes one way of answering wherever it can. This is for the crate's own tests.
    #[cfg(feature = "_test_hooks")]
    #[doc(hidden)]
    pub fn forcing(self, way: &str) -> Result<Self> {
        Ok(Self { query: self.query.forcing(way)?, ..self })
    }

    fn answers(&self) -> Answers<P, Stored<'a, H, P, R>> {
        Answers::new(self.query.clone(), Stored { view: self.view, table: self.table.clone() })
    }

    fn source<K, V>(&self, index: &Index<H, P, R, K, V>) -> Result<Source> {
        self.view.source(&index.definition, &self.table)
    }
}

impl<H: Host, P: Key, R: 'static> RecordReader for Stored<'_, H, P, R> {
    fn is_at_hand(&self) -> bool {
        !self.view.host().is_remote()
    }

    fn visit(&self, id: Part<'_>, visit: &mut dyn FnMut(&dyn Any) -> Result<()>) -> Result<bool> {
        visit_read(id, |id| self.view.get(&self.table, id), visit)
    }
}

fn id_of<K, P, V>(entry: &Entry<K, P, V>) -> &P {
    &entry.id
}

/// [`RecordReader::visit`], given the way to `read` a record.
pub(super) fn visit_read<P: Key, R: 'static>(
    id: Part<'_>,
    read: impl FnOnce(&P) -> Result<Option<R>>,
    visit: &mut dyn FnMut(&dyn Any) -> Result<()>,
) -> Result<bool> {
    match decode(id).as_ref().map_or(Ok(None), read) {
        Ok(Some(record)) => Ok(visit(&record).is_ok()),
        Err(error) if error.kind() == ErrorKind::Host => Err(error),
        Ok(None) | Err(_) => Ok(false),
    }
}

impl<H: Host, P, R> fmt::Debug for Selection<'_, H, P, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Selection").field("table", &self.table).finish_non_exhaustive()
    }
}
