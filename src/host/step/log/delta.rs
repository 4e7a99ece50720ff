//! Reading what a stretch of the log did to one index.

use std::ops::RangeInclusive;

use super::log::Log;
use super::row::{Delta, needs_trailer};
use crate::Result;
use crate::host::adapter::Host;

/// Replayed changes are applied this many at a time.
const REPLAY_CHANGES: usize = 1 << 14;

impl<H: Host> Log<H> {
    /// Passes what the commits at `positions` did to index `number` to `take`, a batch at a time.
    /// Returns `false`, part of the way, if one of them left its changes out of the log.
    pub(super) fn replay(
        &self,
        snapshot: &H::Snapshot,
        positions: RangeInclusive<u64>,
        number: u32,
        mut take: impl FnMut(Delta) -> Result<()>,
    ) -> Result<bool> {
        let (mut delta, mut follows_large) = (Delta::default(), false);
        for position in positions {
            self.changes(snapshot, position, |row| {
                delta.trailers += u64::from(follows_large && row.is_empty());
                follows_large = needs_trailer(row);
                delta.gather(row, number)
            })?;
            if delta.omitted {
                return Ok(false);
            }
            if delta.changes.len() >= REPLAY_CHANGES {
                take(std::mem::take(&mut delta))?;
            }
        }
        take(delta).map(|()| true)
    }
}
