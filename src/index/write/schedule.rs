//! Who merges and when: the merge thread, a writer that outruns it, or `compact`.
//!
//! Each segment adds to the cost of every read, so they must not pile up. The [`policy`] says which
//! merge is due, and a thread does it. If writers outrun that thread, they do the small merges
//! themselves, which slows them to its pace.

use std::cmp::Reverse;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::engine::{Engine, Guard, Shared, State};
use super::inputs::Inputs;
use super::policy::{self, Size};
use super::room;
use crate::error::{ErrorKind, Result};
use crate::index::Member;
use crate::memory::insertion_sort;
use crate::sync::AtomicBool;

/// Back-pressure: with more segments than this waiting, the writer merges the small ones itself.
const MAX_WAITING: usize = 8;

impl State {
    /// The segments that a merge could take.
    fn idle(&self) -> impl Iterator<Item = &Member> {
        let is_idle = |number| !self.busy.contains(&number) && !self.damaged.contains(&number);
        self.flushed.members.iter().filter(move |member| member.number.is_some_and(is_idle))
    }

    /// The segments to merge next, with at most `limit` live entries in all.
    fn next_merge(&self, ratio: usize, limit: usize) -> Option<Vec<Member>> {
        let mut idle: Vec<&Member> = self.idle().collect();
        insertion_sort(&mut idle, |member| Reverse(member.run.live_weight()));
        let size = |Member { run, .. }: &&Member| Size {
            entries: run.live(),
            live: run.live_weight(),
            dead: run.dead_weight(),
        };
        let sizes: Vec<Size> = idle.iter().map(size).collect();
        let chosen = policy::next_merge(&sizes, ratio, limit.min(self.backoff.limit()))?;
        Some(idle.drain(chosen).cloned().collect())
    }
}

impl Engine {
    /// Merges all segments into one. Writers may go on meanwhile.
    pub(crate) fn compact(&self) -> Result<()> {
        let shared = &self.0;
        let mut state = shared.lock_for_write()?;
        if shared.automatic {
            shared.flush(&mut state)?;
        }
        let inputs = shared.without_merges(&mut state, |state| state.flushed.members.clone());
        if inputs.len() > 1 || inputs.iter().any(|member| member.run.deletions.count() > 0) {
            shared.merge(&mut state, inputs, None)?;
            state.backoff.succeeded(usize::MAX);
        }
        state.take_failure()?;
        shared.schedule_merges(&mut state)
    }
}

impl Shared {
    /// Sees to the merges that are due.
    pub(super) fn schedule_merges(self: &Arc<Self>, state: &mut Guard<'_>) -> Result<()> {
        let ratio = self.options.merge_ratio;
        while let Some(mut inputs) = state.next_merge(ratio, usize::MAX) {
            if self.options.background_merges {
                let limit = policy::writers_share(state.flushed.len(), self.options.buffer_entries);
                let piled_up = state.idle().count() > MAX_WAITING;
                match piled_up.then(|| state.next_merge(ratio, limit)).flatten() {
                    Some(tail) => inputs = tail,
                    None if self.call_worker() => break,
                    None => {}
                }
            }
            self.try_merge(state, inputs, None)?;
        }
        state.merges_due = false;
        Ok(())
    }

    /// Waits for the running merges to end, then does `work`, during which the merge thread rests.
    pub(super) fn without_merges<T>(
        &self,
        state: &mut Guard<'_>,
        work: impl FnOnce(&mut Guard<'_>) -> T,
    ) -> T {
        state.waiting += 1;
        self.merged.wait_while(state, |state| !state.busy.is_empty());
        let outcome = catch_unwind(AssertUnwindSafe(|| work(state)));
        state.waiting -= 1;
        state.merges_due = true;
        outcome.unwrap_or_else(|panic| resume_unwind(panic))
    }

    /// Whether a merge thread is at work on this index or is to come, after asking for one if need be.
    fn call_worker(self: &Arc<Self>) -> bool {
        if !self.merging.load(SeqCst) {
            self.merging.store(self.mergers.submit(Arc::clone(self)), SeqCst);
        }
        self.merging.load(SeqCst)
    }

    /// The work of a merge thread.
    pub(super) fn merge_all_due(&self) {
        let mut state = self.state.lock();
        while !self.closing.load(SeqCst)
            && state.waiting == 0
            && self.backing.check_writable().is_ok()
            && let Some(inputs) = state.next_merge(self.options.merge_ratio, usize::MAX)
        {
            if let Err(error) = self.try_merge(&mut state, inputs, Some(&self.closing))
                && !Inputs::was_cancelled(&error)
            {
                state.failure.get_or_insert(error);
            }
        }
        self.merging.store(false, SeqCst);
    }

    /// Does a merge that no caller asked for. If it fails, the next one chosen is another, and the
    /// error is returned only if a caller should hear of it.
    fn try_merge(
        &self,
        state: &mut Guard<'_>,
        inputs: Vec<Member>,
        cancel: Option<&AtomicBool>,
    ) -> Result<()> {
        let runs = || inputs.iter().map(|member| &member.run);
        let entries = runs().map(|run| run.live()).sum();
        let bytes: usize = runs().map(|run| run.segment.byte_len()).sum();
        let Err(error) = self.merge(state, inputs, cancel) else {
            state.backoff.succeeded(entries);
            return Ok(());
        };
        let is_at_fault = |member: &&Member| {
            error.kind() == ErrorKind::Damaged && member.run.segment.path() == error.path()
        };
        let damaged = state.idle().find(is_at_fault).and_then(|member| member.number);
        if let Some(number) = damaged {
            state.damaged.push(number);
            return Err(error);
        }
        let no_room = error.is_out_of_room() && self.backing.check_writable().is_ok();
        let is_news = !state.backoff.has_failed();
        state.backoff.failed(entries, no_room);
        // A large merge that does not fit costs only speed, and the disk may take many more writes.
        if no_room && (bytes >= room::LITTLE || !is_news) { Ok(()) } else { Err(error) }
    }
}
