//! The algebra of sets of ids, for snapshots on their own.

use std::fmt;
use std::marker::PhantomData;
use std::sync::{Arc, OnceLock};

use super::answers::Answers;
use super::{Entry, Found, Groups, Number, Order, Position, Snapshot, Types};
use crate::error::Result;
use crate::key::{Key, Lookup, Value};
use crate::query::{Expr, Operator, Query, Source, Term, set_operators};
use crate::segment::Side;

/// A set of ids, drawn from snapshots and combined with `&`, `|` and `-`.
///
/// It reads nothing until it is asked, then as little as it can, and keeps the ids if it had to find
/// them all. It owns its snapshots, and is cheap to clone. Nothing checks that they are of the same
/// records or moment. A set that is joined from more than 4,194,304 selections, counting a part each time
/// that it is used, answers with [`TooLarge`](crate::ErrorKind::TooLarge).
///
/// ```
/// use fusion_index::{FusionIndex, Options, SecondaryIndex};
///
/// let colours = FusionIndex::<String, u64>::in_memory(Options::default())?;
/// let sizes = FusionIndex::<u8, u64>::in_memory(Options::default())?;
/// for (id, colour, size) in [(1, "red", 44), (2, "red", 38), (3, "blue", 41), (4, "red", 41)] {
///     colours.insert(colour.to_owned(), id, ())?;
///     sizes.insert(size, id, ())?;
/// }
/// let (colours, sizes) = (colours.snapshot(), sizes.snapshot());
///
/// let large_and_red = colours.with_key("red")?.select() & sizes.slice(40..)?.select();
/// assert_eq!(large_and_red.ids()?.collect::<Result<Vec<_>, _>>()?, [1, 4]);
/// let smallest = large_and_red.ordered_by(&sizes)?.next().transpose()?;
/// assert_eq!(smallest.map(|entry| entry.id), Some(4));
/// # Ok::<(), fusion_index::Error>(())
/// ```
#[must_use = "a set reads nothing until it is asked"]
pub struct IdSet<P> {
    expr: Expr<Source>,
    query: OnceLock<Query>,
    types: Types<(), P, ()>,
}

impl<K: Key, P: Key, V: Value> Snapshot<K, P, V> {
    /// The ids of all entries. Narrow the snapshot first, with [`with_key`](Self::with_key),
    /// [`with_prefix`](Self::with_prefix) or [`slice`](Self::slice).
    pub fn select(&self) -> IdSet<P> {
        self.select_term(Term::all())
    }

    /// The ids of the entries that have one of `keys`.
    pub fn select_any_of(&self, keys: impl IntoIterator<Item: Lookup<K>>) -> IdSet<P> {
        self.select_term(Term::any_of(keys))
    }

    /// The ids of the entries whose value is less than `bound`.
    pub fn select_below(&self, bound: V) -> IdSet<P> {
        self.select_term(Term::all().beyond(Side::Min, &bound))
    }

    /// The ids of the entries whose value is greater than `bound`.
    pub fn select_above(&self, bound: V) -> IdSet<P> {
        self.select_term(Term::all().beyond(Side::Max, &bound))
    }

    fn select_term(&self, term: Term) -> IdSet<P> {
        IdSet::new(Expr::Term(self.source(), Arc::new(term)))
    }

    pub(super) fn source(&self) -> Source {
        Source { view: self.view.clone(), declaration: None }
    }
}

impl<P> IdSet<P> {
    pub(crate) fn new(expr: Expr<Source>) -> Self {
        Self { expr, query: OnceLock::new(), types: PhantomData }
    }

    fn join(&self, operator: Operator, other: &Self) -> Self {
        Self::new(Expr::join(operator, self.expr.clone(), other.expr.clone()))
    }
}

set_operators!([P] IdSet<P>);

impl<P: Key> IdSet<P> {
    /// How many ids there are.
    pub fn count(&self) -> Result<u64> {
        self.answers()?.count()
    }

    /// The ids, ascending.
    pub fn ids(&self) -> Result<impl DoubleEndedIterator<Item = Result<P>> + use<P>> {
        self.answers()?.ids(Ok)
    }

    /// The entries that these ids have in `index`, in key order from either end.
    pub fn ordered_by<K: Key, V: Value>(
        &self,
        index: &Snapshot<K, P, V>,
    ) -> Result<impl DoubleEndedIterator<Item = Result<Entry<K, P, V>>> + use<P, K, V>> {
        Ok(self.answers()?.ordered_by(index.source()))
    }

    /// The same entries in any order, as [`Snapshot::in_order`] gives them.
    pub fn in_order<K: Key, V: Value>(
        &self,
        index: &Snapshot<K, P, V>,
        order: Order,
        after: Option<&Position>,
    ) -> Result<impl Iterator<Item = Result<Entry<K, P, V>>> + use<P, K, V>> {
        self.answers()?.in_order(index.source(), order, after)
    }

    /// The same entries by key, without empty groups.
    pub fn groups<K: Key, V: Value>(&self, index: &Snapshot<K, P, V>) -> Result<Groups<K, V>> {
        self.answers()?.groups(&index.source())
    }

    /// The one of those entries with the least value; the first of them on a tie.
    pub fn min_value<K: Key, V: Value>(&self, index: &Snapshot<K, P, V>) -> Found<K, P, V> {
        self.in_order(index, Order::Smallest, None)?.next().transpose()
    }

    /// The one of those entries with the greatest value; the first of them on a tie.
    pub fn max_value<K: Key, V: Value>(&self, index: &Snapshot<K, P, V>) -> Found<K, P, V> {
        self.in_order(index, Order::Largest, None)?.next().transpose()
    }

    /// The sum of the values of those entries.
    pub fn sum<K: Key, V: Number>(&self, index: &Snapshot<K, P, V>) -> Result<V::Sum> {
        self.answers()?.sum::<V>(&index.source())
    }

    /// Finds the ids and tells how, for a person to read: a line for each step, with its indexes, their
    /// counts of entries, and the number of ids after it. Snapshots are numbered in the order of
    /// the expression. The last lines tell how orders and totals have been found so far.
    pub fn plan(&self) -> Result<String> {
        self.answers()?.plan()
    }

    /// Takes one way of answering wherever it can. This is for the crate's own tests.
    #[cfg(feature = "_test_hooks")]
    #[doc(hidden)]
    pub fn forcing(&self, way: &str) -> Result<Self> {
        Ok(Self { query: self.bind()?.forcing(way)?.into(), ..self.clone() })
    }

    fn answers(&self) -> Result<Answers<P>> {
        let query = self.query.get().cloned().map_or_else(|| self.bind(), Ok)?;
        Ok(Answers::new(self.query.get_or_init(|| query).clone()))
    }

    fn bind(&self) -> Result<Query> {
        Query::new(&self.expr, |source| Ok(source.clone()))
    }
}

impl<P> Clone for IdSet<P> {
    fn clone(&self) -> Self {
        Self { expr: self.expr.clone(), query: self.query.clone(), types: PhantomData }
    }
}

impl<P> fmt::Debug for IdSet<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IdSet").finish_non_exhaustive()
    }
}
