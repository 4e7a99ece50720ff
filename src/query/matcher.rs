//! Telling which entries of an index belong to a query, for a reader that may stop at any time.
//!
//! There are three ways, each dearer to start and cheaper to go on with than the one before: to test
//! the entries' ids a few at a time, to make the query's set, and to find all that is left at once. How
//! many entries will be wanted is not known, so it changes to the next way when it has spent what that
//! would cost. It thus never takes more than a few times as long as the best choice.

use std::any::Any;
use std::sync::Arc;

use super::costs::Costs;
use super::found::FoundEntries;
use super::set::{List, Set};
use super::source::Extracted;
use super::tree::{Clause, Kind};
use super::{Keys, Query, RecordReader, Source};
use crate::error::Result;
use crate::index::Ranges;
use crate::segment::RawEntry;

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
    /// How many of them have been looked at.
    seen: f64,
    /// The query's set, once it is in use.
    set: Option<Arc<Set>>,
    /// How long the present way has taken.
    spent: f64,
    may_fetch: bool,
}

impl Matcher {
    /// The positions of `index` where the query's entries can be, and a matcher unless all of those are.
    pub(super) fn new(
        query: &Query,
        index: &Source,
        records: &dyn RecordReader,
    ) -> (Ranges, Option<Self>) {
        let (tree, mut ranges) = (query.tree(), index.view.whole());
        let mut clauses = tree.conditions();
        // If a record has one entry here, a condition on this very index says where that is.
        clauses.retain(|clause| {
            let Kind::Term(located) = &tree.nodes[clause.node].kind else { return true };
            if !(clause.keep && index.gives_one_key() && index.is(&located.source)) {
                return true;
            }
            for (track, range) in ranges.iter_mut().enumerate() {
                let mut own = located.ranges.iter().filter(|(of, _)| *of == track).map(|(_, r)| r);
                let first = own.next().unwrap_or(&(0..0));
                let start = range.start.max(first.start);
                *range = start..range.end.min(own.next_back().unwrap_or(first).end).max(start);
            }
            let has_gaps = matches!(&located.term.keys, Keys::Listed(keys) if keys.len() > 1);
            has_gaps || located.term.values.is_some()
        });
        let matcher = (!clauses.is_empty()).then(|| Self {
            query: query.clone(),
            clauses,
            entries: index.view.count(&ranges) as f64,
            seen: 0.0,
            set: None,
            spent: 0.0,
            may_fetch: records.is_at_hand() && index.function.is_some(),
        });
        (ranges, matcher)
    }

    pub(super) fn costs(&self) -> &'static Costs {
        self.query.costs
    }

    /// The query's set, in the form that is best for testing this index's entries.
    pub(super) fn set(&mut self, records: &dyn RecordReader) -> Result<Arc<Set>> {
        if let Some(set) = &self.set {
            return Ok(Arc::clone(set));
        }
        let set = self.query.set(records)?;
        let set = set
            .for_testing(self.query.tree().cpu, self.entries as u64, self.costs())
            .map_or(set, Arc::new);
        self.spent = 0.0;
        Ok(Arc::clone(self.set.insert(set)))
    }

    /// How long testing one entry against `set` takes.
    pub(super) fn read_time(&self, set: &Set) -> f64 {
        if set.is_bitmap() { self.costs().read } else { self.costs().read_listed }
    }

    /// The set, if it is time to use it. Without it, coming to an entry takes `step` longer.
    pub(super) fn set_if_due(
        &mut self,
        step: f64,
        records: &dyn RecordReader,
    ) -> Result<Option<Arc<Set>>> {
        let tree = self.query.tree();
        // At the least, an id is sorted and then sought once.
        let each = step + Costs::MEASURED.read_listed + Costs::MEASURED.seek;
        let is_due = self.query.is_solved() || self.is_due(each, tree.nodes[tree.root()].effort);
        if is_due { self.set(records).map(Some) } else { Ok(None) }
    }

    /// Whether to change to a way that takes `time`, from one that takes `each` for an entry.
    pub(super) fn is_due(&self, each: f64, time: f64) -> bool {
        self.spent + self.stride() as f64 * each >= time * self.costs().patience
    }

    /// How many entries to look at next: enough for a page, and more as the reader goes on.
    pub(super) fn stride(&self) -> usize {
        let tree = self.query.tree();
        let ids = self.set.as_ref().map_or(tree.nodes[tree.root()].size, |set| set.len() as u64);
        let apart = (self.entries / ids.max(1) as f64).max(1.0);
        (PAGE * apart).max(self.seen / 2.0).min(MOST_FOUND * apart).min(MOST_SEEN) as usize
    }

    /// Notes that `entries` have been looked at, which took `each` for one.
    pub(super) fn charge(&mut self, entries: u64, each: f64) {
        self.seen += entries as f64;
        self.spent += entries as f64 * each;
    }

    /// Those of `ids` that belong, found without the set.
    pub(super) fn test(&mut self, ids: List, records: &dyn RecordReader) -> Result<Set> {
        let mut solver = self.query.solver(records);
        let found = solver.narrow(ids.into(), &self.clauses)?;
        self.spent += solver.spent;
        Ok(found)
    }

    /// How long [`fetch`](Self::fetch) takes, if it can be tried.
    pub(super) fn fetch_time(&self, set: &Set) -> Option<f64> {
        self.may_fetch.then(|| set.len() as f64 * (self.costs().fetch + self.costs().apply))
    }

    /// The entries that the records of `set` have in `index`, unsorted, or `None` if one cannot be read.
    pub(super) fn fetch(
        &mut self,
        set: &Set,
        index: &Source,
        records: &dyn RecordReader,
    ) -> Result<Option<FoundEntries>> {
        let Some(function) = &index.function else { return Ok(None) };
        let (mut fetched, mut entries) = (FoundEntries::default(), Extracted::new());
        for id in set.iter() {
            let visit = &mut |record: &dyn Any| {
                function.apply(record, &mut entries)?;
                for &(ref key, value) in &entries {
                    fetched.push(RawEntry { key: key.part(), id, value }, None);
                }
                Ok(())
            };
            if !records.visit(id, visit)? {
                self.may_fetch = false;
                return Ok(None);
            }
        }
        Ok(Some(fetched))
    }
}
