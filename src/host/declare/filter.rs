//! Conditions on the records of a table, stated through its indexes.

use std::fmt;
use std::ops::Not;
use std::sync::Arc;

use super::{Condition, Index, Subject, Table};
use crate::host::adapter::Host;
use crate::index::Edge;
use crate::key::lookup;
use crate::query::{Expr, Keys, Operator, Term, set_operators};
use crate::segment::Side;
use crate::{Key, KeyRange, Lookup, Prefix, Result, Value};

/// A condition on the records of one table, for [`ReadView::select`](crate::host::ReadView::select).
///
/// Each [`Index`] makes simple ones, such as [`is`](Index::is) and [`within`](Index::within), which a
/// record meets if any of its entries does. Join them with `&`, `|` and `-`, as for sets. `!` gives every
/// other record of the table. Note that `!` binds the tightest, then `-`, and then `&`.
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
    pub(crate) expr: Condition,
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

    /// The records that have any entry here. [`Table::all`] has the others too.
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
        Filter { table: self.table.clone(), expr: self.definition.condition(term) }
    }
}

impl<H: Host, P: Key, R: 'static> Table<H, P, R> {
    /// Every record, also those that have no entry in any index. The table must have a declared index.
    ///
    /// This, [`with_ids`](Self::with_ids) and `!` go by an index that has one key for each record, as one from
    /// [`index`](Self::index) has. Without such an index, each query scans the table.
    pub fn all(&self) -> Filter<H, P, R> {
        Filter { table: self.clone(), expr: Condition::everything(self.0.clone()) }
    }

    /// The records with these ids, which may be owned or borrowed. An id without a record is ignored.
    pub fn with_ids(&self, ids: impl IntoIterator<Item: Lookup<P>>) -> Filter<H, P, R> {
        let term = Term::listing(ids.into_iter().map(|id| lookup(&id)).collect(), Keys::OfIds);
        Filter {
            table: self.clone(),
            expr: Expr::Term(Subject::Table(self.0.clone()), Arc::new(term)),
        }
    }
}

impl<H: Host, P: Key, R: 'static> Filter<H, P, R> {
    /// Whether a record would meet it, if it were stored under `id`. No store is asked.
    ///
    /// # Errors
    ///
    /// Those for which a put would refuse the record, apart from its size, and
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the filter's indexes are of two tables.
    pub fn matches(&self, id: &P, record: &R) -> Result<bool> {
        let (table, mut bytes) = (&*self.table.0, Vec::new());
        table.encode_bound(id, &mut bytes)?;
        let id = lookup::<P, P>(&table.decode_id(&bytes)?);
        self.expr.is_met_by(table, id.part(), &table.round_trip(record, &mut bytes, |_| Ok(()))?)
    }
}

impl<H: Host, P, R> Filter<H, P, R> {
    fn join(&self, operator: Operator, other: &Self) -> Self {
        let (left, right) = (self.expr.clone(), other.expr.clone());
        let expr = match self.table.0.name == other.table.0.name {
            true => Condition::simplified(operator, left, right),
            // It is refused when it is used, so nothing of it may be lost.
            false => Expr::join(operator, left, right),
        };
        Self { table: self.table.clone(), expr }
    }
}

set_operators!([H: Host, P, R] Filter<H, P, R>);

impl<H: Host, P: Key, R: 'static> Not for &Filter<H, P, R> {
    type Output = Filter<H, P, R>;

    fn not(self) -> Filter<H, P, R> {
        self.table.all() - self
    }
}

impl<H: Host, P: Key, R: 'static> Not for Filter<H, P, R> {
    type Output = Self;

    fn not(self) -> Self {
        !&self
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
