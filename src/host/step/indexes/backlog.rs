//! Giving a reader the indexes as of the head, while some commits have yet to be applied to them.
//!
//! Applying the [queue](super::queue) takes work on every index, under a lock that commits need, and now and
//! then rewrites a large part of a write buffer. So a reader does that only if the work is little, or if the
//! writers seem to have stopped. Otherwise its view keeps the *backlog*, and lays that over just the indexes
//! that it reads, for itself.

use std::sync::Arc;

use super::queue::Live;
use super::{Build, Declared, IndexViews, Slot, State, Status, still_building};
use crate::Result;
use crate::host::step::log::Delta;
use crate::index::{Latest, View};

/// So many changes are about as quick to apply to all the indexes as to lay over one.
pub(super) const FEW_CHANGES: usize = 64;

/// With a larger backlog, a reader waits for it to be applied, and does not do the same work again.
const MOST_BYTES: usize = 4 << 20;

/// The encoded changes of a batch that is being applied, and then those of the queue.
#[derive(Default)]
pub(super) struct Backlog(Option<Arc<Vec<u8>>>, Vec<u8>);

/// The indexes as they were before a batch, and its changes.
pub(super) struct Before {
    pub(super) indexes: Vec<(Arc<Declared>, Arc<Latest>)>,
    pub(super) changes: Arc<Vec<u8>>,
}

/// Which commits have been viewed.
#[derive(Default)]
pub(super) struct Viewing {
    has_head: bool,
    /// How many in a row before the head.
    streak: u8,
}

impl Viewing {
    pub(super) fn note_commit(&mut self) {
        let was_viewed = std::mem::take(&mut self.has_head);
        self.streak = if was_viewed { self.streak.saturating_add(1) } else { 0 };
    }
}

impl Backlog {
    /// What index `number` has after it, given what it had `before`.
    pub(super) fn laid_over(&self, before: &Latest, number: u32) -> Result<View> {
        let mut delta = Delta::of(self.0.as_ref().map_or(&[], |batch| batch), number)?;
        delta.extend(&self.1, number)?;
        delta.laid_beside(&before.view())
    }
}

impl State {
    /// The indexes as of the head, with the queue applied.
    pub(crate) fn views(&mut self) -> IndexViews {
        self.viewing.has_head = true;
        self.apply_queue();
        self.views_with(Backlog::default(), None)
    }

    /// The same for a reader, who should neither wait for the writers' work nor hold them up.
    pub(crate) fn views_at_once(&mut self) -> IndexViews {
        let (before, queued) = (self.queue.before_batch(), self.queue.bytes().len());
        let is_quiet = std::mem::replace(&mut self.viewing.has_head, true);
        let should_apply = match &before {
            Some(before) => before.changes.len() + queued > MOST_BYTES,
            None => is_quiet || queued > MOST_BYTES || self.is_quick_to_apply(FEW_CHANGES),
        };
        if should_apply {
            return self.views();
        }
        if before.is_none() {
            self.finish_batch();
        }
        let batch = before.as_ref().map(|before| Arc::clone(&before.changes));
        self.views_with(Backlog(batch, self.queue.bytes().to_vec()), before.as_deref())
    }

    /// Whether the queue has at most this many changes, and they would make no index rewrite much.
    pub(crate) fn is_quick_to_apply(&self, most: usize) -> bool {
        let is_quick = |status: &Status| match status {
            Status::Live(engine) => engine.latest().takes_quickly(self.queued()),
            _ => true,
        };
        self.queued() == 0 || (self.queued() <= most && self.statuses.iter().all(is_quick))
    }

    /// Whether views have been following each commit, so that the next is likely to come before another.
    pub(crate) fn expects_view(&self) -> bool {
        self.viewing.streak >= 2
    }

    /// Applies the queue for that view. Returns the indexes that the last one has read.
    pub(crate) fn apply_ahead(&mut self) -> Vec<Live> {
        let mut engines = self.engines();
        engines.retain(|(_, engine)| engine.latest().was_read());
        self.apply_queue();
        engines
    }

    fn views_with(&self, backlog: Backlog, before: Option<&Before>) -> IndexViews {
        // An index goes live only once the queue has been applied, so a batch has all that are, in their order.
        let mut earlier = before.into_iter().flat_map(|before| &before.indexes);
        let is_behind = before.is_some() || self.queued() > 0;
        let slots = self.indexes().map(|(index, status)| match status {
            Status::Live(engine) if is_behind => {
                let latest = earlier.find(|(other, _)| Arc::ptr_eq(other, index));
                debug_assert_eq!(latest.is_some(), before.is_some());
                let latest =
                    latest.map_or_else(|| engine.latest(), |(_, latest)| Arc::clone(latest));
                Slot::Behind(latest, Box::default())
            }
            Status::Live(engine) => Slot::Live(engine.latest()),
            Status::Building(Build::Background(underway)) => {
                Slot::Awaited(Arc::clone(underway), Box::default())
            }
            Status::Building(_) => Slot::Ready(Err(still_building(&index.listing.name))),
            Status::Failed { error, .. } => Slot::Ready(Err(error.clone())),
        });
        IndexViews { backlog, ..IndexViews::new(&self.catalog, self.head, slots.collect()) }
    }
}
