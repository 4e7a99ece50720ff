//! Spares a later page in the order of values the work of the earlier ones.
//!
//! The min-trees know only the best of each stretch. To go on from a position, a ranking must therefore
//! look into every block that has an earlier entry. So a segment keeps the last few rankings that
//! readers left, and a page starts from a copy of the nearest one before it. None is ever needed.

use std::collections::VecDeque;
use std::ops::Range;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::segment::{Deletions, Ranking, Run, ScoredPosition, Side};

const KEPT: usize = 8;

/// About what a ranking takes for each stretch in its queue.
const BYTES_A_QUEUED: usize = 48;

/// A longer queue is not kept, which bounds a bookmark at about 3 MiB.
const MAX_QUEUED: usize = 1 << 16;

/// The newest last.
#[derive(Default)]
pub(crate) struct Bookmarks(Mutex<VecDeque<Arc<Bookmark>>>);

// Snapshots must stay usable across `catch_unwind`, and any list of bookmarks is a valid one.
impl RefUnwindSafe for Bookmarks {}

impl Bookmarks {
    pub(super) fn bytes(&self) -> usize {
        self.0.lock().iter().filter_map(|kept| kept.ranking.queued()).sum::<usize>()
            * BYTES_A_QUEUED
    }
}

struct Bookmark {
    ranking: Ranking,
    /// The ranking may have dropped the entries that these are of.
    deletions: Deletions,
}

impl Run {
    /// The entries of `range`, or with `from` those that do not rank before it.
    pub(crate) fn ranking(
        &self,
        range: Range<usize>,
        side: Side,
        from: Option<ScoredPosition>,
    ) -> Ranking {
        let Some(from) = from else { return Ranking::new(range, side, (0, 0)) };
        // No reader waits for another over a mere saving.
        let kept = self.segment.bookmarks.0.try_lock().map(|kept| kept.clone()).unwrap_or_default();
        let fitting = kept.iter().filter(|bookmark| {
            bookmark.ranking.leads_to(&range, side, from)
                && bookmark.deletions.since(&self.deletions).next().is_none()
        });
        match fitting.max_by_key(|bookmark| bookmark.ranking.from()) {
            Some(bookmark) => bookmark.ranking.clone().skipped_to(from),
            None => Ranking::new(range, side, from),
        }
    }

    /// Keeps a ranking of this run for the next page.
    pub(crate) fn bookmark(&self, mut ranking: Ranking) {
        if ranking.queued().is_some_and(|queued| (1..=MAX_QUEUED).contains(&queued))
            && let Some(mut kept) = self.segment.bookmarks.0.try_lock()
        {
            if kept.len() == KEPT {
                kept.pop_front();
            }
            ranking.shrink();
            kept.push_back(Arc::new(Bookmark { ranking, deletions: self.deletions.clone() }));
        }
    }
}
