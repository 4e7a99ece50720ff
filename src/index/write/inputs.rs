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
use crate::key::Shape;
use crate::memory::freeze;
use crate::segment::{Builder, Pushed, RawSegment, Run};
use crate::sync::AtomicBool;

/// What goes into a new segment. Where several have the same key and id, `newest` wins, and after it
/// the earliest run.
pub(crate) struct Inputs<'a> {
    pub(crate) runs: View,
    /// Sorted changes, whose inserts join the runs' entries.
    pub(crate) newest: Option<&'a Changes>,
    /// Set to abandon the work.
    pub(crate) cancel: Option<&'a AtomicBool>,
}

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
        Self { runs: View::new(Arc::new(runs)), newest: None, cancel: None }
    }

    /// Whether `error` only says that [`cancel`](Self::cancel) was set.
    pub(crate) fn was_cancelled(error: &Error) -> bool {
        std::error::Error::source(error).is_some_and(|source| source.is::<Cancelled>())
    }

    /// Builds a run in memory. It is never opened again, so it needs no types.
    pub(crate) fn build(self) -> Result<Run> {
        let (&Version { cpu, shape, .. }, mut bytes) = (self.runs.version(), Vec::new());
        self.write("", &mut bytes)?;
        RawSegment::built(cpu, freeze(bytes), shape).map(Run::new)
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
        let inputs = Self { runs: view.clone(), newest: None, cancel: None };
        let Some(spot) = inputs.write_up_to(size, schema, writer)? else {
            return view.narrow(&[Edge::Last, Edge::Last]);
        };
        let mut rest = view.whole();
        view.pass(&mut rest, &view.pair(spot)?, true)?;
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
        let mut builder = Builder::new(cpu, writer, shape);
        builder.size_limit = size;
        // Words get a copy of the loop with a constant shape. An absent value is read, but not written.
        const WORDS: Shape = Shape::of::<u64, u64, u64>();
        let unwritten = match shape.has_heap() {
            true => self.fill(shape, &mut builder)?,
            false => self.fill(WORDS, &mut builder)?,
        };
        builder.finish(schema).map(|_| unwritten)
    }

    #[inline(always)]
    fn fill(self, shape: Shape, builder: &mut Builder<&mut dyn Write>) -> Result<Option<Spot>> {
        let (view, mut unwritten) = (&self.runs, None);
        let mut newest = self.newest.into_iter().flat_map(Changes::inserts);
        let mut next_new = newest.next();
        view.for_each(
            shape,
            #[inline(always)]
            |entry, spot| {
                while let Some(new) = next_new
                    && new.pair() <= entry.pair()
                {
                    builder.push(new)?;
                    next_new = newest.next();
                }
                match builder.offer(shape, entry)? {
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
            if builder.offer(shape, new)? != Pushed::Added {
                return Err(Error::damaged("the changes are out of order"));
            }
        }
        Ok(unwritten)
    }
}
