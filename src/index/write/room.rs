//! Sharing a disk that is nearly full: merges can wait, so writes come first.

use super::backing::Written;
use super::engine::{Guard, Shared, State};
use super::inputs::Inputs;
use crate::error::Result;
use crate::index::{Changes, Version};

/// A disk without room for this many bytes is simply full. Putting off a smaller merge, or taking back
/// less, would not keep writes going.
pub(super) const LITTLE: usize = 64 << 10;

impl Shared {
    /// Does `write`, and once more if it finds no room while merges take up some.
    pub(super) fn with_room<T>(
        &self,
        state: &mut Guard<'_>,
        mut write: impl FnMut(&mut Guard<'_>) -> Result<T>,
    ) -> Result<T> {
        // `write` may release the lock, so a merge that was in its way can be gone when it returns.
        let (was_merging, started) = (!state.busy.is_empty(), state.merges_started);
        let error = match write(state) {
            Err(error) if error.is_out_of_room() && self.backing.check_writable().is_ok() => error,
            outcome => return outcome,
        };
        let met_a_merge = was_merging || state.merges_started != started;
        // A merge that runs out of room removes what it wrote. One that ends leaves its inputs on
        // disk until a manifest names its output, which takes far less room than a flush.
        self.without_merges(state, |state| {
            let freed = self.merged_bytes(state) >= LITTLE;
            if freed {
                self.write_manifest(&state.flushed)?;
            }
            if !freed && !met_a_merge {
                return Err(error);
            }
            self.sweep(state);
            write(state)
        })
    }

    /// Builds a segment of `runs` and `newest`. The caller does not hold the lock.
    pub(super) fn write_with_room(
        &self,
        runs: &Version,
        newest: &Changes,
        durable: bool,
    ) -> Result<Written> {
        self.with_room(&mut self.state.lock(), |state| {
            let inputs = Inputs { newest: Some(newest), ..Inputs::of(runs.clone()) };
            Guard::unlocked(state, || self.backing.write(inputs, durable))
        })
    }

    /// The size of the segments that have been merged, but that the manifest still names.
    fn merged_bytes(&self, state: &State) -> usize {
        let Some(directory) = &self.backing.directory else { return 0 };
        if directory.holds_predecessor() {
            return 0;
        }
        let files = directory.manifest().segments.into_iter().map(|segment| segment.file);
        let is_merged = |number| state.flushed.member(number).is_none();
        files.filter(|file| is_merged(file.number)).map(|file| file.bytes).sum()
    }
}
