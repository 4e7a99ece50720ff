//! Keeps a scan fed: from memory by prefetching, and from the disk by advice. Files are mapped for
//! seeks, so without advice a scan would wait for each of their pages in turn.

use std::hint::black_box;
use std::ops::Range;

use super::run::leaves_of;
use crate::error::Result;
use crate::fusion::prefetch;
use crate::mapping::{Expect, advise};
use crate::memory::{HUGE_PAGE, LINE};
use crate::segment::RawSegment;

/// How far ahead of a scan the cache is being filled.
const PREFETCH: usize = 24 * LINE;

/// Advice costs a system call, so a scan first has to have read this much: of leaves that this process
/// has not read before, or of any.
const COLD: usize = 8 << 10;
const WARM: usize = 256 << 10;

/// The most that is being read from the disk ahead of one scan.
const MAX_AHEAD: usize = 8 << 20;

/// What one scan of one segment has read, and has had loaded.
#[derive(Clone, Debug, Default)]
pub(crate) struct ReadAhead {
    last_leaf: usize,
    /// The bytes read since the last jump.
    read: usize,
    /// What `read` has to reach before more advice is given.
    due: usize,
    /// The leaves that the last advice covered.
    advised: Range<usize>,
}

impl ReadAhead {
    pub(crate) const NEW: Self = Self { last_leaf: 0, read: 0, due: 0, advised: 0..0 };

    /// Notes that a scan of `range` is about to read `leaf`.
    #[inline(always)]
    pub(crate) fn enter(
        &mut self,
        segment: &RawSegment,
        leaf: usize,
        range: &Range<usize>,
        forward: bool,
    ) {
        // A dead leaf or two is no jump.
        if leaf.abs_diff(self.last_leaf) > 3 {
            *self = Self::default();
        }
        let (start, size) = (segment.offsets.start(&segment.bytes, leaf), segment.leaf_size);
        let new = if self.read == 0 {
            PREFETCH.min(size * leaves_of(range).len())
        } else {
            size.min(PREFETCH)
        };
        let far = if self.read == 0 { new } else { PREFETCH };
        for ahead in (far - new..far).step_by(LINE) {
            let at = if forward { start + size + ahead } else { start.wrapping_sub(ahead + LINE) };
            prefetch(&segment.bytes, at);
        }
        self.note(segment, leaf..leaf + 1, range, forward);
    }

    /// Notes that a scan is about to read `leaves`, and leaves the prefetching to the hardware.
    #[inline(always)]
    pub(crate) fn note(
        &mut self,
        segment: &RawSegment,
        leaves: Range<usize>,
        range: &Range<usize>,
        forward: bool,
    ) {
        let leaf = leaves.start;
        (self.last_leaf, self.read) = (leaf, self.read + leaves.len() * segment.leaf_size);
        if self.read >= self.due.max(COLD)
            && (self.read >= WARM || !segment.checked_leaves.contains(leaf))
        {
            self.advise(segment, leaf, leaves_of(range), forward);
        }
    }

    /// Has twice as much read from the disk as the scan has used, and comes back half way through it.
    #[cold]
    fn advise(&mut self, segment: &RawSegment, leaf: usize, limit: Range<usize>, forward: bool) {
        let ahead = (2 * self.read).min(MAX_AHEAD);
        let count = ahead.div_ceil(segment.leaf_size);
        self.due = self.read + ahead / 2;
        self.advised = match (forward, self.advised.is_empty()) {
            (true, _) => leaf.max(self.advised.end)..limit.end.min(leaf + count),
            (false, true) => limit.start.max(leaf.saturating_sub(count))..leaf,
            (false, false) => {
                limit.start.max(leaf.saturating_sub(count))..leaf.min(self.advised.start)
            }
        };
        if segment.path().is_some() && !self.advised.is_empty() {
            let Range { start, end } = self.advised;
            let leaves = segment.leaf_start(start)..segment.leaf_start(end);
            // The table of offsets runs further ahead, since the next advice has to read it.
            let records = segment.offsets.extent(start.saturating_sub(count)..end + count);
            for bytes in [leaves, records.start..records.end.min(segment.bytes.len())] {
                advise(segment.bytes.get(bytes).unwrap_or_default(), Expect::Soon);
            }
        }
    }
}

impl RawSegment {
    /// Reads the whole segment into memory, on huge pages if it can, and checks it.
    pub(crate) fn preload(&self) -> Result<()> {
        if self.path().is_some() && self.bytes.len() >= HUGE_PAGE {
            advise(&self.bytes, Expect::Resident);
            // Where files can have huge pages, each of these faults reads one.
            self.bytes.iter().step_by(HUGE_PAGE).for_each(|byte| _ = black_box(*byte));
        }
        self.load_trees();
        self.check_bytes(self.footer.search()..self.footer.table)?;
        let checked = self.inverse.as_ref().map_or(Ok(()), |inverse| inverse.bytes.verify());
        checked.map_err(|error| self.report(error))?;
        let mut ahead = ReadAhead::default();
        (0..self.footer.leaves()).try_for_each(|leaf| {
            ahead.enter(self, leaf, &(0..self.len()), true);
            self.leaf(leaf).map(drop)
        })
    }

    /// Has all that follows the leaves read from the disk.
    pub(crate) fn load_trees(&self) {
        if self.path().is_some() {
            advise(&self.bytes[self.footer.search()..], Expect::Soon);
        }
    }
}
