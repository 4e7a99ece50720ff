//! Making the set of a node. An intersection starts from its smallest part, and then chooses for each
//! further part, knowing how many ids are left, the quickest way to test them:
//!
//! - *read* all the part's ids in bulk,
//! - *seek* each id that is left among the ascending ids of a key,
//! - *fetch* the records that are left, and apply the indexes' own functions.

use std::any::Any;

use super::RecordReader;
use super::costs::Costs;
use super::set::Set;
use super::source::Extracted;
use super::span::Span;
use super::tree::{Clause, Kind, Node, Tree};
use crate::error::Result;

pub(super) struct Solver<'a> {
    tree: &'a Tree,
    costs: &'a Costs,
    records: &'a dyn RecordReader,
    /// About how long its tests have taken.
    pub(super) spent: f64,
    /// What it has done, if that is wanted.
    pub(super) steps: Option<Vec<Step>>,
    depth: usize,
}

/// One line of a plan.
pub(super) struct Step {
    pub(super) depth: usize,
    pub(super) verb: &'static str,
    pub(super) way: &'static str,
    pub(super) nodes: Vec<usize>,
    /// How many ids there were after it.
    pub(super) ids: usize,
}

/// The way of a step that has steps of its own, which come before it.
pub(super) const COMBINE: &str = "combine";

impl<'a> Solver<'a> {
    pub(super) fn new(tree: &'a Tree, costs: &'a Costs, records: &'a dyn RecordReader) -> Self {
        Self { tree, costs, records, spent: 0.0, steps: None, depth: 0 }
    }

    /// The set of a node.
    ///
    /// This loops down through tall nodes, by the child with the most terms, and back up. Any other
    /// child has at most half of the terms, which bounds the recursion.
    pub(super) fn solve(&mut self, mut node: usize) -> Result<Set> {
        let (nodes, mut parents) = (&self.tree.nodes, Vec::new());
        while nodes[node].is_tall()
            && let Some(child) = nodes[node].kind.children().max_by_key(|&child| nodes[child].terms)
        {
            parents.push(std::mem::replace(&mut node, child));
        }
        let mut set = match &nodes[node].kind {
            Kind::Term(_) => self.unite(&[node], None)?,
            Kind::Any(children) => self.unite(children, None)?,
            Kind::All(clauses) => self.intersect(clauses.clone())?,
        };
        while let Some(parent) = parents.pop() {
            set = self.complete(parent, std::mem::replace(&mut node, parent), set)?;
        }
        Ok(set)
    }

    /// The ids of `set` that meet all `clauses`.
    pub(super) fn narrow(&mut self, mut set: Set, clauses: &[Clause]) -> Result<Set> {
        let nodes = &self.tree.nodes;
        // With many ids the part with the fewest entries is the quickest, and drops the most.
        let mut timed: Vec<_> =
            clauses.iter().map(|&c| (self.test_time(c.node, &set), c)).collect();
        timed.sort_by(|a, b| a.0.total_cmp(&b.0));
        let clauses: Vec<Clause> = timed.into_iter().map(|(_, clause)| clause).collect();

        let mut terms: usize = clauses.iter().map(|clause| nodes[clause.node].terms).sum();
        let mut may_fetch =
            self.records.is_at_hand() && !clauses.iter().any(|c| nodes[c.node].is_tall());
        for (done, &Clause { node, keep }) in clauses.iter().enumerate() {
            if set.len() == 0 {
                break;
            }
            let fetching = set.len() as f64 * (self.costs.fetch + terms as f64 * self.costs.apply);
            if may_fetch && fetching < self.test_time(node, &set) {
                self.spent += fetching;
                if let Some(set) = self.fetch(&set, &clauses[done..])? {
                    self.note("and", "fetch", clauses[done..].iter().map(|c| c.node), &set);
                    return Ok(set);
                }
                may_fetch = false;
            }
            let (found, way) = self.find(&set, node)?;
            set = if keep { found } else { set.masked(&found, false) };
            self.note(if keep { "and" } else { "minus" }, way, [node], &set);
            terms -= nodes[node].terms;
        }
        Ok(set)
    }

    /// The set of `parent`, given that of one child.
    fn complete(&mut self, parent: usize, child: usize, set: Set) -> Result<Set> {
        let kind = &self.tree.nodes[parent].kind;
        let Kind::All(clauses) = kind else {
            let others: Vec<usize> = kind.children().filter(|&other| other != child).collect();
            return self.unite(&others, Some(set));
        };
        let others: Vec<Clause> = clauses.iter().filter(|c| c.node != child).copied().collect();
        if clauses.contains(&Clause { node: child, keep: true }) {
            return self.narrow(set, &others);
        }
        let set = self.intersect(others)?.masked(&set, false);
        self.note("minus", COMBINE, [child], &set);
        Ok(set)
    }

    fn intersect(&mut self, mut clauses: Vec<Clause>) -> Result<Set> {
        let first = self.tree.smallest(&clauses);
        debug_assert!(first.keep);
        clauses.retain(|&clause| clause != first);
        let set = self.solve(first.node)?;
        self.narrow(set, &clauses)
    }

    /// The ids of `nodes`, and of `start`. Terms are read into one set, a batch at a time.
    fn unite(&mut self, nodes: &[usize], start: Option<Set>) -> Result<Set> {
        let verb = if start.is_some() { "or" } else { "take" };
        let (mut spans, mut sets, mut way) = (Vec::new(), Vec::from_iter(start), "read");
        let mut entries = 0;
        for &node in nodes {
            let Node { kind, size, .. } = &self.tree.nodes[node];
            match kind {
                Kind::Term(located) => {
                    if entries > 0 && entries + size > self.costs.batch {
                        let set = self.union(&std::mem::take(&mut spans), Vec::new())?;
                        self.pile(&mut sets, set)?;
                        entries = 0;
                    }
                    spans.extend(located.spans());
                    entries += size;
                }
                _ => {
                    let set = self.nested(|solver| solver.solve(node))?;
                    self.pile(&mut sets, set)?;
                    way = COMBINE;
                }
            }
        }
        let set = self.union(&spans, sets)?;
        self.note(verb, way, nodes.iter().copied(), &set);
        Ok(set)
    }

