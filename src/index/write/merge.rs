//! Merging segments, and the thread that does it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use super::backing::Written;
use super::engine::{Guard, Shared, State};
use super::policy::{self, Size};
use super::rebuild::Inputs;
use crate::error::{Error, Result};
use crate::index::Engine;
use crate::index::{Member, Version};
use crate::segment::Deletions;

/// Back-pressure: with more segments than this waiting, the writer merges them itself.
const MAX_WAITING: usize = 8;

impl State {
    /// The segments that no merge is reading, from the largest.
    fn idle(&self) -> Vec<Member> {
        let idle =
            |member: &&Member| member.number.is_some_and(|number| !self.busy.contains(&number));
        self.version.members.iter().filter(idle).cloned().collect()
    }

    /// The segments to merge next, if any.
    fn next_merge(&self, ratio: usize) -> Option<Vec<Member>> {
        let idle = self.idle();
        let sizes: Vec<Size> = idle.iter().map(Member::size).collect();
        Some(idle[policy::next_merge(&sizes, ratio)?].to_vec())
    }
}

impl Member {
    fn size(&self) -> Size {
        Size { live: self.run.live(), dead: self.run.deletions.count() }
    }
}

impl Engine {
    /// Merges all segments into one. Writers may go on meanwhile.
    pub(crate) fn compact(&self) -> Result<()> {
        let shared = &self.0;
        let mut state = shared.lock_for_write()?;
        state.compactions += 1;
        shared.merged.wait_while(&mut state, |state| !state.busy.is_empty());
        let outcome = shared.merge_all(&mut state);
        state.compactions -= 1;
        outcome?;
        state.take_failure()?;
        // Other writers may have flushed while the merge thread made way.
        shared.schedule_merges(&mut state)
    }
}

impl Shared {
    /// Sees to the merges that are due. Call it after a flush.
    pub(super) fn schedule_merges(self: &Arc<Self>, state: &mut Guard<'_>) -> Result<()> {
        while let Some(inputs) = state.next_merge(self.options.merge_ratio) {
            if self.options.background_merges
                && state.idle().len() <= MAX_WAITING
                && self.start_worker(state)
            {
                break;
            }
            self.merge(state, inputs, None)?;
        }
        Ok(())
    }

    /// Whether there is a merge thread, after starting one if need be.
    fn start_worker(self: &Arc<Self>, state: &mut State) -> bool {
        if !self.merging.load(SeqCst) {
            // A thread that has cleared `merging` has let go of the lock for good, so this is brief.
            let _ = state.worker.take().map(thread::JoinHandle::join);
            let shared = self.clone();
            state.worker = thread::Builder::new()
                .name("fusion-merge".to_owned())
                .spawn(move || shared.work())
                .ok();
            self.merging.store(state.worker.is_some(), SeqCst);
        }
        state.worker.is_some()
    }

    fn work(&self) {
        let mut state = self.state.lock();
        while !self.closing.load(SeqCst)
            && state.compactions == 0
            && let Some(inputs) = state.next_merge(self.options.merge_ratio)
        {
            if let Err(error) = self.merge(&mut state, inputs, Some(&self.closing)) {
                if !Inputs::was_cancelled(&error) {
                    state.failure.get_or_insert(error);
                }
                break;
            }
        }
        self.merging.store(false, SeqCst);
    }

    fn merge_all(&self, state: &mut Guard<'_>) -> Result<()> {
        if self.automatic {
            self.flush(state)?;
        }
        let inputs = state.idle();
        if inputs.len() > 1 || inputs.iter().any(|member| member.run.deletions.count() > 0) {
            self.merge(state, inputs, None)?;
        }
        Ok(())
    }

    /// Replaces `inputs` with one segment. The state lock is released while it is built.
    fn merge(
        &self,
        state: &mut Guard<'_>,
        inputs: Vec<Member>,
        cancel: Option<&AtomicBool>,
    ) -> Result<()> {
        self.backing.check_writable()?;
        let numbers: Vec<u64> = numbers_of(&inputs).collect();
        debug_assert!(numbers.len() == inputs.len(), "only segments merge, not the buffer");
        debug_assert!(numbers.iter().all(|number| !state.busy.contains(number)));
        state.busy.extend(&numbers);
        // A `FileSystem` of the user's may panic, which must not leave the segments busy for ever.
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let outcome = self.replace(state, inputs, cancel);
            self.sweep(state);
            outcome
        }));
        state.busy.retain(|number| !numbers.contains(number));
        self.merged.notify_all();
        outcome.unwrap_or_else(|_| Err(Error::other("a merge panicked")))
    }

    fn replace(
        &self,
        state: &mut Guard<'_>,
        mut inputs: Vec<Member>,
        cancel: Option<&AtomicBool>,
    ) -> Result<()> {
        let runs = state.version.with(inputs.clone());
        let written: Written = Guard::unlocked(state, || {
            self.backing.write(Inputs { cancel, ..Inputs::of(runs) }, true)
        })?;
        let mut output = state.version.with(vec![written.member.clone()]);
        // Most of the carrying over is done without the lock, and what came meanwhile with it.
        let current = state.version.clone();
        Guard::unlocked(state, || carry_deletions(&mut inputs, &current, &mut output))?;
        carry_deletions(&mut inputs, &state.version, &mut output)?;

        let is_input =
            |member: &Member| numbers_of(&inputs).any(|number| member.number == Some(number));
        output
            .members
            .extend(state.version.members.iter().filter(|member| !is_input(member)).cloned());
        output.mark = state.version.mark;
        if state.unflushed == 0 {
            return self.persist(state, output);
        }
        self.publish(state, output);
        Ok(())
    }
}

fn numbers_of(members: &[Member]) -> impl Iterator<Item = u64> {
    members.iter().filter_map(|member| member.number)
}

/// Deletes from `output` what has died in `inputs` up to `current`, and brings them up to date.
fn carry_deletions(inputs: &mut [Member], current: &Version, output: &mut Version) -> Result<()> {
    for input in inputs {
        let before = &input.run;
        let deletions = match current.members.iter().find(|member| member.number == input.number) {
            Some(member) => member.run.deletions.clone(),
            // A run leaves the version with its last live entry.
            None => Deletions::all(before.segment.len()),
        };
        output.delete(
            deletions
                .since(&before.deletions)
                .map(|position| Ok(before.segment.row(position)?.pair())),
        )?;
        input.run.deletions = deletions;
    }
    Ok(())
}
