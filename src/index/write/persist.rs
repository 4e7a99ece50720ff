//! Making a version durable.
//!
//! A manifest always describes the index after some whole batch: it is written from the current version
//! by a flush, or from [`State::flushed`].

use super::engine::{Guard, Shared, State};
use super::inputs::Inputs;
use crate::error::{Error, Result};
use crate::index::{Member, Version};
use crate::storage::{Directory, HostMark};

impl Shared {
    /// Makes the current version durable, if it is not.
    pub(super) fn flush(&self, state: &mut Guard<'_>) -> Result<()> {
        self.with_room(state, |state| {
            // First, since a write during the wait may take the mark away.
            self.wait_for_manifest(state);
            self.flush_as(state, state.version.mark)
        })
    }

    /// One attempt to [`flush`](Self::flush), as reflecting the host state `mark`.
    pub(super) fn flush_as(&self, state: &mut Guard<'_>, mark: Option<HostMark>) -> Result<()> {
        self.wait_for_manifest(state);
        self.backing.check_writable()?;
        if self.is_stored_as(state, mark) {
            return Ok(());
        }
        self.unstage(state)?;
        let version = Version { mark, ..Version::clone(&state.version) };
        let outcome = self.persist(state, version);
        state.disk_is_full = outcome.as_ref().is_err_and(Error::is_out_of_room);
        self.sweep(state);
        outcome
    }

    /// Whether a flush with this `mark` would change nothing.
    pub(super) fn is_stored_as(&self, state: &State, mark: Option<HostMark>) -> bool {
        let in_doubt = self.backing.directory.as_ref().is_some_and(Directory::is_in_doubt);
        state.unflushed == 0 && state.version.mark == mark && !in_doubt
    }

    /// Makes `version` durable and publishes it. After an error the current version stays as it was.
    /// Either way, a [`sweep`](Self::sweep) is due.
    pub(super) fn persist(&self, state: &mut State, mut version: Version) -> Result<()> {
        debug_assert!(state.latest.staged.is_empty() && !state.is_writing_manifest);
        self.backing.check_writable()?;
        let buffer: Vec<Member> =
            version.members.extract_if(.., |member| member.is_buffered()).collect();
        if !buffer.is_empty() {
            // No sweep can take the new files: planning one needs the state lock.
            let written = self.backing.write(Inputs::of(version.with(buffer)), true)?;
            version.members.push(written.member);
        }
        version.order_runs();
        self.write_manifest(&version)?;
        version.refresh_roster();

        state.backoff.advance(std::mem::take(&mut state.unflushed));
        (state.disk_is_full, state.merges_due) = (false, true);
        self.publish(state, version);
        state.flushed = state.version.clone();
        Ok(())
    }

    /// Waits, without the lock, for any merge that is writing the manifest, and for a frozen buffer to be stored.
    pub(super) fn wait_for_manifest(&self, state: &mut Guard<'_>) {
        self.merged.wait_while(state, |state| state.is_writing_manifest || state.is_frozen);
    }

    /// Has the manifest describe `version`. No other thread may be doing that.
    pub(super) fn write_manifest(&self, version: &Version) -> Result<()> {
        debug_assert!(!version.members.iter().any(Member::is_buffered));
        let Some(directory) = &self.backing.directory else { return Ok(()) };
        let runs = version.members.iter().filter_map(|member| Some((member.number?, &member.run)));
        directory.store(runs, version.mark, &version.form)
    }

    /// Removes the files that nothing needs any more, without the lock: a large one takes long.
    pub(super) fn sweep(&self, state: &mut Guard<'_>) {
        let Some(directory) = &self.backing.directory else { return };
        if state.is_writing_manifest {
            // That merge sweeps when it ends.
            return;
        }
        let members = state.version.members.iter().chain(&state.flushed.members);
        if let Some(sweep) = directory.plan_sweep(members.filter_map(|member| member.number)) {
            Guard::unlocked(state, || sweep.run());
        }
    }
}
