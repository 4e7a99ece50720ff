//! A filter in the form that it is answered from: chains of one operator are one node, and each term
//! has been looked up, so that its entries and their number are known.

use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::costs::Costs;
use super::span::Span;
use super::{Expr, Keys, Operator, Source, Term};
use crate::error::Result;
use crate::fusion::Cpu;
use crate::index::{Edge, Ranges, Spot};
use crate::key::Encoded;
use crate::segment::KeyBuffer;

/// Nothing recurses through a node that is higher than this.
const TALL: usize = 24;

/// Nodes are named by their number. Children come before their parent, so the root is the last.
pub(super) struct Tree {
    pub(super) nodes: Vec<Node>,
    pub(super) long_ids: bool,
    pub(super) cpu: Cpu,
}

pub(super) struct Node {
    pub(super) kind: Kind,
    /// About how many ids it has at most. If this is 0, it has none.
    pub(super) size: u64,
    /// About how long it takes to make its set.
    pub(super) effort: f64,
    /// How many terms are under it.
    pub(super) terms: usize,
    height: usize,
}

pub(super) enum Kind {
    Term(Located),
    /// The ids of any child. None is another `Any`.
    Any(Vec<usize>),
    /// The ids that meet all clauses, of which at least one keeps and at most one drops.
    All(Vec<Clause>),
}

/// Keeps the ids of a node, or drops them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Clause {
    pub(super) node: usize,
    pub(super) keep: bool,
}

/// A term, with where its entries are.
pub(super) struct Located {
    pub(super) source: Source,
    pub(super) term: Arc<Term>,
    /// Tracks and ranges in them, each within one run and none empty. Those of one track ascend.
    pub(super) ranges: SmallVec<[(usize, Range<usize>); 4]>,
    /// Whether all its entries have the same key.
    pub(super) has_one_key: bool,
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

impl Located {
    fn new(source: Source, term: &Arc<Term>) -> Result<Self> {
        let (view, mut found) = (&source.view, SmallVec::new());
        let mut add = |ranges: Ranges| {
            for span in Span::all(view, &ranges) {
                let [start, end] = [span.range.start, span.range.end].map(|at| span.spot(at));
                found.push((start.track, start.position..end.position));
            }
        };
        match &term.keys {
            Keys::Between(edges) => add(view.ranges(edges)?),
            Keys::Listed(keys) => {
                for key in keys {
                    add(view.ranges(&[Edge::Before(key.clone()), Edge::after(key.clone())])?);
                }
            }
        }
        let mut located =
            Self { source, term: Arc::clone(term), ranges: found, has_one_key: false };
        located.has_one_key = match &term.keys {
            Keys::Listed(keys) => keys.len() == 1,
            Keys::Between(_) => located.ends_agree()?,
        };
        Ok(located)
    }

