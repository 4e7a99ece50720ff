//! A filter in the form that it is answered from: chains of one operator are one node, each term has
//! been looked up, and a part that is used several times is one node too.

use std::sync::Arc;

use hashbrown::HashMap;

use super::domain::Domain;
use super::located::Located;
use super::planner::{Candidates, Planner};
use super::{Expr, Operator, Source, Term};
use crate::error::Result;
use crate::fusion::Cpu;

/// Nothing recurses through a node that is higher than this.
const TALL: usize = 24;

/// In a filter of up to this many terms, looking for repeated parts would cost more than it could save.
const FEW_TERMS: usize = 4;

/// Nodes are named by their number. Children come before their parent, so the root is the last.
#[derive(Clone)]
pub(super) struct Tree {
    pub(super) nodes: Vec<Node>,
    /// That of its sets: the one that all its terms have, or else that of ids.
    pub(super) domain: Domain,
    pub(super) cpu: Cpu,
}

#[derive(Clone)]
pub(super) struct Node {
    pub(super) kind: Kind,
    /// About how many ids it has at most. If this is 0, it has none.
    pub(super) size: u64,
    /// About how long it takes to make its set.
    pub(super) effort: f64,
    /// How many terms are under it.
    pub(super) terms: usize,
    /// How many times the filter uses it.
    pub(super) uses: usize,
    height: usize,
}

#[expect(clippy::large_enum_variant, reason = "most nodes are terms")]
#[derive(Clone)]
pub(super) enum Kind {
    Term(Located),
    /// The ids of any child. None is another `Any`.
    Any(Vec<usize>),
    /// The ids that meet all clauses, of which at least one keeps and at most one drops.
    All(Vec<Clause>),
}

/// Keeps the ids of a node, or drops them.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Clause {
    pub(super) node: usize,
    pub(super) keep: bool,
}

impl Node {
    pub(super) fn is_tall(&self) -> bool {
        self.height > TALL
    }
}

impl Kind {
    pub(super) fn children(&self) -> impl DoubleEndedIterator<Item = usize> {
        let (any, all): (&[usize], &[Clause]) = match self {
            Self::Term(_) => (&[], &[]),
            Self::Any(children) => (children, &[]),
            Self::All(clauses) => (&[], clauses),
        };
        any.iter().copied().chain(all.iter().map(|clause| clause.node))
    }
}

impl Tree {
    /// Looks up the terms of `expr` in the indexes that `source` gives.
    pub(super) fn new<I>(
        expr: &Expr<I>,
        mut source: impl FnMut(&I) -> Result<Source>,
    ) -> Result<Self> {
        let tree =
            Self { nodes: Vec::with_capacity(4), domain: Domain::default(), cpu: Cpu::PORTABLE };
        let mut builder = Builder { tree, known: (expr.terms() > FEW_TERMS).then(HashMap::new) };
        let term = |builder: &mut Builder, index: &I, term: &Arc<Term>| {
            builder.add_term(term, &mut || source(index)).map(Open::Node)
        };
        let root = expr.fold(&mut builder, term, Builder::join)?;
        builder.close(root);
        Ok(builder.tree)
    }

    /// This tree with one more condition: to meet a `term`, or else not to. Only that is looked up,
    /// and its node follows the present ones.
    #[cfg(feature = "host")]
    pub(super) fn and(&self, index: &Source, term: Term, keep: bool) -> Result<Self> {
        let (mut builder, mut clauses) =
            (Builder { tree: self.clone(), known: None }, self.conditions());
        let is_everything = |node: usize| matches!(&self.nodes[node].kind, Kind::Term(own) if matches!(own.term.keys, super::Keys::Everything));
        clauses.retain(|clause| !(keep && clause.keep && is_everything(clause.node)));
        clauses.push(Clause {
            node: builder.add_term(&Arc::new(term), &mut || Ok(index.clone()))?,
            keep,
        });
        builder.close(Open::All(clauses));
        Ok(builder.tree)
    }

    pub(super) fn root(&self) -> usize {
        self.nodes.len() - 1
    }

    /// The clauses that an id must meet to be in the root.
    pub(super) fn conditions(&self) -> Vec<Clause> {
        match &self.nodes[self.root()].kind {
            Kind::All(clauses) => clauses.clone(),
            _ => vec![Clause { node: self.root(), keep: true }],
        }
    }

    /// The share of the records that would meet all `clauses`, if those had nothing to do with each other.
    pub(super) fn likely_share(&self, clauses: &[Clause]) -> f64 {
        // An index with several entries for a record says too much, and a partial one too little.
        let sizes = self.nodes.iter().filter_map(|node| match &node.kind {
            Kind::Term(term) => Some(term.source.view.len()),
            _ => None,
        });
        let records = sizes.min().unwrap_or(0).max(1) as f64;
        let share = |clause: &Clause| (self.nodes[clause.node].size as f64 / records).min(1.0);
        clauses.iter().filter(|clause| clause.keep).map(share).product()
    }

    /// The keeping clause to start from: the one that is quick to read, and leaves few ids to test.
    pub(super) fn first_clause(&self, clauses: &[Clause]) -> Clause {
        let time = |clause: &Clause| {
            let Node { effort, size, .. } = self.nodes[clause.node];
            effort + size as f64 / 8.0
        };
        let keeping = clauses.iter().filter(|clause| clause.keep);
        *keeping.min_by(|a, b| time(a).total_cmp(&time(b))).unwrap_or(&clauses[0])
    }

