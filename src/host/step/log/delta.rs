//! Picking one index's changes out of some commits, and applying them to it.

use std::ops::RangeInclusive;

use hashbrown::HashMap;

use super::change_set::{Change, Effect, TOKEN_BYTES, needs_trailer, parse};
use super::layout::{self, row_key};
use crate::host::adapter::LogReader;
use crate::index::{Changes, Engine, View};
use crate::{Error, Result};

/// Replayed changes are applied this many at a time.
const REPLAY_CHANGES: usize = 1 << 14;

/// What some commits do to one index.
#[derive(Default)]
pub(crate) struct Delta {
    /// Whether the index is emptied before the changes.
    cleared: bool,
    changes: Changes,
    /// Whether one of the commits left its changes out of the log, so that this is of no use.
    omitted: bool,
}

impl Delta {
    /// The changes to index `number` among the encoded `changes`.
    pub(crate) fn of(changes: &[u8], number: u32) -> Result<Self> {
        let mut delta = Self::default();
        delta.extend(changes, number).map(|()| delta)
    }

    /// [`of`](Self::of) for each index that has any changes, in one pass. None may have been left out.
    pub(crate) fn of_each(changes: &[u8]) -> Result<HashMap<u32, Self>> {
        let mut deltas = HashMap::<u32, Self>::new();
        for change in parse(changes) {
            let change = change?;
            debug_assert_ne!(change.effect, Effect::Omitted);
            deltas.entry(change.index).or_default().push(change);
        }
        Ok(deltas)
    }

    /// Adds those among some later `changes`.
    pub(crate) fn extend(&mut self, changes: &[u8], number: u32) -> Result<()> {
        for change in parse(changes) {
            let change = change?;
            if change.index == number || change.effect == Effect::Omitted {
                self.push(change);
            }
        }
        Ok(())
    }

    fn push(&mut self, Change { key, id, effect, .. }: Change<'_>) {
        match effect {
            Effect::Omitted => self.omitted = true,
            Effect::Remove => self.changes.push(key, id, None),
            Effect::Set(value) => self.changes.push(key, id, Some(value)),
            Effect::Clear => {
                self.changes.clear();
                self.cleared = true;
            }
        }
    }

    /// After an error, the same changes may be applied again.
    pub(crate) fn apply(self, engine: &Engine) -> Result<()> {
        debug_assert!(!self.omitted);
        if self.cleared {
            engine.clear()?;
        }
        if self.changes.is_empty() { Ok(()) } else { engine.apply(self.changes) }
    }

    /// What `view` would be after these changes. No file is written.
    pub(crate) fn laid_over(self, view: &View) -> Result<View> {
        self.base(view).after(self.changes)
    }

    /// The same, for the last changes that `view` will get.
    pub(crate) fn laid_beside(self, view: &View) -> Result<View> {
        self.base(view).with_run(self.changes)
    }

    /// What is left of `view` for the changes to go on.
    fn base(&self, view: &View) -> View {
        debug_assert!(!self.omitted);
        if self.cleared { view.emptied() } else { view.clone() }
    }
}

/// Passes what the rows at `positions` did to index `number` to `take`, a batch at a time. Returns the
/// number of commits, or `None`, part of the way, if one of them left its changes out of the log.
pub(crate) fn replay(
    log: &dyn LogReader,
    positions: RangeInclusive<u64>,
    number: u32,
    take: &mut dyn FnMut(Delta) -> Result<()>,
) -> Result<Option<u64>> {
    let (mut delta, mut commits, mut expects_trailer) = (Delta::default(), 0, false);
    for position in positions {
        let read = layout::get(log, &row_key(position), |row| {
            let changes = layout::checked_body(row)?.get(TOKEN_BYTES..)?;
            commits += u64::from(!(expects_trailer && changes.is_empty()));
            expects_trailer = needs_trailer(changes);
            Some(delta.extend(changes, number))
        })?;
        let damaged = || Error::damaged(format!("row {position} of the change log"));
        read.flatten().ok_or_else(damaged)??;
        if delta.omitted {
            return Ok(None);
        }
        if delta.changes.len() >= REPLAY_CHANGES {
            take(std::mem::take(&mut delta))?;
        }
    }
    take(delta).map(|()| Some(commits))
}
