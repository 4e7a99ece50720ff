//! Making the set of a node. An intersection starts from its cheapest part. For each further part it knows
//! how many ids are left, and has the [`Planner`] choose the way to test them.

use hashbrown::HashMap;

use super::domain::Domain;
use super::located::Located;
use super::planner::{Candidates, Planner, Way, Ways};
use super::set::{Gathered, Set};
use super::span::Span;
use super::tree::{Clause, Kind, Node, Tree};
use crate::error::Result;

pub(super) struct Solver<'a> {
    tree: &'a Tree,
    planner: &'a Planner,
    /// The sets of the nodes that the filter uses several times, once they have been made.
    shared: HashMap<usize, Set>,
    /// About how long its tests have taken.
    pub(super) spent: f64,
    /// What it has done, if that is wanted.
    pub(super) steps: Option<Vec<Step>>,
    depth: usize,
}

/// One line of a plan. The steps that a [`Way::Combine`] uses come before it.
pub(super) struct Step {
    pub(super) depth: usize,
    pub(super) verb: &'static str,
    pub(super) ways: Ways,
    pub(super) nodes: Vec<usize>,
    /// How many ids there were after it.
    pub(super) ids: usize,
}

impl<'a> Solver<'a> {
    pub(super) fn new(tree: &'a Tree, planner: &'a Planner) -> Self {
        Self { tree, planner, shared: HashMap::new(), spent: 0.0, steps: None, depth: 0 }
    }

    /// The set of a node.
    pub(super) fn solve(&mut self, node: usize) -> Result<Set> {
        if self.tree.nodes[node].uses == 1 {
            return self.solve_anew(node);
        }
        self.with_shared(node, Set::clone)
    }

    /// What `read` makes of the set of a node that is used several times. The set is made only once.
    fn with_shared(&mut self, node: usize, read: impl FnOnce(&Set) -> Set) -> Result<Set> {
        if !self.shared.contains_key(&node) {
            let set = self.solve_anew(node)?;
            self.shared.insert(node, set);
        }
        Ok(read(&self.shared[&node]))
    }