    /// How long it takes to tell which of `candidates` a node has.
    pub(super) fn test_time(&self, node: usize, candidates: Candidates, planner: &Planner) -> f64 {
        let at = &self.nodes[node];
        match &at.kind {
            _ if at.is_tall() => at.effort,
            Kind::Term(term) => term
                .postings
                .iter()
                .map(|postings| planner.testing(term, postings, candidates).1)
                .sum(),
            kind => kind.children().map(|child| self.test_time(child, candidates, planner)).sum(),
        }
    }
}

/// A tree in the making.
struct Builder {
    tree: Tree,
    /// The nodes so far, by what they are made of.
    known: Option<HashMap<Recipe, usize>>,
}

#[derive(PartialEq, Eq, Hash)]
enum Recipe {
    /// A term is made for one index, so its address tells it from all others.
    Term(*const Term),
    Any(Vec<usize>),
    All(Vec<Clause>),
}

/// A node that may yet get more children.
enum Open {
    Node(usize),
    Any(Vec<usize>),
    All(Vec<Clause>),
}

impl Builder {
    /// The node that has been made of this before. If there is none, the next one will be it.
    fn reuse(&mut self, recipe: impl FnOnce() -> Recipe) -> Option<usize> {
        let node = *self.known.as_mut()?.entry(recipe()).or_insert(self.tree.nodes.len());
        self.tree.nodes.get_mut(node)?.uses += 1;
        Some(node)
    }

    fn add_term(
        &mut self,
        term: &Arc<Term>,
        source: &mut dyn FnMut() -> Result<Source>,
    ) -> Result<usize> {
        if let Some(node) = self.reuse(|| Recipe::Term(Arc::as_ptr(term))) {
            return Ok(node);
        }
        let (located, tree) = (Located::new(source()?, term)?, &mut self.tree);
        let is_shared = tree.nodes.is_empty() || tree.domain == located.domain;
        tree.domain = if is_shared { located.domain.clone() } else { located.domain.by_id() };
        tree.cpu = located.source.view.version().cpu;
        let size = located.postings.iter().map(|postings| postings.entries).sum();
        let all = Candidates::expected(size, located.domain.is_long());
        let effort = located
            .postings
            .iter()
            .map(|postings| Planner::MEASURED.reading(postings, all).1)
            .sum();
        tree.nodes.push(Node {
            kind: Kind::Term(located),
            size,
            effort,
            terms: 1,
            uses: 1,
            height: 0,
        });
        Ok(tree.root())
    }

    fn join(&mut self, operator: Operator, left: Open, right: Open) -> Open {
        match operator {
            Operator::Or => Open::Any(merged(self.as_any(left), self.as_any(right))),
            Operator::And => Open::All(merged(self.as_all(left), self.as_all(right))),
            Operator::Minus => {
                let dropped =
                    self.as_any(right).into_iter().map(|node| Clause { node, keep: false });
                Open::All(merged(self.as_all(left), dropped.collect()))
            }
        }
    }

    fn as_any(&mut self, open: Open) -> Vec<usize> {
        match open {
            Open::Any(children) => children,
            other => vec![self.close(other)],
        }
    }

    fn as_all(&mut self, open: Open) -> Vec<Clause> {
        match open {
            Open::All(clauses) => clauses,
            other => vec![Clause { node: self.close(other), keep: true }],
        }
    }

    /// Makes the dropping clauses one, since each clause costs a pass over the ids that are left.
    fn gather_drops(&mut self, clauses: &mut Vec<Clause>) {
        if clauses.iter().filter(|clause| !clause.keep).count() > 1 {
            let dropped = clauses.extract_if(.., |clause| !clause.keep).map(|clause| clause.node);
            let node = self.close(Open::Any(dropped.collect()));
            clauses.push(Clause { node, keep: false });
        }
    }

    fn close(&mut self, open: Open) -> usize {
        let (known, kind) = match open {
            Open::Node(node) => return node,
            Open::Any(children) => {
                (self.reuse(|| Recipe::Any(children.clone())), Kind::Any(children))
            }
            Open::All(mut clauses) => {
                self.gather_drops(&mut clauses);
                (self.reuse(|| Recipe::All(clauses.clone())), Kind::All(clauses))
            }
        };
        known.unwrap_or_else(|| self.add_join(kind))
    }

    fn add_join(&mut self, kind: Kind) -> usize {
        let tree = &mut self.tree;
        let children = || kind.children().map(|child| &tree.nodes[child]);
        let (size, effort) = match &kind {
            Kind::All(clauses) => {
                let sizes = clauses.iter().filter(|c| c.keep).map(|c| tree.nodes[c.node].size);
                let first = tree.first_clause(clauses);
                let left = Candidates::expected(tree.nodes[first.node].size, tree.domain.is_long());
                let rest = clauses.iter().filter(|&&clause| clause != first);
                let tests: f64 =
                    rest.map(|c| tree.test_time(c.node, left, &Planner::MEASURED)).sum();
                (sizes.min().unwrap_or(0), tree.nodes[first.node].effort + tests)
            }
            _ => (
                children().map(|child| child.size).sum(),
                children().map(|child| child.effort).sum(),
            ),
        };
        let terms = children().map(|child| child.terms).sum();
        let height = 1 + children().map(|child| child.height).max().unwrap_or(0);
        tree.nodes.push(Node { kind, size, effort, terms, uses: 1, height });
        tree.root()
    }
}

/// Moves the shorter to the longer, so that a chain takes linear time whichever way it leans.
fn merged<T>(a: Vec<T>, b: Vec<T>) -> Vec<T> {
    let (mut longer, shorter) = if a.len() < b.len() { (b, a) } else { (a, b) };
    longer.extend(shorter);
    longer
}
