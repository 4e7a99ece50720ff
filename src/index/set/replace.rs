//! Ending a compaction.
//!
//! It has read a view, and written new runs, while the set may have changed. An entry that was removed
//! or replaced in that time is dead in the set and still live in the new runs, where it must die too.

use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashMap;

use super::{Edits, RunSet, Slot, delete_range, edit};
use crate::error::{Error, ErrorKind, Result};
use crate::index::{Piece, View};
use crate::segment::{KeyBuffer, RawSegment, Run};

impl RunSet {
    /// Masks the entries of `old`, which is a view of some of these runs as they once were, and adds the
    /// `new` runs without those of its entries that have died here since.
    pub(crate) fn replace(&mut self, old: &View, new: Vec<Slot>) -> Result<()> {
        let (mut outputs, places) = (Outputs::new(self, new)?, self.places());
        let (mut edits, ranges) = (Edits::new(), old.whole());
        let pieces = old.pieces(&ranges).filter(|piece| piece.run.live_in(&piece.range) > 0);
        for Piece { run: then, range, .. } in pieces {
            let Some(&place) = places.get(&Arc::as_ptr(&then.segment)) else {
                let message = "a segment that is to be replaced is not in the set";
                return Err(Error::new(ErrorKind::InvalidInput, message).at(then.segment.path()));
            };
            let Some(now) = &self.slots[place].link else {
                range.filter(|&at| then.is_live(at)).try_for_each(|at| outputs.delete(then, at))?;
                continue;
            };
            dead_only_in(&now.run, then, &range).try_for_each(|at| outputs.delete(then, at))?;

            // What only `old` has masked is none of its entries, so that stays.
            let mut start = range.start;
            for end in dead_only_in(then, &now.run, &range).chain([range.end]) {
                delete_range(edit(&mut edits, place, &now.run), start..end)?;
                start = end + 1;
            }
        }
        let mut next = self.clone();
        next.apply(edits)?;
        outputs.set.apply(outputs.edits)?;
        next.add(outputs.set.slots).map(|()| *self = next)
    }

    /// The place of each segment's slot.
    fn places(&self) -> HashMap<*const RawSegment, usize> {
        self.slots
            .iter()
            .zip(0..)
            .map(|(slot, place)| (Arc::as_ptr(&slot.segment), place))
            .collect()
    }
}

/// The positions of `range` that are dead in `run`, and live in `other` of the same segment.
fn dead_only_in<'a>(
    run: &'a Run,
    other: &'a Run,
    range: &'a Range<usize>,
) -> impl Iterator<Item = usize> {
    run.deletions.since(&other.deletions).filter(|position| range.contains(position))
}

/// The new runs. They may be thousands, so an entry is sought in them through their chains.
struct Outputs {
    set: RunSet,
    view: View,
    places: HashMap<*const RawSegment, usize>,
    edits: Edits,
}

impl Outputs {
    fn new(like: &RunSet, new: Vec<Slot>) -> Result<Self> {
        let mut set = RunSet { slots: Vec::new(), ..*like };
        set.add(new)?;
        Ok(Self { view: set.view()?, places: set.places(), edits: Edits::new(), set })
    }

    /// Masks the entry that has the key and id of the one at `position` of `input`, if there is one.
    fn delete(&mut self, input: &Run, position: usize) -> Result<()> {
        let buffer = &mut KeyBuffer::new();
        let entry = input.segment.entry(self.set.shape, position, None, buffer)?;
        let Some(spot) = self.view.find(entry.key, entry.id)? else { return Ok(()) };
        let (run, position) = self.view.locate(spot);
        let run = edit(&mut self.edits, self.places[&Arc::as_ptr(&run.segment)], run);
        if run.is_live(position) { run.delete(position) } else { Ok(()) }
    }
}
