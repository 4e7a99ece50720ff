//! Where the indexes stand in the store's history.
//!
//! A commit only queues its changes here. They reach the indexes when a reader, a unique check or
//! a checkpoint needs them, or when enough have gathered to apply them at the bulk rate.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use super::Rebuild;
use super::catalog::{Catalog, Declared, Views, check_addition, still_building};
use super::contents;
use super::log::Commit;
use super::row::{Delta, LogRow};
use crate::host::adapter::Host;
use crate::host::declare::Definition;
use crate::index::{Engine, View};
use crate::{Error, ErrorKind, Result};

pub(super) enum Status {
    /// Holds every commit up to the head, once the queue is applied.
    Live(Arc<Engine>),
    /// Its changes are logged, and the log is kept, until a backfill catches up.
    Building {
        /// Whether the store goes on without it if that fails, and does not try again.
        optional: bool,
    },
    /// Must be opened or rebuilt before the next transaction.
    Failed(Error),
}

pub(super) struct State<H: Host> {
    pub(super) catalog: Catalog<H>,
    /// One for each index of the catalog.
    pub(super) statuses: Vec<Status>,
    /// The catalog that the log is known to list. Any other is written with the next commit.
    pub(super) listed: Option<Catalog<H>>,
    /// The identity of the store.
    pub(super) store: u64,
    /// The last commit known to have happened.
    pub(super) head: Commit,
    /// The commit after the head, while it runs or if it failed. The log shows if it happened.
    pub(super) in_flight: Option<(Commit, LogRow)>,
    /// The number of rows since the last checkpoint.
    pub(super) unflushed_rows: u64,
    /// The size of their changes.
    pub(super) unflushed_bytes: usize,
    /// Whether an index's buffer is full, or the last checkpoint failed.
    pub(super) checkpoint_wanted: bool,
    /// How many records have been replaced that could not be read, so that the log lacks the
    /// removal of their entries from an index that was being built.
    pub(super) unreadable_replaced: u64,
    /// By name, the identity of the index that was last opened in each folder.
    pub(super) identities: BTreeMap<String, u32>,
    pub(super) rebuilds: Vec<Rebuild>,
    pub(super) replayed: u64,
    pub(super) random: fastrand::Rng,
    queue: Vec<u8>,
    queued: usize,
}

impl<H: Host> State<H> {
    pub(super) fn new() -> Self {
        Self {
            catalog: Arc::new([]),
            statuses: Vec::new(),
            listed: None,
            store: 0,
            head: Commit::default(),
            in_flight: None,
            unflushed_rows: 0,
            unflushed_bytes: 0,
            checkpoint_wanted: false,
            unreadable_replaced: 0,
            identities: BTreeMap::new(),
            rebuilds: Vec::new(),
            replayed: 0,
            // The thread's own generator would repeat in an application that seeds it.
            random: fastrand::Rng::with_seed(RandomState::new().hash_one(0)),
            queue: Vec::new(),
            queued: 0,
        }
    }

    pub(super) fn indexes(&self) -> impl Iterator<Item = (&Arc<Declared<H>>, &Status)> {
        self.catalog.iter().zip(&self.statuses)
    }

    /// Finds the index called `name`.
    pub(super) fn named(&self, name: &str) -> Option<(&Arc<Declared<H>>, &Status)> {
        self.indexes().find(|(index, _)| index.listing.name == name)
    }

    /// Adds an index that is yet to be opened.
    pub(super) fn declare(&mut self, definition: &Arc<Definition<H>>) -> Result<()> {
        check_addition(&self.catalog, definition)?;
        self.set(&Declared::unlisted(definition), Status::Failed(still_building(&definition.name)));
        Ok(())
    }

    /// Adds an index, or replaces the one of that name.
    pub(super) fn set(&mut self, index: &Arc<Declared<H>>, status: Status) {
        let mut catalog = self.catalog.to_vec();
        if let Some(at) = catalog.iter().position(|old| old.listing.name == index.listing.name) {
            self.statuses[at] = status;
            if Arc::ptr_eq(&catalog[at], index) {
                return;
            }
            catalog[at] = Arc::clone(index);
        } else {
            self.statuses.push(status);
            catalog.push(Arc::clone(index));
        }
        self.catalog = catalog.into();
        debug_assert_eq!(self.catalog.len(), self.statuses.len());
    }

    /// Takes out the indexes that `unwanted` picks.
    pub(super) fn remove(&mut self, unwanted: impl Fn(&Declared<H>, &Status) -> bool) {
        let all = self.catalog.iter().cloned().zip(std::mem::take(&mut self.statuses));
        let (catalog, statuses): (Vec<_>, _) = all.filter(|(i, s)| !unwanted(i, s)).unzip();
        self.statuses = statuses;
        if catalog.len() != self.catalog.len() {
            self.catalog = catalog.into();
        }
    }

    pub(super) fn engines(&self) -> Vec<(Arc<Declared<H>>, Arc<Engine>)> {
        let live = self.indexes().filter_map(|(index, status)| match status {
            Status::Live(engine) => Some((Arc::clone(index), Arc::clone(engine))),
            _ => None,
        });
        live.collect()
    }

