//! Following a store that something else writes: its indexes as last flushed, with the rest of the
//! change log laid over them in memory. Nothing here takes a lock on a file or writes one.
//!
//! The writer changes the files and the log at different moments, so a follower can catch them out of
//! step: files that are ahead of its snapshot, say. It then waits a little and tries again.

mod held;

use std::sync::Arc;
use std::time::{Duration, Instant};

use held::{Held, Unavailable};
use parking_lot::Mutex;

use super::indexes::{Catalog, Declared, Forms, IndexViews, Slot, verify};
use super::log::{self, Commit, LastCheckpoint, Summary};
use super::manager::Settings;
use crate::host::adapter::RawSnapshot;
use crate::index::View;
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
    /// The position of the last checkpoint when the files were looked at.
    checkpoint: Option<u64>,
    /// One for each index of the catalog, or why its files did not open.
    held: Vec<Result<Held>>,
    /// A head at which waiting did not help, so that later calls need not wait again.
    hopeless: Option<Commit>,
}

type Outcome = Result<View, Unavailable>;

impl Follower {
    pub(crate) fn new(catalog: Catalog, settings: Settings) -> Self {
        let held = catalog.iter().map(|_| Err(no_log())).collect();
        let known = Mutex::new(Known { head: None, checkpoint: None, held, hopeless: None });
        Self { settings, catalog, known }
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
        // After a checkpoint the files have what is held in memory, which can then go. A writer of an
        // earlier release shows one only by trimming the log.
        let checkpoint = Some(summary.checkpoint.commit.position.max(summary.first));
        if std::mem::replace(&mut known.checkpoint, checkpoint) != checkpoint {
            self.reopen(&mut known.held, |_| true);
        }
        let mut outcomes = self.advance(&mut known.held, snapshot, &summary)?;
        if self.reopen(&mut known.held, |place| outcomes[place].is_err()) {
            outcomes = self.advance(&mut known.held, snapshot, &summary)?;
        }

        if outcomes.iter().any(|outcome| matches!(outcome, Err(Unavailable::Transient(_)))) {
            if start.elapsed() < PATIENCE && known.hopeless != known.head {
                return Ok(None);
            }
            known.hopeless = known.head;
        }
        let why = |(Unavailable::Transient(error) | Unavailable::Lasting(error))| error;
        let slots = outcomes.into_iter().map(|outcome| Slot::Ready(outcome.map_err(why))).collect();
        Ok(Some(IndexViews::new(&self.catalog, summary.head, slots)))
    }

    /// The views of the last call, if they were all sound and nothing has happened since.
    fn unchanged(&self, known: &Known, snapshot: &dyn RawSnapshot) -> Result<Option<IndexViews>> {
        let Some(head) = known.head else { return Ok(None) };
        let may_be_flushed = known.checkpoint < Some(head.position);
        if !log::is_last(snapshot, head)?
            || may_be_flushed
                && Some(LastCheckpoint::read(snapshot)?.commit.position) > known.checkpoint
        {
            return Ok(None);
        }
        let current =
            |held: &Result<Held>| Some(Slot::Ready(Ok(held.as_ref().ok()?.view_at(head)?)));
        let slots: Option<_> = known.held.iter().map(current).collect();
        Ok(slots.map(|slots| IndexViews::new(&self.catalog, head, slots)))
    }

    /// Brings each index to the head, from the files that it has open.
    fn advance(
        &self,
        all: &mut [Result<Held>],
        snapshot: &dyn RawSnapshot,
        summary: &Summary,
    ) -> Result<Vec<Outcome>> {
        let advance = |(index, held): (&Arc<Declared>, &mut Result<Held>)| match held {
            Ok(held) => held.advance(&index.definition, snapshot, summary),
            Err(error) => Ok(Err(Unavailable::Lasting(error.clone()))),
        };
        self.catalog.iter().zip(all).map(advance).collect()
    }

    /// Opens those of the `suspect` indexes again whose files have changed, and tells if any have.
    ///
    /// The rest of their tables is opened with them. Its indexes share a roster, to which this process has
    /// added numbers of its own that the new files give to other ids.
    fn reopen(&self, all: &mut [Result<Held>], suspect: impl Fn(usize) -> bool) -> bool {
        let (mut tables, index) = (Vec::new(), |place: usize| &*self.catalog[place].definition);
        let open = |place: usize, old: &Result<Held>| {
            Held::open(&self.settings, index(place), old.as_ref().ok())
        };
        for (place, held) in all.iter_mut().enumerate().filter(|&(place, _)| suspect(place)) {
            let table = index(place).table.name();
            if tables.contains(&table) || held.as_ref().is_ok_and(|held| held.is_current()) {
                continue;
            }
            *held = open(place, held);
            tables.extend(held.is_ok().then_some(table));
        }
        let places = Vec::from_iter(
            (0..all.len()).filter(|&place| tables.contains(&index(place).table.name())),
        );
        for &place in &places {
            if !all[place].as_ref().is_ok_and(Held::is_fresh) {
                all[place] = open(place, &all[place]);
            }
        }
        let mut forms = Forms::default();
        forms.adopt(
            places
                .iter()
                .filter_map(|&place| Some((index(place), all[place].as_ref().ok()?.form()))),
        );
        for &place in &places {
            all[place].iter_mut().for_each(|held| held.share(&forms.of(index(place))));
        }
        !places.is_empty()
    }
}

pub(crate) fn no_log() -> Error {
    let message = "the store has no sound change log; open it for writing first, with its indexes";
    Error::new(ErrorKind::NotAnIndex, message)
}
