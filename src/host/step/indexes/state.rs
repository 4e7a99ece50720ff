//! Where the indexes stand in the store's history.
//!
//! A commit only queues its changes here. They reach the indexes when a reader, a unique check or
//! a checkpoint needs them, or when enough have gathered to apply them at the bulk rate. So a run of
//! commits with no reader between them costs the indexes what one large commit would.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use super::{
    Build, Catalog, Declared, Forms, IndexViews, Rebuild, Slot, Status, check_addition, damage,
    still_building,
};
use crate::host::adapter::LogReader;
use crate::host::declare::Definition;
use crate::host::step::log::{self, ChangeSet, Commit, Delta};
use crate::index::Engine;
use crate::{Error, ErrorKind, Result};

#[derive(Default)]
pub(in crate::host::step) struct State {
    pub(crate) catalog: Catalog,
    /// One for each index of the catalog.
    pub(crate) statuses: Vec<Status>,
    pub(crate) forms: Forms,
    /// The catalog that the log is known to list. Any other is written with the next commit.
    pub(crate) listed: Option<Catalog>,
    /// The identity of the store.
    pub(crate) store: u64,
    /// The last commit known to have happened.
    pub(crate) head: Commit,
    /// The commit after the head, while it runs or if it failed. The log shows if it happened.
    pub(crate) in_flight: Option<(Commit, ChangeSet)>,
    /// The number of rows in the log since the last checkpoint.
    pub(crate) unflushed_rows: u64,
    /// The size of their changes.
    pub(crate) unflushed_bytes: usize,
    /// Whether an index's buffer is full, or the last checkpoint failed.
    pub(crate) checkpoint_wanted: bool,
    /// How many records have been replaced that could not be read, so that the log lacks the
    /// removal of their entries from an index that was being added.
    pub(crate) unreadable_replaced: u64,
    /// The builds that have ended well.
    pub(crate) rebuilds: Vec<Rebuild>,
    /// How many commits the last recovery replayed.
    pub(crate) replayed: u64,
    random: Option<fastrand::Rng>,
    /// The encoded changes of the commits that the live indexes have yet to take, and their number.
    queue: Vec<u8>,
    queued: usize,
}

impl State {
    pub(crate) fn indexes(&self) -> impl Iterator<Item = (&Arc<Declared>, &Status)> {
        self.catalog.iter().zip(&self.statuses)
    }

    pub(crate) fn engines(&self) -> Vec<(Arc<Declared>, Arc<Engine>)> {
        let live = self.indexes().filter_map(|(index, status)| match status {
            Status::Live(engine) => Some((Arc::clone(index), Arc::clone(engine))),
            _ => None,
        });
        live.collect()
    }

    /// The status of the index called `name`.
    pub(crate) fn named(&self, name: &str) -> Option<&Status> {
        self.indexes().find(|(index, _)| index.listing.name == name).map(|(_, status)| status)
    }

    /// `None` if the index has been taken out or replaced.
    pub(crate) fn status(&self, index: &Arc<Declared>) -> Option<&Status> {
        self.place(index).map(|place| &self.statuses[place])
    }

    fn place(&self, index: &Arc<Declared>) -> Option<usize> {
        self.catalog.iter().position(|known| Arc::ptr_eq(known, index))
    }

    pub(crate) fn is_building(&self, index: &Arc<Declared>) -> bool {
        matches!(self.status(index), Some(Status::Building(_)))
    }

    pub(crate) fn any_building(&self) -> bool {
        self.statuses.iter().any(|status| matches!(status, Status::Building(_)))
    }

    pub(crate) fn any_failed(&self) -> bool {
        self.statuses.iter().any(|status| matches!(status, Status::Failed { .. }))
    }

    /// Whether a live index holds ids in another form than its table should.
    pub(crate) fn any_unconverted(&mut self) -> bool {
        self.engines()
            .iter()
            .any(|(index, engine)| engine.form() != self.forms.of(&index.definition))
    }

    /// Adds an index that is yet to be opened.
    pub(crate) fn declare(&mut self, definition: &Arc<Definition>) -> Result<()> {
        check_addition(&self.catalog, definition)?;
        self.set(&Declared::unlisted(definition), Status::failed(still_building(&definition.name)));
        Ok(())
    }

    /// Adds an index, or replaces the one of that name.
    pub(crate) fn set(&mut self, index: &Arc<Declared>, status: Status) {
        if let Some(place) = self.place(index) {
            self.statuses[place] = status;
            return;
        }
        let mut catalog = self.catalog.to_vec();
        if let Some(place) = catalog.iter().position(|old| old.listing.name == index.listing.name) {
            (catalog[place], self.statuses[place]) = (Arc::clone(index), status);
        } else {
            catalog.push(Arc::clone(index));
            self.statuses.push(status);
        }
        self.catalog = catalog.into();
    }

    /// Takes out the index called `name`. Drop what this returns only after releasing the lock, since
    /// that closes the index.
    pub(crate) fn remove(&mut self, name: &str) -> Option<Status> {
        let mut catalog = self.catalog.to_vec();
        let place = catalog.iter().position(|index| index.listing.name == name)?;
        catalog.remove(place);
        self.catalog = catalog.into();
        self.forms.retain(&self.catalog);
        Some(self.statuses.remove(place))
    }

