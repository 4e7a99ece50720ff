//! The full check of a run. It checks what readers rely on, and not how the builder chose to meet it.

use crate::error::Result;
use crate::segment::format::leaf::KeyBuffer;
use crate::segment::{LEAF, PAGE, RawEntry, RawSegment, ReadAhead, Run};

impl Run {
    /// Checks the trees and sums of a sound segment, as its deletions leave them, against the values.
    pub(crate) fn verify_values(&self) -> Result<()> {
        if self.trees_are_right()? && self.sums_are_right()? {
            return Ok(());
        }
        let reason = match self.deletions.count() {
            0 => "its min-trees or sums disagree with its values",
            _ => "its min-trees, sums or deletions disagree with its values",
        };
        Err(self.segment.damaged(reason))
    }
}

impl RawSegment {
    /// Checks every checksum afresh, each leaf, the order between leaves, and that the search tree leads
    /// to each. `progress` is told how many more entries are done, now and then.
    pub(crate) fn verify(&self, progress: &mut dyn FnMut(usize)) -> Result<()> {
        let (footer, table) = (&self.footer, self.footer.checksums());
        self.load_trees();
        for chunk in 0..table.chunks() {
            table.verify(&self.bytes, chunk).map_err(|error| self.report(error))?;
        }
        let padding = &self.bytes[footer.leaves_end..footer.search()];
        if self.leaf_start(0) != 0 || padding.iter().any(|&byte| byte != 0) {
            return Err(self.damaged("there are stray bytes around the leaves"));
        }
        let (mut ahead, mut reported) = (ReadAhead::default(), 0);
        for leaf in 0..footer.leaves() {
            ahead.enter(self, leaf, &(0..self.len()), true);
            self.check_leaf(leaf)?;
            self.verify_place(leaf)?;
            let ids = self.leaf(leaf)?;
            if !(0..self.entries_in(leaf)).all(|index| self.spans_id(ids.id(index))) {
                return Err(self.damaged("an id lies outside the span that the footer gives"));
            }
            let done = leaf * LEAF + self.entries_in(leaf);
            if done.is_multiple_of(PAGE) || done == self.len() {
                progress(done - std::mem::replace(&mut reported, done));
            }
        }
        self.verify_inverse()
    }

    /// Checks that a leaf follows the one before, and that the tree leads to the keys at its ends.
    fn verify_place(&self, leaf: usize) -> Result<()> {
        let [a, b, c] = &mut <[KeyBuffer; 3]>::default();
        let entry = |position: usize, buffer| self.entry(self.shape, position, None, buffer);
        let (first, last) =
            (entry(leaf * LEAF, a)?, entry(leaf * LEAF + self.entries_in(leaf) - 1, b)?);
        let before = if leaf > 0 { Some(entry(leaf * LEAF - 1, c)?) } else { None };
        // The order of numbers shows only in a scan, which reads their ids.
        let is_late = |before: RawEntry<'_>| match self.is_numbered() {
            true => before.key > first.key,
            false => before.pair() >= first.pair(),
        };
        if before.is_some_and(is_late) {
            return Err(self.damaged(format_args!("leaf {leaf} does not follow the one before")));
        }
        // A key that starts in an earlier leaf is looked for there.
        let starts_here = |key: &_| before.is_none_or(|before| before.key != *key);
        if [first.key, last.key]
            .into_iter()
            .filter(starts_here)
            .any(|key| self.exact_leaf(key) != leaf)
        {
            return Err(self.damaged("the search tree disagrees with the keys"));
        }
        Ok(())
    }
}
