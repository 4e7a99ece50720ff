//! A flush that stops no writer, for the checkpoints of a host.
//!
//! *Freezing* takes a moment under the lock: it sets the runs of the write buffer aside, so that later writes
//! start a new buffer. Another thread then stores the index as it was at that moment. As in a merge, what has
//! died in the frozen runs meanwhile is deleted from the new segment before that takes their place.
//!
//! While an index is frozen no other flush starts and no merge ends, so its segments stay the same ones.

use std::sync::Arc;

use super::engine::Engine;
use super::inputs::Inputs;
use super::merge::Carry;
use crate::error::Result;
use crate::index::{Member, Version};
use crate::storage::HostMark;

/// Frozen runs are numbered from here, which is beyond every file.
const FIRST_NUMBER: u64 = 1 << 63;

/// An index as it was when it was frozen. Dropping this gives the runs back to the write buffer.
pub(crate) struct Frozen {
    engine: Arc<Engine>,
    version: Version,
    /// The changes that it has and the files lack.
    unflushed: usize,
}

fn is_frozen(member: &Member) -> bool {
    member.number >= Some(FIRST_NUMBER)
}

impl Engine {
    /// Freezes the index as reflecting the host state `mark`. `None` if its files say just that already.
    pub(crate) fn freeze(self: &Arc<Self>, mark: HostMark) -> Result<Option<Frozen>> {
        let (shared, mark) = (&self.0, Some(mark));
        let mut state = shared.state.lock();
        debug_assert!(!state.is_frozen);
        if shared.is_stored_as(&state, mark) {
            return Ok(None);
        }
        shared.unstage(&mut state)?;
        let mut next = Version::clone(&state.version);
        let buffer = next.members.iter_mut().filter(|member| member.is_buffered());
        buffer.zip(FIRST_NUMBER..).for_each(|(member, number)| member.number = Some(number));
        let version = Version { mark, ..next.clone() };
        shared.publish(&mut state, next);
        state.is_frozen = true;
        let unflushed = std::mem::take(&mut state.unflushed);
        Ok(Some(Frozen { engine: Arc::clone(self), version, unflushed }))
    }
}

impl Frozen {
    /// Makes the frozen version durable. After an error the index is as if it had not been frozen.
    pub(crate) fn store(self) -> Result<()> {
        let engine = Arc::clone(&self.engine);
        let outcome = self.replace_runs();
        drop(self);
        let mut state = engine.0.state.lock();
        engine.0.sweep(&mut state);
        outcome.and_then(|()| state.take_failure())?;
        engine.0.schedule_merges(&mut state)
    }

    fn replace_runs(&self) -> Result<()> {
        // 1. Without the lock: write the segment, and delete from it what has died so far.
        let (shared, version) = (&self.engine.0, &self.version);
        shared.backing.check_writable()?;
        let inputs = Vec::from_iter(version.members.iter().filter(|m| is_frozen(m)).cloned());
        let write = || shared.backing.write(Inputs::of(version.with(inputs.clone())), true);
        let written = (!inputs.is_empty()).then(write).transpose()?;
        let output = version.with(written.iter().map(|written| written.member.clone()).collect());
        let mut carry = Carry { inputs, output };
        let mut stored = carry.applied_to(version);
        carry.follow(self.engine.latest().version())?;

        // 2. Name it in the manifest. A merge may have been writing one when the index was frozen.
        let mut state = shared.state.lock();
        shared.merged.wait_while(&mut state, |state| state.is_writing_manifest);
        shared.write_manifest_unlocked(&mut state, &stored)?;

        // 3. With the lock: put it in the place of the runs.
        carry.follow(&state.version)?;
        let mut next = Version { mark: stored.mark, ..carry.applied_to(&state.version) };
        [&mut stored, &mut next].into_iter().for_each(Version::refresh_roster);
        state.backoff.advance(self.unflushed);
        (state.flushed, state.is_frozen, state.merges_due) = (Arc::new(stored), false, true);
        shared.publish(&mut state, next);
        Ok(())
    }
}

impl Drop for Frozen {
    fn drop(&mut self) {
        let shared = &self.engine.0;
        let mut state = shared.state.lock();
        if std::mem::take(&mut state.is_frozen) {
            let mut next = Version::clone(&state.version);
            next.members.iter_mut().filter(|m| is_frozen(m)).for_each(|m| m.number = None);
            state.unflushed = state.unflushed.saturating_add(self.unflushed);
            shared.publish(&mut state, next);
        }
        shared.merged.notify_all();
    }
}
