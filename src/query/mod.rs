//! Sets of ids, their algebra, and the entries of an index that belong to one. All is untyped.
//!
//! An [`Expr`] says what is wanted. Bound to views it is a [`Query`], which knows how many entries
//! each of its terms has. The solver weighs those counts to choose a way for each step, and makes the
//! set. [`ByKey`], [`ByValue`] and [`Grouping`] then read any index through it, and the first two make
//! do without the set while that is cheaper.

// What is asked.
mod expr;
pub(crate) mod source;

// Sets, and how they are read from runs.
mod set;
mod span;

// From a question to its set.
mod costs;
mod plan;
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
mod totals;

pub(crate) use by_key::ByKey;
pub(crate) use by_value::ByValue;
pub(crate) use expr::{Expr, Keys, Operator, Term, set_operators};
pub(crate) use found::Hit;
pub(crate) use grouping::{Grouping, Ids, Taken, Values};
pub(crate) use prepared::Query;
pub(crate) use source::{NoRecords, RecordReader, Source};
pub(crate) use totals::{Addend, Totals};
