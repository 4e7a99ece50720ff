//! A filter that is bound to its indexes, and remembers its set once that has been made.

use std::panic::RefUnwindSafe;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::plan::{self, Reading};
use super::planner::{Planner, Ways};
use super::set::Set;
use super::solve::Solver;
use super::span::Span;
use super::tree::{Kind, Node, Tree};
use super::{Expr, Source};
use crate::error::{Error, Result};
use crate::index::get_or_try;
use crate::key::Part;

/// Clones share the set.
#[derive(Clone)]
pub(crate) struct Query {
    shared: Arc<Shared>,
    pub(super) planner: &'static Planner,
}

struct Shared {
    tree: Tree,
    set: OnceLock<Arc<Set>>,
    /// The same as the records' own ids, if it is of numbers.
    ids: OnceLock<Arc<Set>>,
    /// One for each verb and index, for the plan.
    readings: Arc<Mutex<Vec<Reading>>>,
}

// Any list of readings is a valid one.
impl RefUnwindSafe for Shared {}

impl Query {
    /// Looks up each term in the index that `source` gives for it. No entry is read yet.
    pub(crate) fn new<I>(expr: &Expr<I>, source: impl FnMut(&I) -> Result<Source>) -> Result<Self> {
        Ok(Self::of(Tree::new(expr, source)?, &Planner::MEASURED, Arc::default()))
    }

    fn of(tree: Tree, planner: &'static Planner, readings: Arc<Mutex<Vec<Reading>>>) -> Self {
        let shared = Shared { tree, set: OnceLock::new(), ids: OnceLock::new(), readings };
        Self { shared: Arc::new(shared), planner }
    }

    /// Those of its records that meet a `term` of `index`, or those that do not. How indexes are read
    /// through them shows in the plan of this query.
    #[cfg(feature = "host")]
    pub(super) fn and(&self, index: &Source, term: super::Term, keep: bool) -> Result<Self> {
        let tree = self.tree().and(index, term, keep)?;
        let query = Self::of(tree, self.planner, Arc::clone(&self.shared.readings));
        // With this set at hand, the new one takes only one step.
        if let Some(set) =
            self.shared.set.get().filter(|_| self.tree().domain == query.tree().domain)
        {
            let clause = super::tree::Clause { node: self.tree().nodes.len(), keep };
            let narrowed = query.solver().narrow(Set::clone(set), &[clause])?;
            query.shared.set.get_or_init(|| Arc::new(narrowed));
        }
        Ok(query)
    }

    /// About how many records it has at most. If this is 0, it has none.
    pub(crate) fn size(&self) -> u64 {
        self.root().size
    }

    /// Takes the way with this name wherever it can, for tests.
    #[cfg(feature = "_test_hooks")]
    pub(crate) fn forcing(self, way: &str) -> Result<Self> {
        let unknown =
            || Error::new(crate::ErrorKind::InvalidInput, format!("no way is named {way:?}"));
        Ok(Self { planner: Planner::forcing(way).ok_or_else(unknown)?, ..self })
    }

    /// Its set, in the domain of its tree.
    pub(super) fn set(&self) -> Result<Arc<Set>> {
        get_or_try(&self.shared.set, || self.solver().solve(self.tree().root()).map(Arc::new))
            .cloned()
    }

    /// The set of the records' own ids.
    pub(crate) fn ids(&self) -> Result<Arc<Set>> {
        let domain = &self.tree().domain;
        if !domain.is_numbered() {
            return self.set();
        }
        let ids = || match &self.root().kind {
            Kind::Term(term) => term.ids(),
            _ => domain.translate(&*self.set()?, &domain.by_id()),
        };
        get_or_try(&self.shared.ids, || ids().map(Arc::new)).cloned()
    }

    pub(crate) fn count(&self) -> Result<u64> {
        match &self.root().kind {
            // No id is there twice, so the entries need only be counted.
            Kind::Term(located)
                if located.term.values.is_none()
                    && (located.has_one_key || located.source.gives_one_key()) =>
            {
                Ok(self.size())
            }
            _ => Ok(self.set()?.len() as u64),
        }
    }

    /// Makes the set anew, and tells how, and how indexes have been read through it so far.
    pub(crate) fn plan(&self) -> Result<String> {
        let mut solver = self.solver();
        solver.steps = Some(Vec::new());
        solver.solve(self.tree().root())?;
        Ok(plan::describe(
            self.tree(),
            &solver.steps.unwrap_or_default(),
            &self.shared.readings.lock(),
        ))
    }

    /// Notes for the plan that `index` has been read in these `ways`.
    pub(super) fn note(&self, verb: &'static str, index: &Source, ways: Ways) {
        let (mut readings, index) = (self.shared.readings.lock(), &index.declaration);
        let is_same = |other: &&mut Reading| {
            other.verb == verb
                && other.index.as_ref().map(Arc::as_ptr) == index.as_ref().map(Arc::as_ptr)
        };
        match readings.iter_mut().find(is_same) {
            Some(reading) => reading.ways |= ways,
            None => readings.push(Reading { verb, index: index.clone(), ways }),
        }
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

    pub(super) fn root(&self) -> &Node {
        &self.tree().nodes[self.tree().root()]
    }

    pub(super) fn solver(&self) -> Solver<'_> {
        Solver::new(self.tree(), self.planner)
    }
}
