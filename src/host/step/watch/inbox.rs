//! The events that one watcher has not read yet.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};
use std::task::{Poll, Waker};

use crate::key::Part;
use crate::query::Query;
use crate::sync::Mutex;
use crate::{Error, Result};

/// With this many unread events, they are merged into one.
const MOST_EVENTS: usize = 1024;

/// How the records of a filter differ between two states: for each id, whether it met the filter in the
/// first, and whether it does in the second. One of the two is true.
#[derive(Default)]
pub(crate) struct Event(BTreeMap<Id, (bool, bool)>);

/// The word and the bytes of an id, which sort as it does.
type Id = (u64, Box<[u8]>);

impl Event {
    /// That between two states of one filter, given the ids that were `written` in between.
    pub(super) fn between<'a>(
        before: &Query,
        after: &Query,
        written: impl Iterator<Item = Part<'a>>,
    ) -> Result<Self> {
        let (before, after, mut event) = (before.ids()?, after.ids()?, Self::default());
        before.iter().filter(|&id| !after.contains(id)).for_each(|id| event.note(id, true, false));
        after.iter().filter(|&id| !before.contains(id)).for_each(|id| event.note(id, false, true));
        written
            .filter(|&id| before.contains(id) && after.contains(id))
            .for_each(|id| event.note(id, true, true));
        Ok(event)
    }

    /// Adds a later write of a record.
    pub(super) fn note(&mut self, id: Part<'_>, was: bool, is: bool) {
        match self.0.entry((id.word, id.bytes.into())) {
            Entry::Occupied(earlier) if !earlier.get().0 && !is => drop(earlier.remove()),
            Entry::Occupied(earlier) => earlier.into_mut().1 = is,
            Entry::Vacant(first) if was || is => drop(first.insert((was, is))),
            Entry::Vacant(_) => {}
        }
    }

    /// In ascending order of id.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Part<'_>, bool, bool)> {
        self.0.iter().map(|((word, bytes), &(was, is))| (Part { word: *word, bytes }, was, is))
    }
}

#[derive(Default)]
pub(crate) struct Inbox(Mutex<Unread>);

#[derive(Default)]
struct Unread {
    events: VecDeque<Event>,
    /// Why no more will come.
    end: Option<Error>,
    waker: Option<Waker>,
}

impl Inbox {
    pub(super) fn deliver(&self, event: Event) {
        if !event.0.is_empty() {
            self.change(|unread| unread.push(event));
        }
    }

    pub(super) fn end(&self, why: Error) {
        self.change(|unread| unread.end = Some(why));
    }

    /// The oldest event. If there is none yet, `waker` is woken when there may be.
    pub(crate) fn poll(&self, waker: Option<&Waker>) -> Poll<Result<Event>> {
        let mut unread = self.0.lock();
        let next = unread.events.pop_front().map(Ok).or_else(|| unread.end.clone().map(Err));
        unread.waker = waker.filter(|_| next.is_none()).cloned();
        next.map_or(Poll::Pending, Poll::Ready)
    }

    fn change(&self, change: impl FnOnce(&mut Unread)) {
        let mut unread = self.0.lock();
        if unread.end.is_none() {
            change(&mut unread);
        }
        // A waker is the user's code, and may poll at once.
        let waker = unread.waker.take();
        drop(unread);
        waker.into_iter().for_each(Waker::wake);
    }
}

impl Unread {
    fn push(&mut self, event: Event) {
        self.events.push_back(event);
        if self.events.len() > MOST_EVENTS
            && let Some(mut all) = self.events.pop_front()
        {
            for later in self.events.drain(..) {
                later.iter().for_each(|(id, was, is)| all.note(id, was, is));
            }
            self.events.extend(Some(all).filter(|all| !all.0.is_empty()));
        }
    }
}