    /// `None` if the index has been taken out or replaced.
    pub(super) fn status(&self, index: &Arc<Declared<H>>) -> Option<&Status> {
        self.indexes().find(|(known, _)| Arc::ptr_eq(known, index)).map(|(_, status)| status)
    }

    pub(super) fn is_building(&self, index: &Arc<Declared<H>>) -> bool {
        matches!(self.status(index), Some(Status::Building { .. }))
    }

    /// Gives up on an index, unless it has been taken out or replaced since the caller saw it.
    pub(super) fn fail(&mut self, index: &Arc<Declared<H>>, error: Error) {
        match self.status(index) {
            Some(Status::Building { optional: true }) => {
                self.remove(|other, _| std::ptr::eq(other, &**index));
            }
            Some(_) => self.set(index, Status::Failed(error)),
            None => {}
        }
    }

    /// Fails each index in which a query has met damage, and returns all that are damaged.
    pub(super) fn damaged(&mut self) -> Vec<(Arc<Declared<H>>, Error)> {
        let mut damaged = Vec::new();
        for (index, status) in self.catalog.iter().zip(&mut self.statuses) {
            if let Status::Live(engine) = status
                && let Some(error) = contents::damage(&engine.view())
            {
                *status = Status::Failed(error);
            }
            if let Status::Failed(error) = status
                && error.kind() == ErrorKind::Damaged
            {
                damaged.push((Arc::clone(index), error.clone()));
            }
        }
        damaged
    }

    pub(super) fn any_failed(&self) -> bool {
        self.statuses.iter().any(|status| matches!(status, Status::Failed(_)))
    }

    pub(super) fn any_building(&self) -> bool {
        self.statuses.iter().any(|status| matches!(status, Status::Building { .. }))
    }

    /// Notes that the commit in flight has happened.
    pub(super) fn land(&mut self) {
        if let Some((commit, row)) = self.in_flight.take() {
            let rows = commit.position - self.head.position;
            debug_assert!(matches!(rows, 1 | 2), "a commit has one row, and at most a trailer");
            self.head = commit;
            self.queue.extend_from_slice(row.changes());
            self.queued += row.count();
            self.unflushed_rows += rows;
            self.unflushed_bytes += row.changes().len();
        }
    }

    /// Brings the head up to a view of the log that is no older than it, and returns whether the
    /// two then agree. If not, every index has failed.
    pub(super) fn settle(
        &mut self,
        mut token: impl FnMut(u64) -> Result<Option<u64>>,
    ) -> Result<bool> {
        if let Some((next, _)) = self.in_flight
            && token(next.position)? == Some(next.token)
        {
            self.land();
        }
        let in_step = is_last(self.head, token)?;
        if !in_step {
            self.lose_step();
        }
        Ok(in_step)
    }

    /// Gives up on all indexes, because the store's history is not the one they followed.
    pub(super) fn lose_step(&mut self) {
        self.remove(|_, status| matches!(status, Status::Building { optional: true }));
        self.statuses.fill_with(|| Status::Failed(out_of_step()));
        // Commits may have been made without them, so the log must not vouch for them again.
        self.catalog = self.catalog.iter().map(|old| Declared::unlisted(&old.definition)).collect();
        self.listed = None;
    }

    /// The number of changes that wait for [`drain`](Self::drain).
    pub(super) fn queued(&self) -> usize {
        self.queued
    }

    /// Applies the queue. An index that refuses it has failed; the log still has its changes.
    pub(super) fn drain(&mut self) {
        if std::mem::take(&mut self.queued) == 0 {
            return;
        }
        for (index, status) in self.catalog.iter().zip(&mut self.statuses) {
            let Status::Live(engine) = status else { continue };
            let attempt = || Delta::of(&self.queue, index.listing.number)?.apply(engine);
            // An engine reports a failed merge once, to its next caller. That need not cost readers
            // the index: if the disk is still at fault, the next flush says so.
            match attempt().or_else(|e| if e.kind() == ErrorKind::Io { attempt() } else { Err(e) })
            {
                Ok(()) => self.checkpoint_wanted |= engine.needs_flush(),
                Err(error) => *status = Status::Failed(error),
            }
        }
        self.queue.clear();
        self.queue.shrink_to(1 << 20);
    }

    /// The indexes as of the head.
    pub(super) fn views(&mut self) -> Views {
        self.drain();
        self.indexes().map(|(index, status)| status.view(index)).collect()
    }
}

impl Status {
    pub(super) fn view<H: Host>(&self, index: &Declared<H>) -> Result<View> {
        match self {
            Self::Live(engine) => Ok(engine.view()),
            Self::Building { .. } => Err(still_building(&index.listing.name)),
            Self::Failed(error) => Err(error.clone()),
        }
    }
}

/// Whether `commit` is the last in the log whose tokens `token` looks up.
pub(super) fn is_last(
    commit: Commit,
    mut token: impl FnMut(u64) -> Result<Option<u64>>,
) -> Result<bool> {
    Ok(token(commit.position)? == Some(commit.token) && token(commit.position + 1)?.is_none())
}

pub(super) fn out_of_step() -> Error {
    let message = "the store was rewound, or written through another `Store`, while its indexes \
                   were open; the next transaction, flush or repair brings them back in step";
    Error::new(ErrorKind::Poisoned, message)
}
