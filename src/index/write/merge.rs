//! One merge: several segments become one, while writers go on.
//!
//! It merges the segments as the last flush left them, and carries later deletions over to its output.
//! So the output also fits [`State::flushed`], and a manifest can name it without a flush.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::catch_up::Lagging;
use super::engine::{Guard, Shared, State};
use super::inputs::Inputs;
use crate::error::{Error, Result};
use crate::index::{Member, Version};
use crate::segment::Deletions;
use crate::sync::AtomicBool;

impl Shared {
    /// Replaces `inputs`, which are segments of [`State::flushed`] that no merge is reading.
    pub(super) fn merge(
        &self,
        state: &mut Guard<'_>,
        inputs: Vec<Member>,
        cancel: Option<&AtomicBool>,
    ) -> Result<()> {
        self.backing.check_writable()?;
        let numbers: Vec<u64> = inputs.iter().filter_map(|member| member.number).collect();
        debug_assert!(numbers.len() == inputs.len(), "only segments merge, not the buffer");
        debug_assert!(numbers.iter().all(|number| !state.busy.contains(number)));
        state.busy.extend(&numbers);
        state.merges_started += 1;
        let merged = contain(|| self.replace(state, &inputs, cancel));
        // Unmapping and removing large files takes long, so both are done without the lock.
        let swept = contain(|| {
            Guard::unlocked(state, || drop(inputs));
            self.sweep(state);
            Ok(())
        });
        state.busy.retain(|number| !numbers.contains(number));
        self.merged.notify_all();
        merged.and(swept)
    }

    fn replace(
        &self,
        state: &mut Guard<'_>,
        inputs: &[Member],
        cancel: Option<&AtomicBool>,
    ) -> Result<()> {
        // 1. Without the lock: build the output.
        let runs = state.version.with(inputs.to_vec());
        let written = Guard::unlocked(state, || {
            self.backing.write(Inputs { cancel, ..Inputs::of(runs) }, true)
        })?;

        // 2. Mostly without the lock: delete from it what has died in the inputs since.
        let output = state.version.with(vec![written.member.clone()]);
        let carry = Carry { inputs: inputs.to_vec(), output };
        let mut carries = Carries { current: carry.clone(), flushed: carry };
        self.catch_up(state, &mut carries)?;

        // 3. Unless a flush is to come, which will do it: name the output in the manifest. A flush
        //    can get in while we catch up again, and its manifest names the inputs, so this repeats.
        while state.unflushed == 0 {
            let replaced = state.flushed.clone();
            self.write_manifest_unlocked(state, &carries.flushed.applied_to(&replaced))?;
            self.catch_up(state, &mut carries)?;
            if Arc::ptr_eq(&replaced, &state.flushed) {
                (state.disk_is_full, state.merges_due) = (false, true);
                break;
            }
        }

        // 4. With the lock: put the output in the place of the inputs.
        state.flushed = Arc::new(carries.flushed.applied_to(&state.flushed));
        let next = carries.current.applied_to(&state.version);
        self.publish(state, next);
        Ok(())
    }

    /// The syncs take milliseconds. A host's readers apply its latest commits, which takes the lock,
    /// so they would wait for the disk if it were held.
    pub(super) fn write_manifest_unlocked(
        &self,
        state: &mut Guard<'_>,
        version: &Version,
    ) -> Result<()> {
        state.is_writing_manifest = true;
        let written = Guard::unlocked(state, || contain(|| self.write_manifest(version)));
        state.is_writing_manifest = false;
        self.merged.notify_all();
        written
    }
}

/// A `FileSystem` of the user's may panic, which must not leave segments busy for ever.
fn contain(work: impl FnOnce() -> Result<()>) -> Result<()> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(Error::other("a merge panicked")))
}

/// A merge's output, with the same live entries as `inputs`.
#[derive(Clone)]
pub(super) struct Carry {
    pub(super) inputs: Vec<Member>,
    pub(super) output: Version,
}

impl Carry {
    /// How many entries of the inputs `version` has lost since.
    fn lag(&self, version: &Version) -> usize {
        let live = |input: &Member| version.member(input.number?).map(|now| now.run.live());
        self.inputs.iter().map(|input| input.run.live() - live(input).unwrap_or(0)).sum()
    }

    /// Deletes those from the output.
    pub(super) fn follow(&mut self, version: &Version) -> Result<()> {
        // Clearing an index takes no time, so neither may following it.
        if self.inputs.iter().all(|input| input.number.and_then(|n| version.member(n)).is_none()) {
            self.output.members.clear();
        }
        for Member { run: input, number } in &mut self.inputs {
            let deletions = match number.and_then(|number| version.member(number)) {
                Some(now) => now.run.deletions.clone(),
                None if input.live() == 0 => continue,
                // A run leaves the version with its last live entry.
                None => Deletions::all(input.segment.len()),
            };
            self.output.delete_entries_of(&input.segment, deletions.since(&input.deletions))?;
            input.deletions = deletions;
        }
        Ok(())
    }

    /// `version` with the output in place of the inputs.
    pub(super) fn applied_to(&self, version: &Version) -> Version {
        debug_assert_eq!(self.lag(version), 0);
        let is_input = |member: &Member| self.inputs.iter().any(|own| own.number == member.number);
        let others = version.members.iter().filter(|member| !is_input(member));
        let mut next = version.with(self.output.members.iter().chain(others).cloned().collect());
        next.order_runs();
        next
    }
}

struct Carries {
    current: Carry,
    flushed: Carry,
}

impl Lagging for Carries {
    fn lag(&self, state: &State) -> usize {
        self.current.lag(&state.version) + self.flushed.lag(&state.flushed)
    }

    fn follow(&mut self, current: &Version, flushed: &Version) -> Result<()> {
        self.flushed.follow(flushed)?;
        // If the last flush is ahead of it, starting from there saves doing the same work twice.
        if self.flushed.lag(current) < self.current.lag(current) {
            self.current = self.flushed.clone();
        }
        self.current.follow(current)
    }
}
