//! Which segments merge: pure functions of their sizes, and of the merges that have failed.

#[cfg(test)]
mod tests;

use std::ops::Range;

/// The size of a segment.
#[derive(Clone, Copy, Debug)]
pub(super) struct Size {
    /// How many of its entries are live.
    pub(super) entries: usize,
    /// What those weigh, and what the dead ones do. Large keys and ids count for more than one: by
    /// numbers alone, a few huge keys would be rewritten with every flush, or kept when they are dead.
    pub(super) live: usize,
    pub(super) dead: usize,
}

/// Which of `segments`, given from the heaviest, to merge next: the heaviest that weighs at most `ratio`
/// times the sum of the lighter ones, or is mostly dead, with all those lighter ones. Runs are
/// disjoint, so age plays no part.
///
/// A merge of more than `limit` live entries is passed over. A segment that is mostly dead is then
/// rewritten alone if it can be, since that gives room back.
pub(super) fn next_merge(segments: &[Size], ratio: usize, limit: usize) -> Option<Range<usize>> {
    debug_assert!(segments.is_sorted_by(|a, b| a.live >= b.live));
    debug_assert!(segments.iter().all(|segment| segment.live > 0));
    let mut lighter: usize = segments.iter().map(|segment| segment.live).sum();
    let mut entries_from_here: usize = segments.iter().map(|segment| segment.entries).sum();
    for (index, &Size { entries, live, dead }) in segments.iter().enumerate() {
        lighter -= live;
        if entries_from_here <= limit && (live <= ratio * lighter || dead > live) {
            return Some(index..segments.len());
        }
        if entries <= limit && dead > live {
            return Some(index..index + 1);
        }
        entries_from_here -= entries;
    }
    None
}

/// The most entries that a writer merges for the merge thread, in an index of `entries`.
///
/// It is a share and not a fixed number, so that the segments stay few even if the thread never ends
/// a merge, as in a program that runs briefly. A writer may always do about the work of a flush.
pub(super) fn writers_share(entries: usize, buffer_entries: usize) -> usize {
    (entries / 8).max(buffer_entries.min(entries / 3))
}

/// Keeps a merge that has failed from being tried at every flush, while smaller ones go on.
///
/// Time is counted in changes flushed. A merge waits for half as many as it has entries, so however
/// long the fault lasts, its attempts write no more than a few entries for each change.
#[derive(Debug, Default)]
pub(super) struct Backoff(Vec<Setback>);

#[derive(Debug)]
struct Setback {
    /// Half the entries of the merge that failed.
    limit: usize,
    /// For how many more changes the limit holds.
    changes: usize,
}

impl Backoff {
    /// The most entries that a merge may have now.
    pub(super) fn limit(&self) -> usize {
        let holding = self.0.iter().filter(|setback| setback.changes > 0);
        holding.map(|setback| setback.limit).min().unwrap_or(usize::MAX)
    }

    /// Whether a merge has failed, and none of about its size has succeeded since.
    pub(super) fn has_failed(&self) -> bool {
        !self.0.is_empty()
    }

    pub(super) fn advance(&mut self, changes: usize) {
        for setback in &mut self.0 {
            setback.changes = setback.changes.saturating_sub(changes);
        }
    }

    /// A first failure may be a passing one, so unless it is known to be `lasting`, the merge waits
    /// only for the next flush.
    pub(super) fn failed(&mut self, entries: usize, lasting: bool) {
        let changes = if lasting || self.has_failed() { entries.div_ceil(2) } else { 1 };
        self.0.retain(|setback| setback.changes > 0);
        self.0.push(Setback { limit: entries / 2, changes });
        debug_assert!(self.limit() < entries, "the same merge is not chosen again at once");
    }

    pub(super) fn succeeded(&mut self, entries: usize) {
        self.0.retain(|setback| entries <= setback.limit);
    }
}
