//! Telling watchers how each commit changes the records of their filters.
//!
//! A transaction has worked out each record's entries before and after, so a filter can be tested on those,
//! with no query. The [`guards`] find the few watchers that are worth testing. Where the entries are not
//! known, as after `clear`, each filter is selected before the commit and after it, and the two are compared.

mod guards;
mod inbox;
mod written;

use std::sync::{Arc, Weak};

use guards::Guards;
pub(crate) use inbox::{Event, Inbox};
pub(super) use written::Written;

use super::indexes::{Catalog, Committed, IndexViews, Sources, any_index_of, place_of};
use super::log::Commit;
use crate::host::adapter::RawSnapshot;
use crate::host::declare::{Condition, RawTable, Subject};
use crate::query::{Expr, Query};
use crate::{Error, ErrorKind, Result};

/// Gives the latest commit.
pub(super) type Look<'a> = &'a dyn Fn() -> (Box<dyn RawSnapshot + 'a>, IndexViews);

#[derive(Default)]
pub(super) struct Watchers {
    all: Vec<Watcher>,
    /// For `all`, under one catalog. They are made again when either has changed.
    guards: Option<(Catalog, Guards)>,
    /// The commit that they have been told of last.
    head: Commit,
}

pub(super) struct Watcher {
    table: Arc<dyn RawTable>,
    condition: Condition,
    /// About how many records each term had at first, from left to right.
    sizes: Vec<u64>,
    inbox: Weak<Inbox>,
}

/// What a commit means for some watchers, each by its place, as far as can be told before it.
pub(super) enum News {
    Events(Vec<(usize, Event)>),
    /// The records that each had before.
    Before(Vec<(usize, Query)>),
}

impl Watchers {
    /// Adds one that starts at `head`, which must be the latest commit.
    pub(super) fn add(&mut self, watcher: Watcher, head: Commit) {
        self.follow(head);
        self.all.retain(Watcher::is_wanted);
        self.all.push(watcher);
        self.guards = None;
    }

    /// Whether nobody is watching any more.
    pub(super) fn is_empty(&mut self) -> bool {
        if !self.all.is_empty() && !self.all.iter().rev().any(Watcher::is_wanted) {
            (self.all, self.guards) = Default::default();
        }
        self.all.is_empty()
    }

    /// Ends them all if the store has come to `head` by a commit that they were not told of.
    pub(super) fn follow(&mut self, head: Commit) {
        if std::mem::replace(&mut self.head, head) != head {
            let message =
                "the store was rewound, or had a commit that cannot be followed; watch it anew";
            self.end_all(&Error::new(ErrorKind::Poisoned, message));
        }
    }

    pub(super) fn end_all(&mut self, why: &Error) {
        self.all.drain(..).for_each(|watcher| watcher.end(why.clone()));
        self.guards = None;
    }

    /// Ends those that need an index which `catalog` lacks, and makes the guards for the others.
    pub(super) fn adapt_to(&mut self, catalog: &Catalog) {
        if self.guards.as_ref().is_none_or(|(known, _)| !Arc::ptr_eq(known, catalog)) {
            self.all.retain(|watcher| {
                let declared = watcher.check_declared(catalog);
                declared.map_err(|error| watcher.end(error)).is_ok() && watcher.is_wanted()
            });
            self.guards = Some((Arc::clone(catalog), Guards::new(&self.all, catalog)));
        }
    }

    /// Call this before the commit of what has been `written` under `catalog`.
    pub(super) fn foresee(&mut self, catalog: &Catalog, written: &Written, look: Look<'_>) -> News {
        self.adapt_to(catalog);
        let (Some(writes), Some((_, guards))) = (written.with_entries(), &self.guards) else {
            let touched =
                (0..self.all.len()).filter(|&place| written.may_touch(&*self.all[place].table));
            return News::Before(self.select(touched, look));
        };
        let (mut events, mut touched) = (hashbrown::HashMap::<usize, Event>::new(), Vec::new());
        for write in writes {
            guards.find(&write, &mut touched);
            for &place in &touched {
                let Watcher { table, condition, .. } = &self.all[place];
                if table.name() == write.table.name() {
                    let [was, is] = write.meets(condition, catalog);
                    events.entry(place).or_default().note(write.id.part(), was, is);
                }
            }
        }
        News::Events(events.into_iter().collect())
    }

    /// Call this after that commit, which has brought the store to `head`.
    pub(super) fn tell(&mut self, news: News, written: &Written, head: Commit, look: Look<'_>) {
        self.head = head;
        let events = match news {
            News::Events(events) => events,
            News::Before(before) => self.compare(&before, written, look),
        };
        for (place, event) in events {
            match self.all[place].inbox.upgrade() {
                Some(inbox) => inbox.deliver(event),
                None => self.guards = None,
            }
        }
    }

    /// The present records of the watchers at these `places`. One whose query fails is ended.
    fn select(&self, places: impl Iterator<Item = usize>, look: Look<'_>) -> Vec<(usize, Query)> {
        let now = std::cell::LazyCell::new(look);
        let select = |place: usize| {
            let watcher = Some(&self.all[place]).filter(|watcher| watcher.is_wanted())?;
            let (snapshot, views) = &*now;
            let query = Committed { views, snapshot: &**snapshot }
                .query(&*watcher.table, &watcher.condition);
            Some((place, query.map_err(|error| watcher.end(error)).ok()?))
        };
        places.filter_map(select).collect()
    }

    fn compare(
        &self,
        before: &[(usize, Query)],
        written: &Written,
        look: Look<'_>,
    ) -> Vec<(usize, Event)> {
        let compare = |(place, after): (usize, Query)| {
            let (watcher, at) =
                (&self.all[place], before.partition_point(|(other, _)| *other < place));
            let event = Event::between(&before[at].1, &after, written.ids_of(&*watcher.table));
            Some((place, event.map_err(|error| watcher.end(error)).ok()?))
        };
        self.select(before.iter().map(|(place, _)| *place), look)
            .into_iter()
            .filter_map(compare)
            .collect()
    }
}

impl Watcher {
    /// Measures the terms in any `recent` state. That waits if an index is being rebuilt.
    pub(super) fn new(
        mut recent: Committed<'_>,
        table: Arc<dyn RawTable>,
        condition: &Condition,
        inbox: &Arc<Inbox>,
    ) -> Result<Self> {
        any_index_of(&recent.views.catalog, &*table)?;
        let mut sizes = Vec::new();
        let measure = |sizes: &mut Vec<u64>, subject: &Subject, term: &_| {
            let alone = Expr::Term(subject.clone(), Arc::clone(term));
            subject.check(&*table)?;
            sizes.push(match subject {
                Subject::Index(_) => recent.query(&*table, &alone)?.size(),
                Subject::Table(_) => 1,
            });
            Ok(())
        };
        condition.fold(&mut sizes, measure, |_, _, (), ()| ())?;
        Ok(Self { table, condition: condition.clone(), sizes, inbox: Arc::downgrade(inbox) })
    }

    fn is_wanted(&self) -> bool {
        self.inbox.strong_count() > 0
    }

    fn end(&self, why: Error) {
        self.inbox.upgrade().inspect(|inbox| inbox.end(why));
    }

    fn check_declared(&self, catalog: &Catalog) -> Result<()> {
        let check = |subject: &Subject, _: &_| match subject {
            Subject::Index(index) => place_of(catalog, index).map(|_| true),
            Subject::Table(table) => any_index_of(catalog, &**table).map(|_| true),
        };
        self.condition.evaluate(check).map(drop)
    }
}