    /// Whether all ranges start and end with one key.
    fn ends_agree(&self) -> Result<bool> {
        let (view, buffer, mut first) = (&self.source.view, &mut KeyBuffer::new(), None);
        for &(track, Range { start, end }) in &self.ranges {
            for position in [start, end - 1] {
                let key =
                    view.entry(view.version().shape, Spot { track, position }, None, buffer)?.key;
                if first.get_or_insert_with(|| Encoded::from(key)).part() != key {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Whether the ids of each range ascend.
    pub(super) fn ascends(&self) -> bool {
        self.has_one_key || matches!(self.term.keys, Keys::Listed(_))
    }

    pub(super) fn spans(&self) -> impl Iterator<Item = Span<'_>> {
        let (view, threshold, ascends) = (&self.source.view, self.term.values, self.ascends());
        let spans = self.ranges.iter().flat_map(|(track, at)| Span::of(view, *track, at.clone()));
        spans.map(move |span| Span { threshold, ascends, ..span })
    }
}

impl Tree {
    /// Looks up the terms of `expr` in the indexes that `source` gives. `has_records` only informs
    /// the estimates.
    pub(super) fn new<I>(
        expr: &Expr<I>,
        mut source: impl FnMut(&I) -> Result<Source>,
        has_records: bool,
    ) -> Result<Self> {
        let mut tree = Self { nodes: Vec::with_capacity(4), long_ids: false, cpu: Cpu::PORTABLE };
        let term = |tree: &mut Self, index: &I, term: &Arc<Term>| {
            tree.add_term(Located::new(source(index)?, term)?).map(Open::Node)
        };
        let join = |tree: &mut Self, operator, left, right| match operator {
            Operator::Or => {
                Open::Any(merged(tree.as_any(left, has_records), tree.as_any(right, has_records)))
            }
            Operator::And => {
                Open::All(merged(tree.as_all(left, has_records), tree.as_all(right, has_records)))
            }
            Operator::Minus => {
                let dropped = tree.as_any(right, has_records).into_iter();
                let dropped = dropped.map(|node| Clause { node, keep: false }).collect();
                Open::All(merged(tree.as_all(left, has_records), dropped))
            }
        };
        let root = expr.fold(&mut tree, term, join)?;
        tree.close(root, has_records);
        Ok(tree)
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

    /// The clause to start from: the keeping one with the fewest ids.
    pub(super) fn smallest(&self, clauses: &[Clause]) -> Clause {
        let rank = |clause: &&Clause| (!clause.keep, self.nodes[clause.node].size);
        *clauses.iter().min_by_key(rank).unwrap_or(&clauses[0])
    }

    /// How long the indexes take to tell which of `ids` ids a node has, at `read` for an entry.
    pub(super) fn test_time(&self, node: usize, ids: f64, read: f64, costs: &Costs) -> f64 {
        let at = &self.nodes[node];
        match &at.kind {
            _ if at.is_tall() => at.effort,
            Kind::Term(_) => self.seek_time(node, ids, costs).min(at.size as f64 * read),
            kind => kind.children().map(|child| self.test_time(child, ids, read, costs)).sum(),
        }
    }

    /// The same by seeking.
    pub(super) fn seek_time(&self, node: usize, ids: f64, costs: &Costs) -> f64 {
        let Node { kind: Kind::Term(located), .. } = &self.nodes[node] else {
            return f64::INFINITY;
        };
        if !located.ascends() {
            return f64::INFINITY;
        }
        // Ids that share a leaf share the search for it.
        let searches = located.ranges.iter().map(|(_, range)| {
            let (few, many) = (ids.min(range.len() as f64), ids.max(range.len() as f64));
            few * if many < 32.0 * few { 0.4 } else { 1.0 }
        });
        searches.sum::<f64>() * costs.seek
    }

    fn add_term(&mut self, located: Located) -> Result<usize> {
        let version = located.source.view.version();
        (self.long_ids, self.cpu) = (version.shape.long_ids, version.cpu);
        let size = located.spans().map(|span| span.estimate()).sum::<Result<u64>>()?;
        let effort = size as f64 * self.read_time(&Costs::MEASURED);
        self.nodes.push(Node { kind: Kind::Term(located), size, effort, terms: 1, height: 0 });
        Ok(self.root())
    }

    /// How long reading an entry is expected to take, before it is known how its ids are spread.
    pub(super) fn read_time(&self, costs: &Costs) -> f64 {
        if self.long_ids { costs.read_listed } else { costs.read }
    }

    fn as_any(&mut self, open: Open, has_records: bool) -> Vec<usize> {
        match open {
            Open::Any(children) => children,
            other => vec![self.close(other, has_records)],
        }
    }

    fn as_all(&mut self, open: Open, has_records: bool) -> Vec<Clause> {
        match open {
            Open::All(clauses) => clauses,
            other => vec![Clause { node: self.close(other, has_records), keep: true }],
        }
    }

    /// Makes the dropping clauses one, since each clause costs a pass over the ids that are left.
    fn gather_drops(&mut self, clauses: &mut Vec<Clause>, has_records: bool) {
        if clauses.iter().filter(|clause| !clause.keep).count() > 1 {
            let dropped = clauses.extract_if(.., |clause| !clause.keep).map(|clause| clause.node);
            let node = self.close(Open::Any(dropped.collect()), has_records);
            clauses.push(Clause { node, keep: false });
        }
    }

    fn close(&mut self, mut open: Open, has_records: bool) -> usize {
        if let Open::All(clauses) = &mut open {
            self.gather_drops(clauses, has_records);
        }
        let (nodes, costs) = (&self.nodes, &Costs::MEASURED);
        let (size, effort, kind) = match open {
            Open::Node(node) => return node,
            Open::Any(children) => {
                let size = children.iter().map(|&child| nodes[child].size).sum();
                (size, children.iter().map(|&child| nodes[child].effort).sum(), Kind::Any(children))
            }
            Open::All(clauses) => {
                let first = self.smallest(&clauses);
                let Node { size, effort, .. } = nodes[first.node];
                let rest = clauses.iter().filter(|&&clause| clause != first);
                let time =
                    |c: &Clause| self.test_time(c.node, size as f64, self.read_time(costs), costs);
                let fetching = if has_records { size as f64 * costs.fetch } else { f64::INFINITY };
                (size, effort + fetching.min(rest.map(time).sum()), Kind::All(clauses))
            }
        };
        let terms = kind.children().map(|child| nodes[child].terms).sum();
        let height = 1 + kind.children().map(|child| nodes[child].height).max().unwrap_or(0);
        self.nodes.push(Node { kind, size, effort, terms, height });
        self.root()
    }
}

/// A node that may yet get more children.
enum Open {
    Node(usize),
    Any(Vec<usize>),
    All(Vec<Clause>),
}

/// Moves the shorter to the longer, so that a chain takes linear time whichever way it leans.
fn merged<T>(a: Vec<T>, b: Vec<T>) -> Vec<T> {
    let (mut longer, shorter) = if a.len() < b.len() { (b, a) } else { (a, b) };
    longer.extend(shorter);
    longer
}
