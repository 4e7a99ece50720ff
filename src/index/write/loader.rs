//! Bulk loading: an external sort through scratch segments.
//!
//! Inserting entries in random order would merge each of them again and again. A load sorts as many as
//! fit in memory, writes them as a scratch segment, and merges those into one at the end.

use super::backing::Written;
use super::engine::clean_up;
use crate::error::Result;
use crate::index::{Changes, Engine, Version};
use crate::key::Part;
use crate::storage::IdForm;

/// The most entries, and the most bytes of long keys and ids, that are sorted at once.
const MAX_ENTRIES: usize = 1 << 21;
const MAX_BYTES: usize = 64 << 20;

/// Below those limits, how many write buffers' worth of entries are sorted at once.
const BUFFERS: usize = 32;

/// How many scratch segments of one generation are merged into one of the next.
const FAN_IN: usize = 64;

/// Nothing is visible before [`finish`](Self::finish). Dropping the loader removes its files.
pub(crate) struct Loader<'a> {
    engine: &'a Engine,
    /// What the new segments hold for ids.
    pub(super) form: IdForm,
    unsorted: Changes,
    /// From the oldest, each with its generation.
    scratch: Vec<(u32, Written)>,
    has_written: bool,
    /// How many loaders are being filled side by side, and so share the limits.
    sharers: usize,
}

impl Engine {
    /// One of `sharers` loaders, which together take the memory of one.
    pub(crate) fn loader(&self, sharers: usize) -> Loader<'_> {
        Loader {
            engine: self,
            form: self.form(),
            unsorted: Changes::default(),
            scratch: Vec::new(),
            has_written: false,
            sharers,
        }
    }
}

impl Loader<'_> {
    /// Adds an entry, which replaces an earlier one with its key and id.
    #[inline]
    pub(crate) fn push(&mut self, key: Part<'_>, id: Part<'_>, value: u64) -> Result<()> {
        let (entries, bytes) = (self.unsorted.len(), self.unsorted.heap_len());
        if entries >= self.engine.0.options.buffer_entries.saturating_mul(BUFFERS)
            || entries * self.sharers >= MAX_ENTRIES
            || bytes * self.sharers >= MAX_BYTES
        {
            self.spill()?;
        }
        self.unsorted.push(key, id, Some(value));
        Ok(())
    }

    /// Adds all the entries to the index, or none if it fails.
    pub(crate) fn finish(mut self) -> Result<()> {
        let shared = &self.engine.0;
        if self.scratch.is_empty() && self.unsorted.len() < shared.options.buffer_entries {
            return self.engine.apply(std::mem::take(&mut self.unsorted));
        }
        let written = self.combine(0, true)?;
        self.unsorted = Changes::default();
        shared.load(written)
    }

    fn spill(&mut self) -> Result<()> {
        let (mut generation, mut from) = (0, self.scratch.len());
        while let Some(first) =
            from.checked_sub(FAN_IN - 1).filter(|&first| self.scratch[first].0 == generation)
        {
            (generation, from) = (generation + 1, first);
        }
        let written = self.combine(from, false)?;
        self.scratch.push((generation, written));
        let directory = self.engine.0.backing.directory.as_ref();
        directory
            .zip(self.form.roster())
            .map_or(Ok(()), |(directory, roster)| directory.spill_roster(roster))?;
        // The scratch segments would otherwise keep all the ids in memory.
        let ids = self.form.ids();
        self.scratch.iter_mut().for_each(|(_, written)| written.member.run.roster.clone_from(&ids));
        Ok(())
    }

    /// Turns the unsorted entries and the scratch segments from this index on into one segment.
    pub(super) fn combine(&mut self, from: usize, durable: bool) -> Result<Written> {
        let shared = &self.engine.0;
        shared.backing.check_writable()?;
        self.unsorted.number(&self.form)?;
        self.unsorted.sort_and_dedup();
        let newest_first =
            self.scratch[from..].iter().rev().map(|(_, written)| written.member.clone());
        let runs = self.engine.view().version().with(newest_first.collect());
        let runs = Version { form: self.form.clone(), ..runs };
        self.has_written = true;
        let written = shared.write_with_room(&runs, &self.unsorted, durable)?;
        self.scratch.truncate(from);
        self.unsorted.clear();
        Ok(written)
    }
}

impl Drop for Loader<'_> {
    fn drop(&mut self) {
        self.scratch.clear();
        if self.has_written {
            clean_up(|| self.engine.0.sweep(&mut self.engine.0.state.lock()));
        }
    }
}
