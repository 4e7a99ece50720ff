//! Following a store that something else writes: its indexes as last flushed, with the rest of the
//! change log laid over them in memory. Nothing here takes a lock on a file or writes one.
//!
//! The writer changes the files and the log at different moments, so a follower can catch them out of
//! step: files that are ahead of its snapshot, say. It then waits a little and tries again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::build::trust::{Trusted, judge};
use super::indexes::{Catalog, IndexViews, RebuildReason, Slot, damage, verify};
use super::log::{self, Commit, Listing, Summary};
use super::manager::Settings;
use crate::host::adapter::RawSnapshot;
use crate::host::declare::Definition;
use crate::index::View;
use crate::storage::HostMark;
use crate::{Error, ErrorKind, Result};

/// How long to wait for a writer whose log and files do not fit because it is between the two.
const PATIENCE: Duration = Duration::from_secs(2);

pub(crate) struct Follower {
    pub(crate) settings: Settings,
    catalog: Catalog,
    known: Mutex<Known>,
}

/// What the last call found.
struct Known {
    head: Option<Commit>,
    /// One for each index of the catalog.
    held: Vec<Option<Held>>,
    /// A head at which waiting did not help, so that later calls need not wait again.
    hopeless: Option<Commit>,
}

/// An index in memory.
struct Held {
    view: View,
    /// The commit that it holds.
    mark: Option<HostMark>,
    /// The position that its files were flushed at.
    flushed: u64,
    /// The listing that it has followed since. A later one of its name may be of other types.
    listing: Option<Listing>,
}

/// Why an index cannot be had as of a snapshot.
enum Unavailable {
    /// The writer may be about to put that right.
    Transient(Error),
    Lasting(Error),
}

impl Follower {
    pub(crate) fn new(catalog: Catalog, settings: Settings) -> Self {
        let held = catalog.iter().map(|_| None).collect();
        Self { settings, catalog, known: Mutex::new(Known { head: None, held, hopeless: None }) }
    }

    /// Fails unless every index of `views` can be read.
    pub(crate) fn check(&self, snapshot: &dyn RawSnapshot, views: &IndexViews) -> Result<()> {
        (0..self.catalog.len()).try_for_each(|place| {
            let view = views.at(place, snapshot)?;
            if self.settings.verify { verify(&view) } else { Ok(()) }
        })
    }

    /// The latest commit.
    pub(crate) fn latest<S: RawSnapshot>(
        &self,
        take_snapshot: impl Fn() -> Result<S>,
    ) -> Result<(S, IndexViews)> {
        let (mut known, start) = (self.known.lock(), Instant::now());
        let mut pause = Duration::ZERO;
        loop {
            // Taken under the lock, so that no snapshot is older than what is held.
            let snapshot = take_snapshot()?;
            if let Some(views) = self.views_at(&mut known, &snapshot, start)? {
                return Ok((snapshot, views));
            }
            drop(snapshot);
            // At once the first time: files that are ahead need only a newer snapshot.
            std::thread::sleep(pause);
            pause = (pause + Duration::from_millis(1)).min(PATIENCE / 100);
        }
    }

    /// The indexes as of `snapshot`, or `None` if a call that began at `start` should try a newer one.
    fn views_at(
        &self,
        known: &mut Known,
        snapshot: &dyn RawSnapshot,
        start: Instant,
    ) -> Result<Option<IndexViews>> {
        if let Some(views) = self.unchanged(known, snapshot)? {
            return Ok(Some(views));
        }
        let summary = log::summarize(snapshot, known.head)?.ok_or_else(no_log)?;
        known.head = Some(summary.head);
        let indexes = self.catalog.iter().zip(&mut known.held);
        let outcomes: Vec<_> = indexes
            .map(|(index, held)| self.advance(&index.definition, held, snapshot, &summary))
            .collect::<Result<_>>()?;

        if outcomes.iter().any(|outcome| matches!(outcome, Err(Unavailable::Transient(_)))) {
            if start.elapsed() < PATIENCE && known.hopeless != known.head {
                return Ok(None);
            }
            known.hopeless = known.head;
        }
        let why = |(Unavailable::Transient(error) | Unavailable::Lasting(error))| error;
        let slots = outcomes.into_iter().map(|outcome| Slot::Ready(outcome.map_err(why))).collect();
        Ok(Some(IndexViews { catalog: Arc::clone(&self.catalog), head: summary.head, slots }))
    }

