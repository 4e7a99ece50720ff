//! Conditions on the records of a table, stated through its indexes.

use std::fmt;
use std::sync::Arc;

use super::{Definition, Index, Table};
use crate::host::adapter::Host;
use crate::index::{Edge, View};
use crate::query::{Expr, Operator, Source, Term, set_operators};
use crate::segment::Side;
use crate::{Error, ErrorKind, Key, KeyRange, Lookup, Prefix, Result, Value};

/// A condition on the records of one table, for [`ReadView::select`](crate::host::ReadView::select).
///
/// Each [`Index`] makes simple ones, such as [`is`](Index::is) and [`within`](Index::within), which a
/// record meets if any of its entries does. Join them with `&`, `|` and `-`, as for sets. Note that
/// `-` binds the tightest, and then `&`.
///
/// A filter reads nothing itself, so one serves any number of views. Joining and cloning take constant
/// time. Indexes of two tables do not join if their types differ, and are otherwise refused when the
/// filter is used. So is a filter of more than 4,194,304 simple ones, counting a part each time that it
/// is used; a list of keys counts once.
///
/// ```compile_fail,E0277
/// use fusion_index::host::{Host, Index};
///
/// fn mix<H: Host>(users: Index<H, u64, String, u8>, orders: Index<H, u64, Vec<u8>, u8>) {
///     let _ = users.is(1) & orders.is(1);
/// }
/// ```
#[must_use = "a filter does nothing until it is selected"]
pub struct Filter<H: Host, P, R> {
    /// That of its first index.
    pub(crate) table: Table<H, P, R>,
    pub(crate) expr: Expr<Arc<Definition>>,
}

impl<H: Host, P: Key, R, K: Key, V: Value> Index<H, P, R, K, V> {
    /// The records that have `key`, which may be owned or borrowed.
    #[doc(alias("with_key", "find", "eq"))]
    pub fn is(&self, key: impl Lookup<K>) -> Filter<H, P, R> {
        self.any_of([key])
    }

    /// The records that have one of `keys`.
    pub fn any_of(&self, keys: impl IntoIterator<Item: Lookup<K>>) -> Filter<H, P, R> {
        self.filter(Term::any_of(keys))
    }

    /// The records that have a key in `range`. For a `RangeBounds` of unknown type, pass
    /// `(range.start_bound(), range.end_bound())`.
    #[doc(alias("slice", "range", "between"))]
    pub fn within(&self, range: impl KeyRange<K>) -> Filter<H, P, R> {
        self.filter(Term::between(Edge::of_range(&range)))
    }

    /// The records that have a key with this start, as in
    /// [`Snapshot::with_prefix`](crate::Snapshot::with_prefix). It may be owned or borrowed.
    #[doc(alias("with_prefix"))]
    pub fn starts_with(&self, prefix: impl Prefix<K>) -> Filter<H, P, R> {
        self.filter(Term::between(Edge::of_prefix(&prefix)))
    }

    /// The records that have any entry here. Subtract a filter from this to negate it.
    pub fn all(&self) -> Filter<H, P, R> {
        self.filter(Term::all())
    }

    /// The records that have an entry in `range` whose value is less than `bound`. Other entries cost
    /// next to nothing.
    pub fn below(&self, range: impl KeyRange<K>, bound: V) -> Filter<H, P, R> {
        self.filter(Term::between(Edge::of_range(&range)).beyond(Side::Min, &bound))
    }

    /// The records that have an entry in `range` whose value is greater than `bound`.
    pub fn above(&self, range: impl KeyRange<K>, bound: V) -> Filter<H, P, R> {
        self.filter(Term::between(Edge::of_range(&range)).beyond(Side::Max, &bound))
    }

    fn filter(&self, term: Term) -> Filter<H, P, R> {
        let expr = Expr::Term(Arc::clone(&self.definition), Arc::new(term));
        Filter { table: self.table.clone(), expr }
    }
}

impl<H: Host, P, R> Filter<H, P, R> {
    fn join(&self, operator: Operator, other: &Self) -> Self {
        let expr = Expr::join(operator, self.expr.clone(), other.expr.clone());
        Self { table: self.table.clone(), expr }
    }
}

set_operators!([H: Host, P, R] Filter<H, P, R>);

impl Definition {
    /// The index with these contents, for a query.
    pub(crate) fn source(&self, view: View) -> Source {
        Source { view, declaration: Some(Arc::clone(&self.declaration)) }
    }

    /// Refuses an index of another table than a filter's.
    pub(crate) fn check_filtered<H: Host, P: Key, R: 'static>(
        &self,
        table: &Table<H, P, R>,
    ) -> Result<()> {
        if self.covers(&*table.0)? {
            return Ok(());
        }
        let (index, own, table) = (&self.name, self.table.name(), table.name());
        let message = format!(
            "index \"{index}\" is of table \"{own}\", but the filter is of table \"{table}\""
        );
        Err(Error::new(ErrorKind::InvalidInput, message))
    }
}

impl<H: Host, P, R> Clone for Filter<H, P, R> {
    fn clone(&self) -> Self {
        Self { table: self.table.clone(), expr: self.expr.clone() }
    }
}

impl<H: Host, P, R> fmt::Debug for Filter<H, P, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Filter").field("table", &self.table).finish_non_exhaustive()
    }
}
