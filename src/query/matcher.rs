//! Telling which entries of an index belong to a query, for a reader that may stop at any time.
//!
//! There are three stages, each dearer to start and cheaper to go on with than the one before: to test
//! the entries' ids a few at a time, to make the query's set, and to pick all that is left at once. How
//! many entries will be wanted is not known, so it changes to the next stage when it has spent what that
//! would cost. It thus never takes more than a few times as long as the best choice.

use std::ops::Range;
use std::sync::Arc;

use super::domain::Domain;
use super::located::Located;
use super::picks::Picks;
use super::planner::{Planner, Way};
use super::set::{List, Set};
use super::tree::{Clause, Kind};
use super::{Keys, Query, Source};
use crate::error::Result;
use crate::index::Ranges;

/// How many entries a reader is assumed to want at least.
const PAGE: f64 = 12.0;

/// About how many entries wait to be handed out at most, and how many are looked at in one go.
const MOST_FOUND: f64 = 1024.0;
const MOST_SEEN: f64 = 65536.0;

pub(super) struct Matcher {
    query: Query,
    /// What an id must meet, beyond having its entry in the ranges.
    clauses: Vec<Clause>,
    /// How many entries the ranges had.
    entries: f64,
    /// The share of them that is likely to belong.
    share: f64,
    /// How many of them have been looked at.
    seen: f64,
    /// The query's set in the domain of the index, once it is in use.
    set: Option<Arc<Set>>,
    /// How long the present stage has taken, and what it takes for an entry.
    spent: f64,
    each: f64,
}

/// How to find the next entries that belong.
pub(super) enum Stage {
    /// Have their ids [tested](Matcher::test).
    Test,
    /// Look for their ids in this set.
    Read(Arc<Set>),
    /// These are all that are left.
    Picked(Picks),
}

impl Matcher {
    /// The positions of `index` where the query's entries can be, and a matcher unless all of those are.
    pub(super) fn new(query: &Query, index: &Source) -> (Ranges, Option<Self>) {
        let (tree, mut ranges) = (query.tree(), index.view.whole());
        let mut clauses = tree.conditions();
        clauses.retain(|clause| match &tree.nodes[clause.node].kind {
            Kind::Term(located) if clause.keep => !is_settled(located, index, &mut ranges),
            _ => true,
        });
        let matcher = (!clauses.is_empty()).then(|| {
            let (query, entries) = (query.clone(), index.view.count(&ranges) as f64);
            let share = tree.likely_share(&clauses);
            Self { query, clauses, entries, share, seen: 0.0, set: None, spent: 0.0, each: 0.0 }
        });
        (ranges, matcher)
    }

    pub(super) fn planner(&self) -> &'static Planner {
        self.query.planner
    }

    /// The stage for the entries that are left in `ranges`. Coming to one takes `step`, and putting one
    /// that has been picked in its place takes `sorting`.
    pub(super) fn stage(
        &mut self,
        index: &Source,
        ranges: &[Range<usize>],
        step: f64,
        sorting: f64,
    ) -> Result<Stage> {
        let (view, planner) = (&index.view, self.planner());
        if self.set.is_none()
            && !self.query.is_solved()
            && Domain::of(view) == self.query.tree().domain
        {
            self.each = step + Planner::test_time(view.runs().any(|run| run.segment.has_column()));
            if !self.is_due(self.query.root().effort) {
                self.query.note("order", index, Way::Test.into());
                return Ok(Stage::Test);
            }
        }
        let set = self.set(index)?;
        self.each = step + planner.entry_time(planner.candidates(&set, self.stride() as u64));
        if set.len() == 0
            || self.is_due(Picks::time(view, ranges, &set, planner) + set.len() as f64 * sorting)
        {
            return self.pick("order", index, ranges).map(Stage::Picked);
        }
        self.query.note("order", index, Way::Read.into());
        let for_testing =
            set.for_testing(view.version().cpu, self.seen as u64 + self.stride() as u64, planner);
        Ok(Stage::Read(Arc::clone(self.set.insert(for_testing.map_or(set, Arc::new)))))
    }

    /// All the entries of `ranges` that belong. The plan shows that under `verb`.
    pub(super) fn pick(
        &mut self,
        verb: &'static str,
        index: &Source,
        ranges: &[Range<usize>],
    ) -> Result<Picks> {
        let (picks, ways) = Picks::new(&index.view, ranges, self.set(index)?, self.planner())?;
        self.query.note(verb, index, ways);
        Ok(picks)
    }

    /// How many entries to look at next: enough for a page, and more as the reader goes on.
    pub(super) fn stride(&self) -> usize {
        let share =
            self.set.as_ref().map_or(self.share, |set| set.len() as f64 / self.entries.max(1.0));
        let apart = (1.0 / share).clamp(1.0, self.entries.max(1.0));
        (PAGE * apart).max(self.seen).min(MOST_FOUND * apart).min(MOST_SEEN) as usize
    }

    /// Notes that this many `entries` have been looked at.
    pub(super) fn charge(&mut self, entries: u64) {
        self.seen += entries as f64;
        self.spent += entries as f64 * self.each;
    }

    /// Those of `ids` that belong, found without the set.
    pub(super) fn test(&mut self, ids: List) -> Result<Set> {
        let mut solver = self.query.solver();
        let found = solver.narrow(ids.into(), &self.clauses)?;
        self.spent += solver.spent;
        Ok(found)
    }

    /// The set of the query, in the domain of `index`.
    pub(super) fn set(&mut self, index: &Source) -> Result<Arc<Set>> {
        if let Some(set) = &self.set {
            return Ok(Arc::clone(set));
        }
        let (own, wanted, set) =
            (&self.query.tree().domain, Domain::of(&index.view), self.query.set()?);
        let set = if *own == wanted { set } else { Arc::new(own.translate(&set, &wanted)?) };
        self.spent = 0.0;
        Ok(Arc::clone(self.set.insert(set)))
    }

    /// Whether to change to a stage that takes `time` to start.
    fn is_due(&self, time: f64) -> bool {
        self.spent + self.stride() as f64 * self.each >= time * self.planner().patience
    }
}

/// Narrows the `ranges` of `index` by a term that records must meet, and tells if all that are left do.
fn is_settled(term: &Located, index: &Source, ranges: &mut Ranges) -> bool {
    if !index.is(&term.source) {
        return matches!(term.term.keys, Keys::Everything);
    }
    let mut is_inside = true;
    for (track, range) in ranges.iter_mut().enumerate() {
        let hull = term.hull(track);
        let start = range.start.max(hull.start);
        let common = start..range.end.min(hull.end).max(start);
        // With several entries, a record may meet the term by one and have another elsewhere.
        if index.gives_one_key() {
            *range = common;
        } else {
            is_inside &= common.len() == range.len();
        }
    }
    is_inside && term.is_whole()
}