    /// The views of the last call, if they were all sound and nothing has been committed since.
    fn unchanged(&self, known: &Known, snapshot: &dyn RawSnapshot) -> Result<Option<IndexViews>> {
        let Some(head) = known.head else { return Ok(None) };
        if !log::is_last(snapshot, head)? {
            return Ok(None);
        }
        let current = |held: &Option<Held>| {
            let Held { view, mark, .. } = held.as_ref()?;
            let mark = mark.as_ref()?;
            let at_head = Commit { position: mark.position, token: mark.token } == head;
            (at_head && damage(view.version()).is_none()).then(|| Slot::Ready(Ok(view.clone())))
        };
        let slots: Option<_> = known.held.iter().map(current).collect();
        Ok(slots.map(|slots| IndexViews { catalog: Arc::clone(&self.catalog), head, slots }))
    }

    /// Brings one index to the head: from what is held if that can be done, else from its files.
    fn advance(
        &self,
        index: &Definition,
        held: &mut Option<Held>,
        snapshot: &dyn RawSnapshot,
        summary: &Summary,
    ) -> Result<Result<View, Unavailable>> {
        // After a checkpoint the files have what is held in memory, which can then go.
        let is_of_use =
            |old: &Held| old.flushed >= summary.first && damage(old.view.version()).is_none();
        if let Some(old) = held.take().filter(is_of_use)
            && let Ok(view) = held.insert(old).replay(index, snapshot, summary)?
        {
            return Ok(Ok(view));
        }
        *held = None;
        let Settings { dir, options, .. } = &self.settings;
        let view = match View::open(&dir.join(&index.name), options, Some(&index.schema)) {
            Ok((view, _)) => view,
            Err(error) => return Ok(Err(Unavailable::Lasting(error))),
        };
        let mark = view.version().mark;
        let flushed = mark.map_or(0, |mark| mark.position);
        let mut fresh = Held { view, mark, flushed, listing: None };
        let outcome = fresh.replay(index, snapshot, summary)?;
        // Files that are ahead are kept too, for the next snapshot.
        *held = Some(fresh).filter(|_| outcome.is_ok() || flushed > summary.head.position);
        Ok(outcome)
    }
}

impl Held {
    /// Lays the commits that this lacks over it. It is left as it was unless that succeeds.
    fn replay(
        &mut self,
        index: &Definition,
        snapshot: &dyn RawSnapshot,
        summary: &Summary,
    ) -> Result<Result<View, Unavailable>> {
        let transient = |why| Ok(Err(Unavailable::Transient(needs_building(index, why))));
        let lasting = |why| Ok(Err(Unavailable::Lasting(needs_building(index, why))));
        let Trusted { listing, flushed } = match judge(snapshot, summary, index, self.mark)? {
            Ok(trusted) => trusted,
            Err(why @ RebuildReason::Ahead) => return transient(why),
            Err(why) => return lasting(why),
        };
        if *self.listing.get_or_insert_with(|| listing.clone()) != listing {
            return lasting(RebuildReason::Behind);
        }
        let (mut view, Commit { position, token }) = (self.view.clone(), summary.head);
        let replayed =
            log::replay(snapshot, flushed.position + 1..=position, listing.number, &mut |d| {
                d.laid_over(&view).map(|next| view = next)
            });
        match replayed {
            Ok(Some(_)) => {}
            // A writer flushes straight after a commit whose changes it left out of the log.
            Ok(None) => return transient(RebuildReason::Behind),
            Err(error) if error.kind() == ErrorKind::Damaged => {
                return Ok(Err(Unavailable::Lasting(error)));
            }
            Err(error) => return Err(error),
        }
        self.mark = self.mark.map(|mark| HostMark { position, token, ..mark });
        self.view = view.clone();
        Ok(Ok(view))
    }
}

fn needs_building(index: &Definition, reason: RebuildReason) -> Error {
    let message = format!(
        "index \"{}\" has to be built from the records, which only a store that writes can do: {}",
        index.name,
        reason.in_words()
    );
    Error::new(ErrorKind::InvalidInput, message)
}

pub(crate) fn no_log() -> Error {
    let message = "the store has no sound change log; open it for writing first, with its indexes";
    Error::new(ErrorKind::NotAnIndex, message)
}