    /// The ids of `set` that a node has, by the indexes alone, and the way that was taken.
    fn find(&mut self, set: &Set, node: usize) -> Result<(Set, &'static str)> {
        let (tree, costs) = (self.tree, self.costs);
        let at = &tree.nodes[node];
        // Narrowing passes over all of `set`, and a union of many small parts would do so for each.
        let is_small =
            matches!(at.kind, Kind::All(_)) && at.effort < set.len() as f64 * tree.read_time(costs);
        let parts = match &at.kind {
            _ if at.is_tall() || is_small => {
                self.spent += at.effort;
                return Ok((self.nested(|solver| solver.solve(node))?.masked(set, true), COMBINE));
            }
            Kind::All(clauses) => {
                return Ok((self.nested(|solver| solver.narrow(set.clone(), clauses))?, COMBINE));
            }
            Kind::Any(children) => children,
            Kind::Term(_) => &[node][..],
        };
        let (mut sought, mut read, mut entries, mut sets) = (Vec::new(), Vec::new(), 0, Vec::new());
        for &part in parts {
            let Kind::Term(located) = &tree.nodes[part].kind else {
                let (found, _) = self.find(set, part)?;
                self.pile(&mut sets, found)?;
                continue;
            };
            let time = self.test_time(part, set);
            self.spent += time;
            if tree.seek_time(part, set.len() as f64, costs) <= time {
                sought.extend(located.spans());
            } else {
                read.extend(located.spans());
                entries += tree.nodes[part].size;
            }
        }
        let way = match (sets.is_empty(), sought.is_empty(), read.is_empty()) {
            (false, ..) => COMBINE,
            (_, true, _) => "read",
            (_, _, true) => "seek",
            _ => "seek and read",
        };
        if !sought.is_empty() {
            sets.push(set.to_list().seek_in(&sought)?.into());
        }
        if !read.is_empty() {
            sets.push(
                set.for_testing(self.tree.cpu, entries, costs)
                    .as_ref()
                    .unwrap_or(set)
                    .among(&read)?,
            );
        }
        Ok((self.union(&[], sets)?, way))
    }

    /// The ids of `set` whose records meet all `clauses`, or `None` if one cannot be read.
    fn fetch(&self, set: &Set, clauses: &[Clause]) -> Result<Option<Set>> {
        let (ids, entries, mut marks) = (set.to_list(), &mut Extracted::new(), Vec::new());
        for id in ids.iter() {
            let visit = &mut |record: &dyn Any| {
                self.meets(record, clauses, entries).map(|meets| marks.push(meets))
            };
            if !self.records.visit(id, visit)? {
                return Ok(None);
            }
        }
        Ok(Some(ids.marked(&marks).into()))
    }

    fn meets(&self, record: &dyn Any, clauses: &[Clause], entries: &mut Extracted) -> Result<bool> {
        for clause in clauses {
            if self.has(clause.node, record, entries)? != clause.keep {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn has(&self, node: usize, record: &dyn Any, entries: &mut Extracted) -> Result<bool> {
        match &self.tree.nodes[node].kind {
            Kind::Term(located) => {
                debug_assert!(located.source.function.is_some(), "records come with functions");
                let Some(function) = &located.source.function else { return Ok(false) };
                function.apply(record, entries)?;
                Ok(entries.iter().any(|(key, value)| located.term.passes(key.part(), *value)))
            }
            Kind::All(clauses) => self.meets(record, clauses, entries),
            Kind::Any(children) => {
                for &child in children {
                    if self.has(child, record, entries)? {
                        return Ok(true);
                    }
                }
                Ok(false)
            }
        }
    }

    fn test_time(&self, node: usize, set: &Set) -> f64 {
        let is_sparse = set.is_sparse(self.tree.nodes[node].size, self.costs);
        let read = if is_sparse { self.costs.read_listed } else { self.costs.read };
        self.tree.test_time(node, set.len() as f64, read, self.costs)
    }

    fn union(&self, spans: &[Span<'_>], sets: Vec<Set>) -> Result<Set> {
        Set::union(self.tree.cpu, spans, sets, self.tree.long_ids, self.costs)
    }

    /// Adds `set` to those that are waiting to be united. Each is kept over twice as large as the next,
    /// so that thousands of parts take neither the memory of them all nor quadratic time.
    fn pile(&self, sets: &mut Vec<Set>, mut set: Set) -> Result<()> {
        while let Some(last) = sets.pop_if(|last| last.len() <= 2 * set.len()) {
            set = self.union(&[], vec![last, set])?;
        }
        sets.push(set);
        Ok(())
    }

    fn nested(&mut self, work: impl FnOnce(&mut Self) -> Result<Set>) -> Result<Set> {
        self.depth += 1;
        let set = work(self);
        self.depth -= 1;
        set
    }

    fn note(
        &mut self,
        verb: &'static str,
        way: &'static str,
        nodes: impl IntoIterator<Item = usize>,
        set: &Set,
    ) {
        if let Some(steps) = &mut self.steps {
            let nodes = nodes.into_iter().collect();
            steps.push(Step { depth: self.depth, verb, way, nodes, ids: set.len() });
        }
    }
}
