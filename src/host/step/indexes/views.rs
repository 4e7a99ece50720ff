//! All the indexes as of one commit, for a reader.

use std::sync::{Arc, OnceLock};

use smallvec::SmallVec;

use super::{Backlog, Catalog, Underway, damage, place_of};
use crate::host::adapter::LogReader;
use crate::host::declare::Definition;
use crate::host::step::log::{self, Commit};
use crate::index::{Latest, View};
use crate::{Error, ErrorKind, Result};

pub(crate) struct IndexViews {
    pub(in crate::host::step) catalog: Catalog,
    pub(in crate::host::step) head: Commit,
    /// One for each index of the catalog.
    pub(in crate::host::step) slots: SmallVec<[Slot; 2]>,
    pub(super) backlog: Backlog,
}

pub(crate) enum Slot {
    /// The contents of the index. A store may have a hundred, so a view is made only of those that are asked for.
    Live(Arc<Latest>),
    /// The same before the backlog, and after it once that has been asked for.
    Behind(Arc<Latest>, Box<OnceLock<Result<View>>>),
    /// The contents of the index, or why they cannot be had.
    Ready(Result<View>),
    /// It is being rebuilt. Only a query on this index waits for that, and keeps the result here.
    Awaited(Arc<Underway>, Box<OnceLock<Result<View>>>),
}

impl IndexViews {
    /// With no backlog.
    pub(in crate::host::step) fn new(
        catalog: &Catalog,
        head: Commit,
        slots: SmallVec<[Slot; 2]>,
    ) -> Self {
        Self { catalog: Arc::clone(catalog), head, slots, backlog: Backlog::default() }
    }

    /// The contents of an index. `snapshot` must be of the same commit.
    #[inline]
    pub(crate) fn of(&self, index: &Arc<Definition>, snapshot: &dyn LogReader) -> Result<View> {
        self.at(place_of(&self.catalog, index)?, snapshot)
    }

    /// The same for the index at this place of the catalog.
    pub(in crate::host::step) fn at(&self, place: usize, snapshot: &dyn LogReader) -> Result<View> {
        match &self.slots[place] {
            Slot::Live(latest) => Ok(latest.view()),
            Slot::Behind(latest, view) => {
                let number = self.catalog[place].listing.number;
                view.get_or_init(|| self.backlog.laid_over(latest, number)).clone()
            }
            Slot::Ready(view) => view.clone(),
            Slot::Awaited(underway, view) => {
                let rebuilt = underway.wait()?;
                view.get_or_init(|| self.catch_up(place, rebuilt, snapshot)).clone()
            }
        }
    }

    /// Whether no index is being rebuilt in the background, or should be.
    pub(in crate::host::step) fn are_sound(&self) -> bool {
        self.slots.iter().all(|slot| match slot {
            Slot::Live(latest) | Slot::Behind(latest, _) => damage(latest.version()).is_none(),
            Slot::Ready(Ok(view)) => damage(view.version()).is_none(),
            Slot::Ready(Err(error)) => error.kind() != ErrorKind::Damaged,
            Slot::Awaited(..) => false,
        })
    }

    /// Brings a rebuilt index from the `position` at which its rebuild began to the commit of these
    /// views. The snapshot has the rows between, since the log is not trimmed during a build.
    fn catch_up(
        &self,
        place: usize,
        (mut view, position): (View, u64),
        snapshot: &dyn LogReader,
    ) -> Result<View> {
        debug_assert!(position <= self.head.position);
        let (missed, number) =
            (position + 1..=self.head.position, self.catalog[place].listing.number);
        let commits = log::replay(snapshot, missed, number, &mut |delta| {
            delta.laid_over(&view).map(|next| view = next)
        })?;
        let gap = || Error::damaged("the change log lacks a commit made during the rebuild");
        commits.map(|_| view).ok_or_else(gap)
    }
}
