//! The records that meet a filter.

use std::fmt;
use std::sync::Arc;

use super::hits::{Hits, Reader};
use super::look_ahead::from_either_end;
use super::page::Start;
use super::{Page, PageToken, ReadView};
use crate::api::answers::Answers;
use crate::api::steps::Steps;
use crate::host::adapter::Host;
use crate::host::declare::{Definition, Filter, Index, Sort, Table};
use crate::host::step::{Committed, Sources};
use crate::index::{Edge, View};
use crate::key::lookup;
use crate::query::Source;
use crate::{Entry, Groups, Key, Lookup, Number, Order, Position, Prefix, Result, Value};

/// The records of a view that meet a [`Filter`], each once. Made by [`ReadView::select`].
///
/// It reads nothing until it is asked, and then as little as it can: the first page of an order seldom
/// needs all the ids. If it does have to find them all, it keeps them for the next question.
///
/// Every index that is passed to it must be declared and of the filter's table, and a [`Position`] must be
/// from an index of the same types. Anything else is [`InvalidInput`](crate::ErrorKind::InvalidInput).
#[must_use = "a selection reads nothing until it is asked"]
pub struct Selection<'a, H: Host, P, R>(Hits<H, P, R, &'a ReadView<H>>);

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
        let mut sources = Committed { views: &self.indexes, snapshot: &self.snapshot };
        Ok(Selection(Hits::new(
            self,
            &filter.table,
            sources.query(&*filter.table.0, &filter.expr)?,
        )))
    }
}

impl<H: Host> Reader<H> for &ReadView<H> {
    fn view_of(&self, index: &Arc<Definition>) -> Result<View> {
        self.indexes.of(index, &self.snapshot)
    }

    fn records_of<P: Key, R: 'static>(
        &self,
        table: &Table<H, P, R>,
        ids: Vec<P>,
    ) -> Result<Vec<(P, R)>> {
        let whole = |(id, record): (P, Option<R>)| match record {
            Some(record) => Ok((id, record)),
            None => Err(table.0.dangling(&id)),
        };
        self.get_many(table, ids).map(|found| whole(found?)).collect()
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
        let (view, table, mut key) = (self.0.reader, self.0.table.clone(), Vec::new());
        let mut take = view.looking_ahead(&table, |id| id, from_either_end(self.ids()?));
        Ok(Steps::new(move |skipped, forward| {
            let Some(id) = take(skipped, forward)? else { return Ok(None) };
            let record = view.get_expected(&table, &id, &mut key)?;
            record.ok_or_else(|| table.0.dangling(&id)).map(|record| Some((id, record)))
        }))
    }

    /// The first `size` records in the order of `sort`.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if `size` is 0.
    pub fn page(&self, sort: &Sort<H, P, R>, size: usize) -> Result<Page<P, R>> {
        self.page_at(sort, size, 0)
    }

    /// The page after that whose [`next`](Page::next) is `token`, or before that whose
    /// [`previous`](Page::previous) it is. It costs about what the first page does.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) for a token from another sort.
    pub fn page_from(
        &self,
        sort: &Sort<H, P, R>,
        size: usize,
        token: &PageToken,
    ) -> Result<Page<P, R>> {
        self.0.page(&sort.keys, size, Start::Token(token))
    }

    /// The page after the first `skip` records. Those are not read, but passing them takes time.
    #[doc(alias("offset"))]
    pub fn page_at(&self, sort: &Sort<H, P, R>, size: usize, skip: u64) -> Result<Page<P, R>> {
        self.0.page(&sort.keys, size, Start::Offset(skip))
    }

    /// The `limit` keys of `index` that the most of these records have, each with their number. The most
    /// common comes first, and ties go by key.
    pub fn facets<K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
        limit: usize,
    ) -> Result<Vec<(K, u64)>> {
        self.0.facets(&index.definition, limit)
    }

    /// How many of these records have a key below the first of `bounds`, how many one from there to below
    /// the next, and so on, up to those with a key from the last on. A record counts once in each.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) unless the bounds ascend.
    #[doc(alias("histogram"))]
    pub fn buckets<K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
        bounds: impl IntoIterator<Item: Lookup<K>>,
    ) -> Result<Vec<u64>> {
        self.0.buckets(&index.definition, bounds.into_iter().map(|bound| lookup(&bound)).collect())
    }

    /// The same records, of whose entries in `index` only those with this start are seen, as in
    /// [`Index::starts_with`]. That holds for each call that is given the index. A [`Sort`] has
    /// [its own way](Index::descending_under).
    pub fn confined<K: Key, V: Value>(
        mut self,
        index: &Index<H, P, R, K, V>,
        prefix: impl Prefix<K>,
    ) -> Self {
        self.0.confined.push((Arc::clone(&index.definition), Edge::of_prefix(&prefix)));
        self
    }

    /// The entries that these records have in `index`, in key order from either end. A record comes as
    /// often as it has entries there, also by those that the filter did not ask for, unless the index is
    /// [confined](Self::confined). [`ReadView::fetch`] joins them to the records.
    ///
    /// [`in_order`](Self::in_order) gives the same orders and two more, and can go on from a page.
    pub fn ordered_by<K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
    ) -> Result<impl DoubleEndedIterator<Item = Result<Entry<K, P, V>>> + use<'a, H, P, R, K, V>>
    {
        let step = from_either_end(self.answers().ordered_by(self.source(index)?));
        Ok(Steps::new(self.0.reader.looking_ahead(&self.0.table, id_of, step)))
    }

    /// The same entries by key or by value, either way, from the start or from just `after` the
    /// [`Position`] of the last entry of a page.
    #[doc(alias("ordered_by"))]
    pub fn in_order<K: Key, V: Value>(
        &self,
        index: &Index<H, P, R, K, V>,
        order: Order,
        after: Option<&Position>,
    ) -> Result<impl Iterator<Item = Result<Entry<K, P, V>>> + use<'a, H, P, R, K, V>> {
        let mut entries = self.answers().in_order(self.source(index)?, order, after)?;
        let step = move |skipped, _| entries.nth(skipped);
        Ok(Steps::new(self.0.reader.looking_ahead(&self.0.table, id_of, step)))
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

    /// The sum of the values of those entries: all that these records have in `index`, unless it is
    /// [confined](Self::confined).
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
        Ok(Self(Hits { query: self.0.query.forcing(way)?, ..self.0 }))
    }

    pub(super) fn answers(&self) -> Answers<P> {
        self.0.answers()
    }

    fn source<K, V>(&self, index: &Index<H, P, R, K, V>) -> Result<Source> {
        self.0.source(&index.definition)
    }
}

fn id_of<K, P, V>(entry: &Entry<K, P, V>) -> &P {
    &entry.id
}

impl<H: Host, P, R> fmt::Debug for Selection<'_, H, P, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Selection").field("table", &self.0.table).finish_non_exhaustive()
    }
}
