//! A filter that is bound to its indexes, and remembers its set once that has been made.

use std::sync::{Arc, OnceLock};

use super::costs::Costs;
use super::set::Set;
use super::solve::Solver;
use super::span::Span;
use super::tree::{Kind, Tree};
use super::{Expr, RecordReader, Source, plan};
use crate::error::{Error, Result};
use crate::key::Part;

/// Clones share the set.
#[derive(Clone)]
pub(crate) struct Query {
    shared: Arc<Shared>,
    pub(super) costs: &'static Costs,
}

struct Shared {
    tree: Tree,
    set: OnceLock<Arc<Set>>,
}

impl Query {
    /// Looks up each term in the index that `source` gives for it. No entry is read yet.
    pub(crate) fn new<I>(
        expr: &Expr<I>,
        source: impl FnMut(&I) -> Result<Source>,
        has_records: bool,
    ) -> Result<Self> {
        let tree = Tree::new(expr, source, has_records)?;
        Ok(Self {
            shared: Arc::new(Shared { tree, set: OnceLock::new() }),
            costs: &Costs::MEASURED,
        })
    }

    /// Takes the way with this name wherever it can, for tests.
    #[cfg(feature = "_test_hooks")]
    pub(crate) fn forcing(self, way: &str) -> Result<Self> {
        let unknown =
            || Error::new(crate::ErrorKind::InvalidInput, format!("no way is named {way:?}"));
        Ok(Self { costs: Costs::forcing(way).ok_or_else(unknown)?, ..self })
    }

    pub(crate) fn set(&self, records: &dyn RecordReader) -> Result<Arc<Set>> {
        if let Some(set) = self.shared.set.get() {
            return Ok(Arc::clone(set));
        }
        let set = self.solver(records).solve(self.tree().root())?;
        Ok(Arc::clone(self.shared.set.get_or_init(|| Arc::new(set))))
    }

    pub(crate) fn count(&self, records: &dyn RecordReader) -> Result<u64> {
        let root = &self.tree().nodes[self.tree().root()];
        match &root.kind {
            // No id is there twice, so the entries need only be counted.
            Kind::Term(located)
                if located.term.values.is_none()
                    && (located.has_one_key || located.source.gives_one_key()) =>
            {
                Ok(root.size)
            }
            _ => Ok(self.set(records)?.len() as u64),
        }
    }

    /// Makes the set anew, and tells how.
    pub(crate) fn plan(&self, records: &dyn RecordReader) -> Result<String> {
        let mut solver = self.solver(records);
        solver.steps = Some(Vec::new());
        solver.solve(self.tree().root())?;
        Ok(plan::describe(self.tree(), &solver.steps.unwrap_or_default()))
    }

    /// The error for an id of its set that does not decode.
    #[cold]
    pub(crate) fn undecodable(&self, id: Part<'_>) -> Error {
        let terms = self.tree().nodes.iter().filter_map(|node| match &node.kind {
            Kind::Term(located) => Some(located),
            _ => None,
        });
        Span::undecodable(terms.flat_map(|located| located.spans()), |other, _| other == id)
    }

    pub(super) fn is_solved(&self) -> bool {
        self.shared.set.get().is_some()
    }

    pub(super) fn tree(&self) -> &Tree {
        &self.shared.tree
    }

    pub(super) fn solver<'a>(&'a self, records: &'a dyn RecordReader) -> Solver<'a> {
        Solver::new(self.tree(), self.costs, records)
    }
}
