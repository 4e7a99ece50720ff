//! Sets of ids, their algebra, and the entries of an index that belong to one. All is untyped, and no
//! record is ever read.
//!
//! An [`Expr`] says what is wanted. Bound to views it is a [`Query`], which knows how many entries
//! each of its terms has. The solver makes its set, and the [`planner`] chooses the way of each step from
//! those counts. [`ByKey`], [`ByValue`] and [`Grouping`] then read any index through the set, and the first
//! two make do without it while that is cheaper.

// What is asked.
mod expr;
mod source;

// Sets, and how they are read from runs.
mod domain;
mod set;
mod span;

// From a question to its set.
mod located;
mod plan;
mod planner;
mod solve;
mod tree;

mod prepared;

// An index, through a set.
mod by_key;
mod by_value;
mod float_sum;
mod found;
mod grouping;
mod matcher;
mod picks;
mod totals;

// Records, by the keys that they have in several indexes.
#[cfg(feature = "host")]
pub(crate) mod paging;

pub(crate) use by_key::ByKey;
pub(crate) use by_value::ByValue;
pub(crate) use expr::{Expr, Keys, Operator, Term, set_operators};
pub(crate) use found::Hit;
pub(crate) use grouping::{Grouping, Taken};
pub(crate) use prepared::Query;
#[cfg(feature = "host")]
pub(crate) use source::Arity;
pub(crate) use source::{Declaration, Source};
pub(crate) use totals::{Addend, Totals};
