//! Merging by rebuilding: streams runs through the merged cursor into a new segment.
//!
//! A fusion tree is static, so nothing is ever inserted into one. The write buffer, a flush, a load and
//! a merge all make their segment here, from the live entries of some runs and perhaps a list of new
//! ones.

use std::fmt;
use std::io::Write;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::error::{Error, Result};
use crate::index::{Changes, Edge, Spot, Version, View};
use crate::key::{Part, Shape};
use crate::memory::freeze;
use crate::segment::{Builder, IdSpool, Pushed, RawEntry, RawSegment, Run, Spill};
use crate::storage::IdForm;
use crate::sync::AtomicBool;

/// What goes into a new segment. Where several have the same key and id, `newest` wins, and after it
/// the earliest run.
pub(crate) struct Inputs<'a> {
    pub(crate) runs: View,
    /// What the segment holds for ids. If that is numbers, the runs and the changes must have them.
    pub(crate) form: IdForm,
    /// Without this, the making of a column takes memory for each entry.
    pub(crate) spill: Option<Spill<'a>>,
    /// Sorted changes, whose inserts join the runs' entries.
    pub(crate) newest: Option<&'a Changes>,
    /// Set to abandon the work.
    pub(crate) cancel: Option<&'a AtomicBool>,
}

/// More entries than this have their ids all over a roster, which is then best read from the disk in bulk.
const LARGE: u64 = 1 << 18;

const OUT_OF_ORDER: &str = "the entries are out of order";

#[derive(Debug)]
struct Cancelled;

impl fmt::Display for Cancelled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the merge was cancelled")
    }
}

impl std::error::Error for Cancelled {}

impl Inputs<'_> {
    pub(crate) fn of(runs: Version) -> Self {
        let form = runs.form.clone();
        Self { form, ..Self::plain(View::new(Arc::new(runs))) }
    }

    /// For a segment that stands on its own, whatever `runs` hold for ids.
    pub(crate) fn plain(runs: View) -> Self {
        Self { runs, form: IdForm::Plain, spill: None, newest: None, cancel: None }
    }

    /// Whether `error` only says that [`cancel`](Self::cancel) was set.
    pub(crate) fn was_cancelled(error: &Error) -> bool {
        std::error::Error::source(error).is_some_and(|source| source.is::<Cancelled>())
    }

    /// Builds a run in memory. It is never opened again, so it needs no types.
    pub(crate) fn build(self) -> Result<Run> {
        let (&Version { cpu, shape, .. }, mut bytes) = (self.runs.version(), Vec::new());
        let roster = self.form.ids();
        self.write("", &mut bytes)?;
        let mut run = Run::new(RawSegment::built(cpu, freeze(bytes), shape)?);
        run.roster = roster;
        Ok(run)
    }

    /// Writes the segment. `schema` is the displayed form of the types.
    pub(crate) fn write(self, schema: &str, writer: &mut dyn Write) -> Result<()> {
        self.write_up_to(u64::MAX, schema, writer).map(drop)
    }

    /// Writes the first entries of `view` as a segment of about `size` bytes, and returns the others.
    pub(crate) fn write_part(
        view: &View,
        size: u64,
        schema: &str,
        writer: &mut dyn Write,
    ) -> Result<View> {
        let inputs = Self::plain(view.clone());
        let Some(spot) = inputs.write_up_to(size, schema, writer)? else {
            return view.narrow(&[Edge::Last, Edge::Last]);
        };
        let mut rest = view.whole();
        view.start_at(&mut rest, &view.pair(spot)?, true)?;
        rest[spot.track].start = spot.position;
        // A caller that writes parts until none is left must come to an end.
        if view.count(&rest) == view.len() {
            return Err(view.damaged(spot, OUT_OF_ORDER));
        }
        Ok(view.within(&rest))
    }

    /// Returns where the first entry is that did not fit.
    fn write_up_to(self, size: u64, schema: &str, writer: &mut dyn Write) -> Result<Option<Spot>> {
        let &Version { cpu, shape, .. } = self.runs.version();
        let is_numbered = self.form.roster().is_some();
        let mut builder =
            Builder::new(cpu, writer, Shape { long_ids: shape.long_ids && !is_numbered, ..shape });
        builder.size_limit = size;
        let ids = (self.form != IdForm::Plain).then(|| IdSpool::new(is_numbered, self.spill));
        let mut output = Output { builder, ids };
        if self.runs.len() > LARGE {
            self.runs.version().form.ids().inspect(|ids| ids.read_ahead(0));
        }
        // Words get a copy of the loop with a constant shape. An absent value is read, but not written.
        const WORDS: Shape = Shape::of::<u64, u64, u64>();
        let unwritten = match shape.has_heap() {
            true => self.fill(shape, &mut output)?,
            false => self.fill(WORDS, &mut output)?,
        };
        output.builder.finish_with(schema, output.ids.as_ref()).map(|_| unwritten)
    }

    #[inline(always)]
    fn fill(&self, shape: Shape, output: &mut Output<'_, '_>) -> Result<Option<Spot>> {
        let (view, mut unwritten) = (&self.runs, None);
        let mut newest = self.newest.into_iter().flat_map(Changes::inserts);
        let mut next_new = newest.next();
        view.for_each(
            shape,
            #[inline(always)]
            |entry, spot| {
                while let Some(new) = next_new
                    && new.entry.pair() <= entry.pair()
                {
                    output.push(shape, new.entry, new.number)?;
                    next_new = newest.next();
                }
                let number = || {
                    let (run, position) = view.locate(spot);
                    Ok(run.segment.id(position)?.word)
                };
                match output.offer(shape, entry, number)? {
                    Pushed::Added | Pushed::Repeat => {}
                    Pushed::OutOfOrder => return Err(view.damaged(spot, OUT_OF_ORDER)),
                    Pushed::Full => {
                        unwritten = Some(spot);
                        return Ok(ControlFlow::Break(()));
                    }
                }
                if self.cancel.is_some_and(|cancel| cancel.load(Relaxed)) {
                    return Err(Error::other(Cancelled));
                }
                Ok(ControlFlow::Continue(()))
            },
        )?;
        for new in next_new.into_iter().chain(newest) {
            if output.offer(shape, new.entry, || Ok(new.number.into()))? != Pushed::Added {
                return Err(unsorted());
            }
        }
        Ok(unwritten)
    }
}

/// A new segment, and its ids if it is to have a column.
struct Output<'a, 'b> {
    builder: Builder<&'a mut dyn Write>,
    ids: Option<IdSpool<'b>>,
}

impl Output<'_, '_> {
    /// `number` gives that of the entry's id, if the segment holds numbers.
    #[inline(always)]
    fn offer(
        &mut self,
        shape: Shape,
        entry: RawEntry<'_>,
        number: impl Fn() -> Result<u64>,
    ) -> Result<Pushed> {
        let is_numbered = self.ids.as_ref().is_some_and(|ids| ids.is_numbered);
        let stored_id = if is_numbered { Part::word(number()?) } else { entry.id };
        let pushed = self.builder.offer_as(shape, entry, stored_id)?;
        if let (Pushed::Added, Some(ids)) = (pushed, &mut self.ids) {
            ids.push(stored_id.word)?;
        }
        Ok(pushed)
    }

    #[inline(never)]
    fn push(&mut self, shape: Shape, entry: RawEntry<'_>, number: u32) -> Result<()> {
        let pushed = self.offer(shape, entry, || Ok(number.into()))?;
        if pushed == Pushed::Added { Ok(()) } else { Err(unsorted()) }
    }
}

fn unsorted() -> Error {
    Error::damaged("the changes are out of order")
}
