//! What the log tells of the last checkpoint. It follows the position of the oldest row, in the same value.
//!
//! Flushing an index takes two syncs even if only its mark changes, and a store may have a hundred indexes
//! that no commit touches. So a checkpoint leaves those alone, and notes here that their old marks are as
//! good as its own commit. It also tells a store that only reads that there are new files.

use serde::{Deserialize, Serialize};

use super::Commit;
use super::layout::{self, FIRST_KEY};
use crate::Result;
use crate::host::adapter::{LogReader, RawTransaction};

/// A log of an earlier release has none, and reads as the default, which vouches for nothing.
#[derive(Default, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::host::step) struct LastCheckpoint {
    pub(crate) commit: Commit,
    /// Earlier commits, each with the numbers of the indexes that have not changed since their flush at it.
    idle: Vec<(Commit, Vec<u32>)>,
}

impl LastCheckpoint {
    pub(crate) fn read(log: &dyn LogReader) -> Result<Self> {
        Ok(layout::get_metadata::<(u64, Self)>(log, FIRST_KEY)?.unwrap_or_default().1)
    }

    /// The latest commit that is held by files of index `number` that were `flushed` at this one.
    pub(crate) fn reach(&self, number: u32, flushed: Commit) -> Commit {
        let is_idle =
            self.idle.iter().any(|(at, numbers)| *at == flushed && numbers.contains(&number));
        if is_idle { self.commit } else { flushed }
    }

    /// Notes a checkpoint at `commit`, given the number and last flush of each index that it covered.
    /// Returns whether that is news.
    pub(crate) fn write(
        txn: &mut dyn RawTransaction,
        commit: Commit,
        flushed: &[(u32, Commit)],
    ) -> Result<bool> {
        let old = Self::read(txn)?;
        // With no commit since, what it says of an index that is not declared now still holds.
        let mut new =
            Self { commit, idle: if old.commit == commit { old.idle.clone() } else { Vec::new() } };
        for &(number, at) in flushed {
            if new.reach(number, at) != commit {
                match new.idle.iter_mut().find(|(other, _)| *other == at) {
                    Some((_, numbers)) => numbers.push(number),
                    None => new.idle.push((at, vec![number])),
                }
            }
        }
        if new == old {
            Ok(false)
        } else {
            let first = super::first(txn)?;
            layout::put_metadata(txn, FIRST_KEY, &(first, new)).map(|()| true)
        }
    }
}
