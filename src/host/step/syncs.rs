//! Group commit: one sync of the store for the commits of many threads.
//!
//! A commit that is not yet as durable as it must be takes a ticket for the next sync, lets go of the writer's
//! lock, and waits. The first to wait while no sync is running does that sync, for all who hold its ticket.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crate::host::adapter::CommitState;
use crate::sync::{Condvar, Mutex};
use crate::{Error, Result};

/// Stands for one sync, and has its outcome once that has ended.
#[derive(Clone, Default)]
pub(crate) struct Ticket(Arc<OnceLock<Result<()>>>);

#[derive(Default)]
pub(crate) struct Syncs {
    /// A leaf lock.
    rounds: Mutex<Rounds>,
    ended: Condvar,
}

#[derive(Default)]
struct Rounds {
    /// For the next sync that begins.
    next: Ticket,
    /// Whether a thread is syncing, or about to.
    is_led: bool,
    /// That of the latest commit which snapshots do not show until it is synced.
    last_hidden: Option<Ticket>,
    /// How many syncs have failed, and a ticket with the error of the last.
    failures: u64,
    last_failed: Ticket,
    /// How long the last sync took.
    duration: Duration,
}

impl Rounds {
    /// A system may drop the pages that it has failed to write, and then let the next sync succeed. So a
    /// failure counts for all commits that have begun, also those that the sync was not meant for.
    fn fail(&mut self, error: &Error) {
        self.failures += 1;
        self.last_failed = std::mem::take(&mut self.next);
        self.last_failed.0.get_or_init(|| Err(error.clone()));
    }
}

impl Syncs {
    /// Notes that a sync has failed which was not made through [`wait`](Self::wait).
    pub(crate) fn fail(&self, error: &Error) {
        self.rounds.lock().fail(error);
    }

    /// Makes a `commit`, and returns its ticket if it needs a sync.
    pub(crate) fn after(
        &self,
        commit: impl FnOnce() -> Result<CommitState>,
    ) -> Result<Option<Ticket>> {
        let failures = self.rounds.lock().failures;
        let left = commit()?;
        if left == CommitState::Complete {
            return Ok(None);
        }
        let (ticket, rounds) = (self.ticket(left == CommitState::Hidden), self.rounds.lock());
        Ok(Some(if rounds.failures == failures { ticket } else { rounds.last_failed.clone() }))
    }

    /// For all the commits that the store has made.
    pub(crate) fn ticket(&self, is_hidden: bool) -> Ticket {
        let mut rounds = self.rounds.lock();
        if is_hidden {
            rounds.last_hidden = Some(rounds.next.clone());
        }
        rounds.next.clone()
    }

    /// Whether snapshots may lack a commit that transactions see.
    pub(crate) fn any_hidden(&self) -> bool {
        let rounds = self.rounds.lock();
        rounds.last_hidden.as_ref().is_some_and(|ticket| !matches!(ticket.0.get(), Some(Ok(()))))
    }

    /// Waits for the sync of `ticket`. If that falls to this thread, it first calls `gather` to let others
    /// join, for about the time that it is given, and holds what that returns during the `sync`. Neither may panic.
    pub(crate) fn wait<G>(
        &self,
        ticket: &Ticket,
        gather: impl FnOnce(Duration) -> G,
        sync: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let mut rounds = self.rounds.lock();
        self.ended.wait_while(&mut rounds, |rounds| rounds.is_led && ticket.0.get().is_none());
        if let Some(outcome) = ticket.0.get() {
            return outcome.clone();
        }
        debug_assert!(Arc::ptr_eq(&ticket.0, &rounds.next.0));
        rounds.is_led = true;
        let patience = rounds.duration / 2;
        drop(rounds);

        let gathered = gather(patience);
        // This is not our own ticket if that has failed meanwhile.
        let covered = std::mem::take(&mut self.rounds.lock().next);
        let start = Instant::now();
        let outcome = sync();

        let mut rounds = self.rounds.lock();
        (rounds.is_led, rounds.duration) = (false, start.elapsed());
        if let Err(error) = covered.0.get_or_init(|| outcome.clone()) {
            rounds.fail(error);
        }
        self.ended.notify_all();
        drop((rounds, gathered));
        ticket.0.get_or_init(|| outcome).clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_sync_fails_the_commits_that_wait_or_are_being_made_and_no_later_one() {
        let (syncs, error) = (Syncs::default(), Error::other("the disk is on fire"));
        let commit = |meanwhile: &dyn Fn()| {
            let unsynced = || {
                meanwhile();
                Ok(CommitState::Unsynced)
            };
            syncs.after(unsynced).unwrap().unwrap()
        };
        let succeeds = |ticket| syncs.wait(&ticket, drop, || Ok(())).is_ok();

        let (waiting, being_made) = (commit(&|| ()), commit(&|| syncs.fail(&error)));
        assert_eq!([waiting, being_made, commit(&|| ())].map(succeeds), [false, false, true]);

        // The same while its leader is gathering others.
        let mut later = None;
        let gather = |_| {
            syncs.fail(&error);
            later = Some(commit(&|| ()));
        };
        assert!(syncs.wait(&commit(&|| ()), gather, || Ok(())).is_err());
        assert!(succeeds(later.unwrap()));
    }
}
