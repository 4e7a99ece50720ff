//! Bringing a new segment into an index that has moved on while it was built.
//!
//! An entry may be live in only one run. So a merge's output must lose what was deleted from its inputs
//! meanwhile, and the index must lose what a bulk load replaces. Either can be long work. It is done in
//! rounds without the lock, each on what happened during the one before, until little is left.

use super::engine::{Guard, Shared, State};
use crate::error::Result;
use crate::index::Version;

/// The lookups that may be left to do under the lock, after no round.
const FEW: usize = 1024;

/// Work that must keep up with the index.
pub(super) trait Lagging {
    /// About how many lookups [`follow`](Self::follow) would take.
    fn lag(&self, state: &State) -> usize;

    /// Does the work, up to these values of [`State::version`] and [`State::flushed`].
    fn follow(&mut self, current: &Version, flushed: &Version) -> Result<()>;
}

impl Shared {
    /// Returns with `work` up to date and no manifest being written. Both hold until the caller
    /// releases the lock.
    pub(super) fn catch_up(&self, state: &mut Guard<'_>, work: &mut impl Lagging) -> Result<()> {
        // The allowance doubles, so that this ends even beside writers that are faster than it is.
        let mut allowed = FEW;
        self.wait_for_manifest(state);
        while work.lag(state) > allowed {
            let (current, flushed) = (state.version.clone(), state.flushed.clone());
            let work = &mut *work;
            Guard::unlocked(state, move || work.follow(&current, &flushed))?;
            allowed = allowed.saturating_mul(2);
            self.wait_for_manifest(state);
        }
        work.follow(&state.version, &state.flushed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::{Engine, Options};
    use crate::key::Schema;

    /// Work of which `share` percent comes anew while it is done without the lock.
    struct Race<'a> {
        engine: &'a Engine,
        lag: usize,
        share: usize,
        done_under_lock: usize,
    }

    impl Lagging for Race<'_> {
        fn lag(&self, _: &State) -> usize {
            self.lag
        }

        fn follow(&mut self, _: &Version, _: &Version) -> Result<()> {
            if self.engine.0.state.is_locked() {
                self.done_under_lock += std::mem::take(&mut self.lag);
            }
            self.lag = self.lag * self.share / 100;
            Ok(())
        }
    }

    fn done_under_lock(lag: usize, share: usize) -> usize {
        let engine = &Engine::in_memory(&Schema::of::<u8, u8, ()>(), &Options::default()).unwrap();
        let mut race = Race { engine, lag, share, done_under_lock: 0 };
        engine.0.catch_up(&mut engine.0.state.lock(), &mut race).unwrap();
        assert_eq!(race.lag, 0);
        race.done_under_lock
    }

    #[test]
    fn little_is_left_to_do_under_the_lock_however_much_there_was() {
        for lag in [10_000, 1_000_000, 100_000_000] {
            assert_eq!(done_under_lock(lag, 0), 0);
            assert!(done_under_lock(lag, 5) <= 16 * FEW);
        }
    }

    #[test]
    fn catching_up_ends_beside_writers_that_are_faster() {
        assert!(done_under_lock(10_000, 150) > 10_000);
    }
}
