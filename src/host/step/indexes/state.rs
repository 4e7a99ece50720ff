//! Where the indexes stand in the store's history.
//!
//! The *head* is the last commit that snapshots of the store show, and the indexes hold it once the
//! [queue](super::queue) is applied. Commits after it are known here too: a reader may meet one in its snapshot
//! before the writer has heard that it succeeded.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use super::backlog::{FEW_CHANGES, Viewing};
use super::queue::{Applied, Queue};
use super::{
    Batch, Build, Catalog, Declared, Forms, Live, Marks, Rebuild, Status, check_addition, damage,
    still_building,
};
use crate::host::adapter::LogReader;
use crate::host::declare::Definition;
use crate::host::step::log::{self, ChangeSet, Commit};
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
    pub(crate) head: Commit,
    /// The commits after the head that transactions see, and that snapshots may not until they are synced.
    pub(crate) hidden: VecDeque<(Commit, ChangeSet)>,
    /// The commit after those, while it runs or if it failed. The log shows if it happened.
    pub(crate) in_flight: Option<(Commit, ChangeSet)>,
    /// The number of rows in the log since the last checkpoint.
    pub(crate) unflushed_rows: u64,
    /// The size of their changes.
    pub(crate) unflushed_bytes: usize,
    /// Whether the write buffer of an index has filled since then.
    pub(crate) is_buffer_full: bool,
    /// Whether the next transaction must wait for a checkpoint, as when the last has failed.
    pub(crate) checkpoint_wanted: bool,
    /// Why a checkpoint in the background has failed, until a caller has been told.
    pub(crate) unreported: Option<Error>,
    /// One that has succeeded, until its rows have left the log.
    pub(crate) untrimmed: Option<Untrimmed>,
    /// How many records have been replaced that could not be read, so that the log lacks the
    /// removal of their entries from an index that was being added.
    pub(crate) unreadable_replaced: u64,
    /// The builds that have ended well.
    pub(crate) rebuilds: Vec<Rebuild>,
    /// How many commits the last recovery replayed.
    pub(crate) replayed: u64,
    pub(super) viewing: Viewing,
    random: Option<fastrand::Rng>,
    pub(super) queue: Queue,
}

/// A checkpoint of all the indexes.
pub(in crate::host::step) struct Checkpointed {
    pub(crate) commit: Commit,
    /// The number of each index, and the commit at which it was last flushed.
    pub(crate) flushed: Vec<(u32, Commit)>,
}

/// A checkpoint whose rows are still in the log.
pub(in crate::host::step) struct Untrimmed {
    pub(crate) done: Checkpointed,
    /// Their mean size.
    pub(crate) row_bytes: usize,
    /// How many bytes of them the commits since the last trim should remove.
    pub(crate) owed: usize,
}

impl State {
    pub(crate) fn indexes(&self) -> impl Iterator<Item = (&Arc<Declared>, &Status)> {
        self.catalog.iter().zip(&self.statuses)
    }

