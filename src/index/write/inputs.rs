//! Merging by rebuilding: streams runs through the merged cursor into a new segment.
//!
//! A fusion tree is static, so nothing is ever inserted into one. The write buffer, a flush, a load and
//! a merge all make their segment here, from the live entries of some runs and perhaps a list of new
//! ones.

use std::fmt;
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::error::{Error, Result};
use crate::index::Version;
use crate::index::{Changes, View};
use crate::key::Shape;
use crate::memory::freeze;
use crate::segment::{Builder, Pushed, RawSegment, Run};
use crate::sync::AtomicBool;

/// What goes into a new segment. Where several have the same key and id, `newest` wins, and after it
/// the earliest run.
pub(crate) struct Inputs<'a> {
    pub(crate) runs: Version,
    /// Sorted changes, whose inserts join the runs' entries.
    pub(crate) newest: Option<&'a Changes>,
    /// Set to abandon the work.
    pub(crate) cancel: Option<&'a AtomicBool>,
}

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
        Self { runs, newest: None, cancel: None }
    }

    /// Whether `error` only says that [`cancel`](Self::cancel) was set.
    pub(crate) fn was_cancelled(error: &Error) -> bool {
        std::error::Error::source(error).is_some_and(|source| source.is::<Cancelled>())
    }

    /// Builds a run in memory. It is never opened again, so it needs no types.
    pub(crate) fn build(self) -> Result<Run> {
        let (cpu, shape, mut bytes) = (self.runs.cpu, self.runs.shape, Vec::new());
        self.write("", &mut bytes)?;
        RawSegment::built(cpu, freeze(bytes), shape).map(Run::new)
    }

    /// Writes the segment. `schema` is the displayed form of the types.
    pub(crate) fn write(self, schema: &str, writer: &mut dyn Write) -> Result<()> {
        // Words get a copy of the loop with a constant shape. An absent value is read, but not written.
        const WORDS: Shape = Shape::of::<u64, u64, u64>();
        match self.runs.shape {
            shape if shape.has_heap() => self.write_as(shape, schema, writer),
            _ => self.write_as(WORDS, schema, writer),
        }
    }

    #[inline(always)]
    fn write_as(self, shape: Shape, schema: &str, writer: &mut dyn Write) -> Result<()> {
        let mut builder = Builder::new(self.runs.cpu, writer, self.runs.shape);
        let view = View::new(Arc::new(self.runs));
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
                if builder.offer(shape, entry)? == Pushed::OutOfOrder {
                    return Err(view.damaged(spot, "the entries are out of order"));
                }
                if self.cancel.is_some_and(|cancel| cancel.load(Relaxed)) {
                    return Err(Error::other(Cancelled));
                }
                Ok(())
            },
        )?;
        for new in next_new.into_iter().chain(newest) {
            if builder.offer(shape, new)? != Pushed::Added {
                return Err(Error::damaged("the changes are out of order"));
            }
        }
        builder.finish(schema).map(drop)
    }
}