    /// This loops down through tall nodes, by the child with the most terms, and back up. Any other
    /// child has at most half of the terms, which bounds the recursion.
    fn solve_anew(&mut self, mut node: usize) -> Result<Set> {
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
        // The quickest goes first, and leaves fewer ids for the others.
        let mut timed = Vec::from_iter(clauses.iter().map(|&c| (self.test_time(c.node, &set), c)));
        timed.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (_, Clause { node, keep }) in timed {
            if set.len() == 0 {
                break;
            }
            let (found, ways) = self.find(&set, node)?;
            set = if keep { found } else { set.masked(&found, false) };
            self.note(if keep { "and" } else { "minus" }, ways, &[node], &set);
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
        let has = |keep: bool| clauses.contains(&Clause { node: child, keep });
        let others: Vec<Clause> = clauses.iter().filter(|c| c.node != child).copied().collect();
        let kept = match (has(true), has(false)) {
            (true, false) => return self.narrow(set, &others),
            (true, true) => set.clone(),
            (false, _) => self.intersect(others)?,
        };
        let set = kept.masked(&set, false);
        self.note("minus", Way::Combine.into(), &[child], &set);
        Ok(set)
    }

    fn intersect(&mut self, mut clauses: Vec<Clause>) -> Result<Set> {
        let first = self.tree.first_clause(&clauses);
        debug_assert!(first.keep);
        clauses.retain(|&clause| clause != first);
        let set = self.solve(first.node)?;
        self.narrow(set, &clauses)
    }

    /// The ids of `nodes`, and of `start`. Terms are read into one set, a batch at a time.
    fn unite(&mut self, nodes: &[usize], start: Option<Set>) -> Result<Set> {
        let (tree, verb) = (self.tree, if start.is_some() { "or" } else { "take" });
        let (mut spans, mut sets, mut ways) = (Vec::new(), Vec::from_iter(start), Ways::default());
        let mut entries = 0;
        for &node in nodes {
            let Node { kind, size, uses, .. } = &tree.nodes[node];
            let term = match kind {
                Kind::Term(term) if *uses == 1 || nodes.len() == 1 => term,
                _ => {
                    let set = self.nested(|solver| solver.solve(node))?;
                    self.pile(&mut sets, set)?;
                    ways.add(Way::Combine);
                    continue;
                }
            };
            let all = Candidates::expected(*size, term.domain.is_long());
            term.postings
                .iter()
                .for_each(|postings| ways.add(self.planner.reading(postings, all).0));
            if term.domain != tree.domain {
                self.pile(&mut sets, term.ids()?)?;
                continue;
            }
            if entries > 0 && entries + size > self.planner.batch {
                let set = self.union(&std::mem::take(&mut spans), Vec::new(), &tree.domain)?;
                self.pile(&mut sets, set)?;
                entries = 0;
            }
            spans.extend(term.spans());
            entries += size;
        }
        let set = self.union(&spans, sets, &tree.domain)?;
        self.note(verb, ways, nodes, &set);
        Ok(set)
    }

    /// The ids of `set` that a node has, and the ways that were taken.
    fn find(&mut self, set: &Set, node: usize) -> Result<(Set, Ways)> {
        let (tree, at) = (self.tree, &self.tree.nodes[node]);
        if at.uses > 1 && at.effort < at.uses as f64 * self.test_time(node, set) {
            self.spent += at.effort / at.uses as f64;
            let found = self
                .nested(|solver| solver.with_shared(node, |own| set.clone().masked(own, true)))?;
            return Ok((found, Way::Combine.into()));
        }
        // Narrowing passes over all of `set`, and a union of many small parts would do so for each.
        // Translating it does so too.
        let is_quicker_alone = match &at.kind {
            Kind::All(_) => at.effort < set.len() as f64,
            Kind::Term(term) => term.domain != tree.domain && at.size < set.len() as u64,
            Kind::Any(_) => false,
        };
        let parts = match &at.kind {
            _ if at.is_tall() || is_quicker_alone => {
                self.spent += at.effort;
                let found = self.nested(|solver| solver.solve(node))?.masked(set, true);
                return Ok((found, Way::Combine.into()));
            }
            Kind::All(clauses) => {
                let found = self.nested(|solver| solver.narrow(set.clone(), clauses))?;
                return Ok((found, Way::Combine.into()));
            }
            Kind::Term(term) if term.domain != tree.domain => {
                let (found, ways) =
                    self.test(&tree.domain.translate(set, &term.domain)?, &[term])?;
                return Ok((term.domain.translate(&found, &tree.domain)?, ways));
            }
            Kind::Term(term) => return self.test(set, &[term]),
            Kind::Any(children) => children,
        };
        let (mut terms, mut sets, mut ways) = (Vec::new(), Vec::new(), Ways::default());
        for &part in parts {
            match &tree.nodes[part].kind {
                Kind::Term(term) if term.domain == tree.domain => terms.push(term),
                _ => {
                    let (found, _) = self.find(set, part)?;
                    self.pile(&mut sets, found)?;
                    ways.add(Way::Combine);
                }
            }
        }
        if !terms.is_empty() {
            let (found, taken) = self.test(set, &terms)?;
            sets.push(found);
            ways |= taken;
        }
        Ok((self.union(&[], sets, &tree.domain)?, ways))
    }

    /// The ids of `set` that any of `terms` has. All are of one domain.
    fn test(&mut self, set: &Set, terms: &[&Located]) -> Result<(Set, Ways)> {
        let (cpu, planner, mut ways) = (self.tree.cpu, self.planner, Ways::default());
        let (mut sought, mut read, mut entries, mut probed) = (Vec::new(), Vec::new(), 0, None);
        for term in terms {
            let size = term.postings.iter().map(|postings| postings.entries).sum();
            let candidates = planner.candidates(set, size);
            for postings in term.postings.iter().filter(|postings| postings.entries > 0) {
                let (way, time) = planner.testing(term, postings, candidates);
                self.spent += time;
                ways.add(way);
                match way {
                    Way::Seek => sought.extend(term.spans_of(postings)),
                    Way::Column => {
                        let ids = probed.get_or_insert_with(|| Gathered::among(cpu, set, planner));
                        let (run, threshold) = (term.run_of(postings), term.term.values);
                        set.probe(run, &postings.ranges, threshold, &mut |found| {
                            ids.extend(found.iter().map(|&(id, _)| id));
                        })?;
                    }
                    _ => {
                        read.extend(term.spans_of(postings));
                        entries += postings.entries;
                    }
                }
            }
        }
        let mut sets = Vec::from_iter(probed.map(Gathered::finish));
        if !sought.is_empty() {
            sets.push(set.to_list().seek_in(&sought)?.into());
        }
        if !read.is_empty() {
            sets.push(set.for_testing(cpu, entries, planner).as_ref().unwrap_or(set).among(&read)?);
        }
        Ok((self.union(&[], sets, &terms[0].domain)?, ways))
    }

    fn test_time(&self, node: usize, set: &Set) -> f64 {
        let candidates = self.planner.candidates(set, self.tree.nodes[node].size);
        self.tree.test_time(node, candidates, self.planner)
    }

    fn union(&self, spans: &[Span<'_>], sets: Vec<Set>, domain: &Domain) -> Result<Set> {
        Set::union(self.tree.cpu, spans, sets, domain.is_long(), self.planner)
    }

    /// Adds `set` to those that are waiting to be united. Each is kept over twice as large as the next,
    /// so that thousands of parts take neither the memory of them all nor quadratic time.
    fn pile(&self, sets: &mut Vec<Set>, mut set: Set) -> Result<()> {
        while let Some(last) = sets.pop_if(|last| last.len() <= 2 * set.len()) {
            set = self.union(&[], vec![last, set], &self.tree.domain)?;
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

    fn note(&mut self, verb: &'static str, ways: Ways, nodes: &[usize], set: &Set) {
        if let Some(steps) = &mut self.steps {
            steps.push(Step {
                depth: self.depth,
                verb,
                ways,
                nodes: nodes.to_vec(),
                ids: set.len(),
            });
        }
    }
}