    /// Gives up on an index, unless it has been taken out or replaced since the caller saw it.
    pub(crate) fn fail(&mut self, index: &Arc<Declared>, error: Error) {
        let Some(place) = self.place(index) else { return };
        match &mut self.statuses[place] {
            Status::Building(Build::Addition) => drop(self.remove(&index.listing.name)),
            status => status.fail(error),
        }
    }

    /// Fails each live index in which a query has met damage.
    pub(crate) fn note_damage(&mut self) {
        for status in &mut self.statuses {
            if let Status::Live(engine) = status
                && let Some(error) = damage(engine.latest().version())
            {
                status.fail(error);
            }
        }
    }

    /// The indexes that are known to be damaged, each with the engine that it still has open, if any.
    pub(crate) fn damaged(&mut self) -> Vec<(Arc<Declared>, Error, Option<Arc<Engine>>)> {
        self.note_damage();
        let damaged = self.indexes().filter_map(|(index, status)| match status {
            Status::Failed { error, engine } if error.kind() == ErrorKind::Damaged => {
                Some((Arc::clone(index), error.clone(), engine.clone()))
            }
            _ => None,
        });
        damaged.collect()
    }

    /// A number that is not 0, for a token or for the identity of a store.
    pub(crate) fn random(&mut self) -> u64 {
        // The thread's own generator would repeat in an application that seeds it.
        let seeded = || fastrand::Rng::with_seed(RandomState::new().hash_one(0));
        self.random.get_or_insert_with(seeded).u64(1..)
    }

    /// Notes that the commit in flight has happened, unless a reader has seen that first.
    pub(crate) fn confirm_commit(&mut self) {
        if let Some((commit, changes)) = self.in_flight.take() {
            let rows = commit.position - self.head.position;
            debug_assert!(matches!(rows, 1 | 2), "a commit has one row, and at most a trailer");
            self.head = commit;
            self.queue.extend_from_slice(changes.bytes());
            self.queued += changes.len();
            self.unflushed_rows += rows;
            self.unflushed_bytes += changes.bytes().len();
        }
    }

    /// Brings the head up to a snapshot or transaction that is no older than it, and returns whether
    /// the two then agree. If not, the store has had another history, and every index has failed.
    pub(crate) fn follow(&mut self, log: &dyn LogReader) -> Result<bool> {
        if let Some((next, _)) = self.in_flight
            && log::has(log, next)?
        {
            self.confirm_commit();
        }
        let in_step = log::is_last(log, self.head)?;
        if !in_step {
            self.lose_step();
        }
        Ok(in_step)
    }

    /// Gives up on all indexes, because the store's history is not the one they followed.
    pub(crate) fn lose_step(&mut self) {
        Arc::clone(&self.catalog).iter().for_each(|index| self.fail(index, out_of_step()));
        // Commits may have been made without them, so the log must not vouch for them again.
        self.catalog = self.catalog.iter().map(|old| Declared::unlisted(&old.definition)).collect();
        self.listed = None;
    }

    /// The number of changes that wait for [`apply_queue`](Self::apply_queue).
    pub(crate) fn queued(&self) -> usize {
        self.queued
    }

    /// Brings the live indexes up to the head. One that refuses has failed; the log still has its changes.
    pub(crate) fn apply_queue(&mut self) {
        if std::mem::take(&mut self.queued) == 0 {
            return;
        }
        let mut deltas = Delta::of_each(&self.queue);
        for (index, status) in self.catalog.iter().zip(&mut self.statuses) {
            let (Status::Live(engine), number) = (&*status, index.listing.number) else { continue };
            let applied = match deltas.as_mut().map(|deltas| deltas.remove(&number)) {
                Ok(None) => continue,
                Ok(Some(delta)) => delta.apply(engine),
                Err(error) => Err(error.clone()),
            };
            // An engine reports a failed merge once, to its next caller. That need not cost readers
            // the index: if the disk is still at fault, the next flush says so.
            let again = || Delta::of(&self.queue, number)?.apply(engine);
            match applied.or_else(|e| if e.kind() == ErrorKind::Io { again() } else { Err(e) }) {
                Ok(()) => self.checkpoint_wanted |= engine.needs_flush(),
                Err(error) => status.fail(error),
            }
        }
        self.queue.clear();
        self.queue.shrink_to(1 << 20);
    }

    /// The indexes as of the head.
    pub(crate) fn views(&mut self) -> IndexViews {
        self.apply_queue();
        let slots = self.indexes().map(|(index, status)| match status {
            Status::Live(engine) => Slot::Live(engine.latest()),
            Status::Building(Build::Background(underway)) => {
                Slot::Awaited(Arc::clone(underway), Box::default())
            }
            Status::Building(_) => Slot::Ready(Err(still_building(&index.listing.name))),
            Status::Failed { error, .. } => Slot::Ready(Err(error.clone())),
        });
        IndexViews { slots: slots.collect(), catalog: Arc::clone(&self.catalog), head: self.head }
    }
}

pub(crate) fn out_of_step() -> Error {
    let message = "the store was rewound, or written through another `Store`, while its indexes \
                   were open; the next transaction, flush or repair brings them back in step";
    Error::new(ErrorKind::Poisoned, message)
}
