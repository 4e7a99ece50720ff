//! A filter without its types, and testing one record against it.

use std::any::Any;
use std::sync::Arc;

use super::{Definition, Extracted, RawTable};
use crate::index::View;
use crate::key::{Encoded, Part};
use crate::query::{Expr, Keys, Operator, Source, Term};
use crate::{Error, ErrorKind, Result};

pub(crate) type Condition = Expr<Subject>;

/// What a term is about.
#[derive(Clone)]
pub(crate) enum Subject {
    Index(Arc<Definition>),
    /// Which records there are. Its term is [`Keys::Everything`] or [`Keys::OfIds`].
    Table(Arc<dyn RawTable>),
}

impl Subject {
    /// Refuses one of another table than a filter's.
    pub(crate) fn check(&self, table: &dyn RawTable) -> Result<()> {
        match self {
            Self::Index(index) => index.check_filtered(table),
            Self::Table(own) if own.name() == table.name() => Ok(()),
            Self::Table(own) => Err(of_another_table("a part of the filter", &**own, table)),
        }
    }
}

impl Condition {
    pub(crate) fn everything(table: Arc<dyn RawTable>) -> Self {
        Self::Term(Subject::Table(table), Arc::new(Term { keys: Keys::Everything, values: None }))
    }

    /// [`join`](Self::join) for conditions on one table. `a & !b` is `a - b`, which need not find all records.
    pub(crate) fn simplified(operator: Operator, left: Self, right: Self) -> Self {
        match (operator, left.negated(), right.negated()) {
            (Operator::And, ..) if left.is_everything() => right,
            (Operator::And, ..) if right.is_everything() => left,
            (Operator::And, _, Some(dropped)) => Self::join(Operator::Minus, left, dropped),
            (Operator::And, Some(dropped), _) => Self::join(Operator::Minus, right, dropped),
            _ => Self::join(operator, left, right),
        }
    }

    fn is_everything(&self) -> bool {
        matches!(self, Self::Term(_, term) if matches!(term.keys, Keys::Everything))
    }

    /// What it is the complement of, if it was written as one.
    fn negated(&self) -> Option<Self> {
        let (operator, [left, right]) = self.parts()?;
        (operator == Operator::Minus && left.is_everything()).then(|| right.clone())
    }

    /// Whether a record meets it, given a way to tell that of each term.
    pub(crate) fn evaluate(
        &self,
        mut meets: impl FnMut(&Subject, &Term) -> Result<bool>,
    ) -> Result<bool> {
        let join = |_: &mut (), operator, left: bool, right: bool| match operator {
            Operator::And => left && right,
            Operator::Or => left || right,
            Operator::Minus => left && !right,
        };
        self.fold(&mut (), |_, subject, term| meets(subject, term), join)
    }

    /// Whether a `record` of `table` meets it. The function of each index runs once.
    pub(crate) fn is_met_by(
        &self,
        table: &dyn RawTable,
        id: Part<'_>,
        record: &dyn Any,
    ) -> Result<bool> {
        let mut known: Vec<(*const Definition, Extracted)> = Vec::new();
        self.evaluate(|subject, term| {
            subject.check(table)?;
            let Subject::Index(index) = subject else { return Ok(term.is_met_by(id, &[])) };
            let place = known
                .iter()
                .position(|(other, _)| *other == Arc::as_ptr(index))
                .unwrap_or(known.len());
            if place == known.len() {
                known.push((Arc::as_ptr(index), Extracted::new()));
                index.extract(record, &mut known[place].1)?;
            }
            Ok(term.is_met_by(id, &known[place].1))
        })
    }
}

impl Term {
    /// Whether the record with this `id` meets it, given its `entries` in the term's index.
    pub(crate) fn is_met_by(&self, id: Part<'_>, entries: &[(Encoded, u64)]) -> bool {
        let has = |all: &[Encoded], one: Part<'_>| {
            all.binary_search_by(|other| other.part().cmp(&one)).is_ok()
        };
        let passing = entries
            .iter()
            .filter(|(_, value)| self.values.is_none_or(|bound| bound.passes(*value)));
        let mut keys = passing.map(|(key, _)| key.part());
        match &self.keys {
            Keys::Listed(wanted) => keys.any(|key| has(wanted, key)),
            Keys::Between([start, end]) => {
                keys.any(|key| start.precedes(key) && !end.precedes(key))
            }
            Keys::Everything => true,
            Keys::OfIds(ids) => has(ids, id),
        }
    }
}

impl Definition {
    pub(crate) fn condition(self: &Arc<Self>, term: Term) -> Condition {
        Expr::Term(Subject::Index(Arc::clone(self)), Arc::new(term))
    }

    /// The index with these contents, for a query.
    pub(crate) fn source(&self, view: View) -> Source {
        Source { view, declaration: Some(Arc::clone(&self.declaration)) }
    }

    /// Refuses an index of another table than a filter's.
    pub(crate) fn check_filtered(&self, table: &dyn RawTable) -> Result<()> {
        match self.covers(table)? {
            true => Ok(()),
            false => {
                Err(of_another_table(&format!("index \"{}\"", self.name), &*self.table, table))
            }
        }
    }
}

fn of_another_table(what: &str, own: &dyn RawTable, filtered: &dyn RawTable) -> Error {
    let (own, filtered) = (own.name(), filtered.name());
    let message =
        format!("{what} is of table \"{own}\", but the filter is of table \"{filtered}\"");
    Error::new(ErrorKind::InvalidInput, message)
}
