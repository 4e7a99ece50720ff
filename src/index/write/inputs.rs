//! Merging by rebuilding: streams runs, in one order, into a new segment.
//!
//! A fusion tree is static, so nothing is ever inserted into one. The write buffer, a flush, a load and
//! a merge all make their segment here, from the live entries of some runs and perhaps a list of new
//! ones.

use std::fmt;
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::error::{Error, Result};
use crate::index::{Changes, Edge, Pair, Scan, Version, View, WordMerge};
use crate::key::{Part, Shape};
use crate::memory::freeze;
use crate::segment::{
    Builder, IdSpool, LEAF, OUT_OF_ORDER, Pushed, RawEntry, RawSegment, Run, Spill, WordEntry,
};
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
        let Some(next) = inputs.write_up_to(size, schema, writer)? else {
            return view.narrow(&[Edge::Last, Edge::Last]);
        };
        let mut rest = view.whole();
        view.start_at(&mut rest, &next, true)?;
        // A caller that writes parts until none is left must come to an end.
        if view.count(&rest) == view.len() {
            return Err(Error::damaged(OUT_OF_ORDER));
        }
        Ok(view.within(&rest))
    }

    /// Returns the key and id of the first entry that did not fit.
    fn write_up_to(self, size: u64, schema: &str, writer: &mut dyn Write) -> Result<Option<Pair>> {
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
        let unwritten = match shape.has_heap() || is_numbered {
            true => self.fill(shape, &mut output)?,
            false => self.fill_with_words(&mut output)?,
        };
        output.builder.finish_with(schema, output.ids.as_ref()).map(|_| unwritten)
    }

    fn fill_with_words(&self, output: &mut Output<'_, '_>) -> Result<Option<Pair>> {
        let words = |RawEntry { key, id, value }| WordEntry { key: key.word, id: id.word, value };
        let newest = self.newest.into_iter().flat_map(Changes::inserts).map(|new| words(new.entry));
        if self.newest.is_some_and(|changes| !changes.fits(self.runs.version().shape)) {
            return Err(Error::damaged("a key or id is not of the index's type"));
        }
        let mut merge = WordMerge::new(&self.runs, newest.collect());
        while let entries @ [first, ..] = merge.next_leaf(&self.runs)? {
            self.check_cancel()?;
            if !output.builder.push_words(entries)? {
                return Ok(Some((Part::word(first.key).into(), Part::word(first.id).into())));
            }
            if let Some(ids) = &mut output.ids {
                entries.iter().try_for_each(|entry| ids.push(entry.id))?;
            }
        }
        Ok(None)
    }

    fn fill(&self, shape: Shape, output: &mut Output<'_, '_>) -> Result<Option<Pair>> {
        let (view, mut scan) = (&self.runs, Scan::of(&self.runs)?);
        let mut newest = self.newest.into_iter().flat_map(Changes::inserts).peekable();
        while scan.advance(view)? {
            self.check_cancel()?;
            let (entry, spot) = (scan.entry(shape), scan.spot());
            while let Some(new) = newest.next_if(|new| new.entry.pair() <= entry.pair()) {
                output.push(shape, new.entry, new.number)?;
            }
            // Where runs do not interleave, as when keys rise with time, copying leaves is 1.35 times as fast.
            if let Some(leaf) = scan.whole_leaf()
                && newest
                    .peek()
                    .is_none_or(|new| new.entry.pair() > leaf.entry(shape, LEAF - 1).pair())
                && let (Run { segment, .. }, position) = view.locate(spot)
                && segment.is_numbered() == output.is_numbered()
                && output.builder.copy_leaf(shape, segment, position / LEAF, leaf)?
            {
                if let Some(ids) = &mut output.ids {
                    let leaf = segment.leaf(position / LEAF)?;
                    (0..LEAF).try_for_each(|index| ids.push(leaf.id(index).word))?;
                }
                scan.stop();
                continue;
            }
            let number = || {
                let (run, position) = view.locate(spot);
                Ok(run.segment.id(position)?.word)
            };
            match output.offer(shape, entry, number)? {
                Pushed::Added | Pushed::Repeat => {}
                Pushed::OutOfOrder => return Err(view.damaged(spot, OUT_OF_ORDER)),
                Pushed::Full => return Ok(Some((entry.key.into(), entry.id.into()))),
            }
        }
        newest.try_for_each(|new| output.push(shape, new.entry, new.number)).map(|()| None)
    }

    #[inline]
    fn check_cancel(&self) -> Result<()> {
        let is_cancelled = self.cancel.is_some_and(|cancel| cancel.load(Relaxed));
        if is_cancelled { Err(Error::other(Cancelled)) } else { Ok(()) }
    }
}

/// A new segment, and its ids if it is to have a column.
struct Output<'a, 'b> {
    builder: Builder<&'a mut dyn Write>,
    ids: Option<IdSpool<'b>>,
}

impl Output<'_, '_> {
    #[inline]
    fn is_numbered(&self) -> bool {
        self.ids.as_ref().is_some_and(|ids| ids.is_numbered)
    }

    /// `number` gives that of the entry's id, if the segment holds numbers.
    #[inline(always)]
    fn offer(
        &mut self,
        shape: Shape,
        entry: RawEntry<'_>,
        number: impl Fn() -> Result<u64>,
    ) -> Result<Pushed> {
        let stored_id = if self.is_numbered() { Part::word(number()?) } else { entry.id };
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