    pub(crate) fn engines(&self) -> Vec<Live> {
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

    pub(crate) fn all_live(&self) -> bool {
        self.statuses.iter().all(|status| matches!(status, Status::Live(_)))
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
        // A batch holds its indexes open.
        self.finish_batch();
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

    /// The last commit that transactions see.
    pub(crate) fn tip(&self) -> Commit {
        self.hidden.back().map_or(self.head, |&(commit, _)| commit)
    }

    /// Notes that snapshots show the commit in flight, unless a reader has seen that first.
    pub(crate) fn confirm_commit(&mut self) {
        self.confirm_hidden(u64::MAX);
        if let Some((commit, changes)) = self.in_flight.take() {
            self.advance(commit, &changes);
        }
    }

    /// Notes that it has happened, and is hidden.
    pub(crate) fn hide_commit(&mut self) {
        self.hidden.extend(self.in_flight.take());
    }

    /// Notes that snapshots show the hidden commits up to this `position`.
    pub(crate) fn confirm_hidden(&mut self, position: u64) {
        while self.hidden.front().is_some_and(|(commit, _)| commit.position <= position)
            && let Some((commit, changes)) = self.hidden.pop_front()
        {
            self.advance(commit, &changes);
        }
    }

    fn advance(&mut self, commit: Commit, changes: &ChangeSet) {
        let rows = commit.position - self.head.position;
        debug_assert!(matches!(rows, 1 | 2), "a commit has one row, and at most a trailer");
        self.head = commit;
        self.viewing.note_commit();
        self.queue.push(changes);
        self.unflushed_rows += rows;
        self.unflushed_bytes += changes.bytes().len();
    }

    /// Starts to count towards the next checkpoint.
    pub(crate) fn note_checkpoint(&mut self) {
        (self.unflushed_rows, self.unflushed_bytes, self.is_buffer_full) = (0, 0, false);
    }

    /// Brings the head up to a snapshot that is no older than it, and returns whether the two then agree.
    /// If not, the store has had another history, and every index has failed.
    pub(crate) fn follow(&mut self, log: &dyn LogReader) -> Result<bool> {
        while let Some(&(next, _)) = self.hidden.front()
            && log::has(log, next)?
        {
            self.confirm_hidden(next.position);
        }
        if let Some((next, _)) = self.in_flight
            && log::has(log, next)?
        {
            self.confirm_commit();
        }
        self.expect_last(log, self.head)
    }

    /// The same for a transaction that has just begun, which also sees the hidden commits.
    pub(crate) fn follow_transaction(&mut self, txn: &dyn LogReader) -> Result<bool> {
        // A commit that is still in flight has failed, and the log shows whether it happened all the same.
        match self.in_flight {
            Some((next, _)) if !log::has(txn, next)? => self.in_flight = None,
            Some(_) if self.hidden.is_empty() => self.confirm_commit(),
            _ => self.hide_commit(),
        }
        self.expect_last(txn, self.tip())
    }

    fn expect_last(&mut self, log: &dyn LogReader, commit: Commit) -> Result<bool> {
        let in_step = log::is_last(log, commit)?;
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
        self.hidden.clear();
    }

    /// The number of changes that wait for [`apply_queue`](Self::apply_queue).
    pub(crate) fn queued(&self) -> usize {
        self.queue.len
    }

    /// Brings the live indexes up to the head. One that refuses has failed; the log still has its changes.
    pub(crate) fn apply_queue(&mut self) {
        self.finish_batch();
        if self.queue.len > 0 {
            let all = self.catalog.iter().zip(&self.statuses);
            let applied =
                self.queue.apply_to(&mut all.filter_map(|(index, status)| match status {
                    Status::Live(engine) => Some((index, engine)),
                    _ => None,
                }));
            self.note(applied);
        }
    }

    /// Has another thread apply the queue.
    pub(crate) fn apply_in_background(&mut self) {
        self.finish_batch();
        let batch = self.queue.seal(self.engines(), None, false);
        self.queue.send(batch);
    }

    /// The queue as a batch that freezes the live indexes with these `marks`.
    pub(crate) fn seal_queue(&mut self, marks: Marks) -> Arc<Batch> {
        self.finish_batch();
        self.queue.seal(self.engines(), Some(marks), self.is_quick_to_apply(FEW_CHANGES))
    }

    /// The batch, if [`finish_batch`](Self::finish_batch) would take long.
    pub(crate) fn busy_batch(&self) -> Option<Arc<Batch>> {
        self.queue.busy_batch()
    }

    /// Waits until the changes that were given to another thread have been applied.
    pub(crate) fn finish_batch(&mut self) {
        if let Some(applied) = self.queue.finish_batch() {
            self.note(applied);
        }
    }

    fn note(&mut self, Applied { failures, is_buffer_full }: Applied) {
        self.is_buffer_full |= is_buffer_full;
        for (index, error) in failures {
            // Its rebuild may have begun meanwhile.
            if let Some(Status::Live(_)) = self.status(&index) {
                self.fail(&index, error);
            }
        }
    }
}

pub(crate) fn out_of_step() -> Error {
    let message = "the store was rewound, or written through another `Store`, while its indexes \
                   were open; the next transaction, flush or repair brings them back in step";
    Error::new(ErrorKind::Poisoned, message)
}
