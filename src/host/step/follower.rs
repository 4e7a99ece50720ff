//! Following a store that something else writes: its indexes as last flushed, with the rest of the
//! change log laid over them in memory. Nothing here takes a lock on a file or writes one.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::catalog::{Catalog, Declared, Views, check_addition};
use super::log::{Commit, Listing, Log, Survey};
use super::state::is_last;
use super::trust::{RebuildReason, Trusted, judge};
use super::{Moment, Settings, contents};
use crate::host::adapter::Host;
use crate::host::declare::Definition;
use crate::index::View;
use crate::storage::HostMark;
use crate::{Error, ErrorKind, Result};

/// How long to wait for a writer whose log and files do not fit because it is between the two.
const PATIENCE: Duration = Duration::from_secs(2);

pub(crate) struct Follower<H: Host> {
    pub(crate) log: Arc<Log<H>>,
    pub(crate) settings: Settings,
    catalog: Catalog<H>,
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
enum Unfit {
    /// The writer may be about to put that right.
    ForNow(Error),
    ForGood(Error),
}

impl<H: Host> Follower<H> {
    /// Fails unless every index can be read.
    pub(crate) fn open(
        host: H,
        indexes: &[Arc<Definition<H>>],
        settings: Settings,
    ) -> Result<Self> {
        let mut catalog = Vec::new();
        for definition in indexes {
            check_addition(&catalog, definition)?;
            catalog.push(Declared::unlisted(definition));
        }
        let held = catalog.iter().map(|_| None).collect();
        let follower = Self {
            log: Arc::new(Log::existing(host)?.ok_or_else(no_log)?),
            settings,
            catalog: catalog.into(),
            known: Mutex::new(Known { head: None, held, hopeless: None }),
        };
        for view in follower.moment()?.views {
            let view = view?;
            if follower.settings.verify {
                contents::verify(&view)?;
            }
        }
        Ok(follower)
    }

    /// The latest commit.
    pub(crate) fn moment(&self) -> Result<Moment<H>> {
        let (mut known, start) = (self.known.lock(), Instant::now());
        let mut pause = Duration::ZERO;
        loop {
            // Taken under the lock, so that no snapshot is older than what is held.
            let snapshot = self.log.snapshot()?;
            if let Some(views) = self.unchanged(&known, &snapshot)? {
                return Ok(Moment { snapshot, catalog: Arc::clone(&self.catalog), views });
            }
            let survey = self.log.survey(&snapshot, known.head)?.ok_or_else(no_log)?;
            known.head = Some(survey.head);
            let indexes = self.catalog.iter().zip(&mut known.held);
            let outcomes: Vec<_> = indexes
                .map(|(index, held)| self.advance(&index.definition, held, &snapshot, &survey))
                .collect::<Result<_>>()?;

            if outcomes.iter().any(|outcome| matches!(outcome, Err(Unfit::ForNow(_)))) {
                if start.elapsed() < PATIENCE && known.hopeless != known.head {
                    drop(snapshot);
                    // At once the first time: files that are ahead need only a newer snapshot.
                    std::thread::sleep(pause);
                    pause = (pause + Duration::from_millis(1)).min(PATIENCE / 100);
                    continue;
                }
                known.hopeless = known.head;
            }
            let why = |(Unfit::ForNow(error) | Unfit::ForGood(error))| error;
            let views = outcomes.into_iter().map(|outcome| outcome.map_err(why)).collect();
            return Ok(Moment { snapshot, catalog: Arc::clone(&self.catalog), views });
        }
    }

    /// The views of the last call, if they were all sound and nothing has been committed since.
    fn unchanged(&self, known: &Known, snapshot: &H::Snapshot) -> Result<Option<Views>> {
        let Some(head) = known.head else { return Ok(None) };
        if !is_last(head, |position| self.log.token(snapshot, position))? {
            return Ok(None);
        }
        let current = |held: &Option<Held>| {
            let Held { view, mark, .. } = held.as_ref()?;
            let mark = mark.as_ref()?;
            let at_head = Commit { position: mark.position, token: mark.token } == head;
            (at_head && !view.met_damage()).then(|| Ok(view.clone()))
        };
        Ok(known.held.iter().map(current).collect())
    }

    /// Brings one index to the head: from what is held if that can be done, else from its files.
    fn advance(
        &self,
        index: &Definition<H>,
        held: &mut Option<Held>,
        snapshot: &H::Snapshot,
        survey: &Survey,
    ) -> Result<Result<View, Unfit>> {
        // After a checkpoint the files have what is held in memory, which can then go.
        if let Some(old) =
            held.take().filter(|old| old.flushed >= survey.first && !old.view.met_damage())
            && let Ok(view) = self.replay(index, held.insert(old), snapshot, survey)?
        {
            return Ok(Ok(view));
        }
        *held = None;
        let (folder, options) = (self.settings.folder(&index.name), &self.settings.options);
        let view = match View::open(&folder, options, Some(&index.schema)) {
            Ok((view, _)) => view,
            Err(error) => return Ok(Err(Unfit::ForGood(error))),
        };
        let mark = contents::mark(&view);
        let flushed = mark.map_or(0, |mark| mark.position);
        let mut fresh = Held { view, mark, flushed, listing: None };
        let outcome = self.replay(index, &mut fresh, snapshot, survey)?;
        // Files that are ahead are kept too, for the next snapshot.
        *held = Some(fresh).filter(|_| outcome.is_ok() || flushed > survey.head.position);
        Ok(outcome)
    }

    /// Lays the commits that `held` lacks over it. It is left as it was unless that succeeds.
    fn replay(
        &self,
        index: &Definition<H>,
        held: &mut Held,
        snapshot: &H::Snapshot,
        survey: &Survey,
    ) -> Result<Result<View, Unfit>> {
        let Trusted { listing, position } =
            match judge(&self.log, snapshot, survey, index, held.mark)? {
                Ok(trusted) => trusted,
                Err(why @ RebuildReason::Ahead) => {
                    return Ok(Err(Unfit::ForNow(unfit(index, why))));
                }
                Err(why) => return Ok(Err(Unfit::ForGood(unfit(index, why)))),
            };
        if *held.listing.get_or_insert_with(|| listing.clone()) != listing {
            return Ok(Err(Unfit::ForGood(unfit(index, RebuildReason::Behind))));
        }
        let (mut view, head) = (held.view.clone(), survey.head);
        let whole =
            self.log.replay(snapshot, position + 1..=head.position, listing.number, |delta| {
                delta.laid_over(&view).map(|next| view = next)
            });
        match whole {
            Ok(true) => {}
            // A writer flushes straight after a commit whose changes it left out of the log.
            Ok(false) => return Ok(Err(Unfit::ForNow(unfit(index, RebuildReason::Behind)))),
            Err(error) if error.kind() == ErrorKind::Damaged => {
                return Ok(Err(Unfit::ForGood(error)));
            }
            Err(error) => return Err(error),
        }
        let Commit { position, token } = head;
        held.mark = held.mark.map(|mark| HostMark { position, token, ..mark });
        held.view = view.clone();
        Ok(Ok(view))
    }
}

fn unfit<H: Host>(index: &Definition<H>, reason: RebuildReason) -> Error {
    let message = format!(
        "index \"{}\" has to be built from the records, which only a store that writes can do: {}",
        index.name,
        reason.in_words()
    );
    Error::new(ErrorKind::InvalidInput, message)
}

fn no_log() -> Error {
    let message = "the store has no sound change log; open it for writing first, with its indexes";
    Error::new(ErrorKind::NotAnIndex, message)
}
