//! The write buffer: runs in memory, about one of each size class.
//!
//! The smallest run is rebuilt with new inserts. A run that outgrows its class takes in the next,
//! so an entry is copied a few times for each class and a read meets only a few runs.

use super::inputs::Inputs;
use crate::error::Result;
use crate::index::Changes;
use crate::index::{Member, Version};

/// The greatest size of a run of the smallest class.
const SMALLEST: usize = 256;

/// A run's size is its entries, or one for this many of its bytes if that is more. A small write thus
/// never copies a large key.
const BYTES_AN_ENTRY: usize = 256;

/// How much larger each class is than the one before.
const GROWTH: usize = 16;

/// The size at which the buffer is full, however few entries it has.
const MAX_BYTES: usize = 64 << 20;

fn class(entries: usize, bytes: usize) -> u32 {
    let size = entries.max(bytes / BYTES_AN_ENTRY);
    (size.saturating_sub(1) / SMALLEST).checked_ilog(GROWTH).map_or(0, |log| log + 1)
}

impl Version {
    /// The version after the sorted `changes`, and how many of their removals found an entry.
    pub(super) fn after(&self, changes: &Changes) -> Result<(Self, usize)> {
        let mut next = self.clone();
        let removed = next.delete(changes)?;
        Ok((next.with_inserts(changes)?, removed))
    }

    /// Adds the inserts of the sorted `changes`, none of which is live yet.
    pub(super) fn with_inserts(self, changes: &Changes) -> Result<Self> {
        let mut next = self;
        let (mut entries, mut bytes) = (changes.inserts().count(), changes.heap_len());
        if entries > 0 {
            let mut taken = Vec::new();
            while let Some(at) = next.members.iter().rposition(|member| {
                let Member { run, .. } = member;
                member.is_buffered()
                    && class(run.live(), run.segment.byte_len()) <= class(entries, bytes)
            }) {
                let member = next.members.remove(at);
                entries += member.run.live();
                bytes += member.run.segment.byte_len();
                taken.push(member);
            }
            let run = Inputs { newest: Some(changes), ..Inputs::of(next.with(taken)) }.build()?;
            next.members.push(Member { run, number: None });
        }
        Ok(next)
    }

    /// Whether the runs of the two smallest classes have room for that many more entries.
    #[cfg(feature = "host")]
    pub(super) fn fits_small_runs(&self, entries: usize) -> bool {
        let buffered = self.members.iter().filter(|member| member.is_buffered());
        let small = buffered.map(|member| member.run.live()).filter(|&live| class(live, 0) <= 1);
        class(small.sum::<usize>() + entries, 0) <= 1
    }

    pub(super) fn buffer_is_too_large(&self) -> bool {
        let buffered = self.members.iter().filter(|member| member.is_buffered());
        buffered.map(|member| member.run.segment.byte_len()).sum::<usize>() >= MAX_BYTES
    }
}
