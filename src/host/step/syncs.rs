//! Group commit: one sync of the store for the commits of many threads.
//!
//! A commit that is not yet as durable as it must be takes a ticket for the next sync, lets go of the writer's
//! lock, and waits. The first to wait while no sync is running does that sync, for all who hold its ticket.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crate::Result;
use crate::sync::{Condvar, Mutex};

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
    /// How long the last sync took.
    duration: Duration,
}

impl Syncs {
    /// For a commit that the store has just made.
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
        self.rounds.lock().next = Ticket::default();
        let start = Instant::now();
        let outcome = sync();

        let mut rounds = self.rounds.lock();
        (rounds.is_led, rounds.duration) = (false, start.elapsed());
        ticket.0.get_or_init(|| outcome.clone());
        // A system may drop the pages that it has failed to write, and then let the next sync succeed. Those
        // can be of commits that were made during this one.
        if outcome.is_err() {
            std::mem::take(&mut rounds.next).0.get_or_init(|| outcome.clone());
        }
        self.ended.notify_all();
        drop((rounds, gathered));
        outcome
    }
}
