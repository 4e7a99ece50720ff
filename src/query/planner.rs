//! The one place that chooses a way. It weighs exact counts, and keeps no statistics.
//!
//! Every step of a query asks the same of a run: which of its entries in some ranges have an id that is in
//! a set? With 300 ids against 400,000 entries, the column answers in 300 lookups. With 400,000 ids against
//! 300 entries, reading those is quicker. The choice is made for each run, since their sizes differ as much.

use super::located::{Located, Postings};
use super::set::Set;
use super::span::Extent;
use crate::segment::Run;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Way {
    /// Test the ids of the next few entries of an order against the filter, without making its set.
    Test,
    /// Read the ids of the entries, in bulk.
    Read,
    /// The same, but take those of common keys from their stored bitmaps.
    Bitmap,
    /// Search for each id of the set among the ascending ids of a key.
    Seek,
    /// Look up each id of the set in the run's column.
    Column,
    /// Use the result of other steps.
    Combine,
}

/// Times are in nanoseconds, as measured on a million entries that are in the cache. Only their ratios
/// matter, and none can change an answer.
pub(super) struct Planner {
    /// Putting an entry's id in a bitmap, or testing it against one.
    read: f64,
    /// The same with a list, which takes sorting or hashing.
    pub(super) read_listed: f64,
    /// Starting to read a range.
    start: f64,
    /// Taking in a word of a stored bitmap.
    word: f64,
    /// Finding an id among those of one key in one run.
    seek: f64,
    /// Finding an entry through a column.
    column: f64,
    /// Reading the value of an entry that a column has found.
    value: f64,
    /// Finding the entry with the next value.
    pub(super) rank: f64,
    /// How many times the cost of a quicker way an ordered walk spends before it changes to that.
    pub(super) patience: f64,
    /// The most words that a bitmap may take for each of its ids.
    pub(super) bitmap_words: usize,
    /// The most entries of several terms that a union reads before it removes the repeats.
    pub(super) batch: u64,
}

/// What is known of a set that entries are to be tested against.
#[derive(Clone, Copy)]
pub(super) struct Candidates {
    pub(super) ids: f64,
    /// Bounds on its ids, if they are words and it has been made.
    extent: Option<Extent>,
    /// Whether it is a bitmap, or would be made one for the test.
    is_bitmap: bool,
}

impl Candidates {
    /// A set that is yet to be made, of ids that are `long` or else words.
    pub(super) fn expected(ids: u64, long: bool) -> Self {
        Self { ids: ids as f64, extent: None, is_bitmap: !long }
    }
}

impl Planner {
    pub(super) const MEASURED: Self = Self {
        read: 1.0,
        read_listed: 8.0,
        start: 60.0,
        word: 0.4,
        seek: 35.0,
        column: 3.0,
        value: 18.0,
        rank: 150.0,
        patience: 1.0,
        bitmap_words: 4,
        batch: 1 << 22,
    };

    /// One that takes the way with this name wherever it can, for tests.
    #[cfg(feature = "_test_hooks")]
    pub(super) fn forcing(way: &str) -> Option<&'static Self> {
        /// Longer than any other way takes.
        const NEVER: f64 = 1e30;
        const READ: Planner =
            Planner { seek: NEVER, column: NEVER, patience: 0.0, ..Planner::MEASURED };
        Some(match way {
            "read" => &READ,
            "list" => &Self { bitmap_words: 0, batch: 100, ..READ },
            "seek" => &Self { seek: 0.0, ..READ },
            "column" => &Self { column: 0.0, value: 0.0, ..READ },
            "walk" => &Self { patience: NEVER, ..Self::MEASURED },
            _ => return None,
        })
    }

    /// `set`, for a test of this many `entries`.
    pub(super) fn candidates(&self, set: &Set, entries: u64) -> Candidates {
        Candidates {
            ids: set.len() as f64,
            extent: set.extent(),
            is_bitmap: !set.is_sparse(entries, self),
        }
    }

    /// How long reading one entry takes, to test it against `candidates`.
    pub(super) fn entry_time(&self, candidates: Candidates) -> f64 {
        if candidates.is_bitmap { self.read } else { self.read_listed }
    }

    /// About how long it takes to test one id against a filter, on its own.
    pub(super) fn test_time(has_columns: bool) -> f64 {
        let Self { read_listed, column, seek, .. } = Self::MEASURED;
        read_listed + if has_columns { 4.0 * column } else { seek }
    }

    /// The way to read all the ids of `postings`, and its time.
    pub(super) fn reading(&self, postings: &Postings, candidates: Candidates) -> (Way, f64) {
        let Postings { entries, in_bitmaps, bitmap_words, .. } = *postings;
        let starts = postings.ranges.len() as f64 * self.start;
        if candidates.is_bitmap && bitmap_words > 0 {
            let others = (entries - in_bitmaps) as f64 * self.read;
            return (Way::Bitmap, starts + others + bitmap_words as f64 * self.word);
        }
        (Way::Read, starts + entries as f64 * self.entry_time(candidates))
    }

    /// The way to tell which of `candidates` the `postings` of a term have, and its time.
    pub(super) fn testing(
        &self,
        term: &Located,
        postings: &Postings,
        candidates: Candidates,
    ) -> (Way, f64) {
        let (ids, ranges) = (candidates.ids, postings.ranges.len() as f64);
        let seeking = term.ascends().then(|| {
            // Ids that share a leaf share the search for it.
            let each = postings.entries as f64 / ranges;
            let (few, many) = (ids.min(each), ids.max(each));
            (
                Way::Seek,
                ranges * few.max(1.0) * self.seek * if many < 32.0 * few { 0.4 } else { 1.0 },
            )
        });
        // Each position that the column gives is then sought among the ranges.
        let by_column = self.by_column(term.run_of(postings), candidates);
        let by_column = by_column.map(|(way, time)| (way, time * (1.0 + ranges.log2() / 2.0)));
        quickest(self.reading(postings, candidates), [seeking, by_column])
    }

    /// The way to find those of this many `entries` of `run` that `candidates` have, and its time.
    pub(super) fn picking(&self, run: &Run, entries: usize, candidates: Candidates) -> (Way, f64) {
        let reading = self.start + entries as f64 * self.entry_time(candidates);
        quickest((Way::Read, reading), [self.by_column(run, candidates)])
    }

    /// The same where their values are wanted, which reading comes by anyway.
    pub(super) fn totalling(&self, run: &Run, entries: usize, candidates: Candidates) -> Way {
        let (way, time) = self.picking(run, entries, candidates);
        let values = candidates.ids.min(entries as f64) * self.value;
        if time + values <= self.start + entries as f64 * self.entry_time(candidates) {
            way
        } else {
            Way::Read
        }
    }

    fn by_column(&self, run: &Run, candidates: Candidates) -> Option<(Way, f64)> {
        let segment = Some(&run.segment).filter(|segment| segment.has_column())?;
        let (least, greatest) = segment.id_span();
        let width =
            |least: u64, greatest: u64| greatest.checked_sub(least).map_or(0.0, |w| w as f64 + 1.0);
        // Ids outside the run's span cost nothing.
        let inside = candidates.extent.map_or(1.0, |own| {
            width(least.max(own.least), greatest.min(own.greatest))
                / width(own.least, own.greatest).max(1.0)
        });
        // If ids have several entries, a lookup first finds their bucket, and then reads each.
        let entries = segment.len() as f64 / width(least, greatest).max(1.0);
        let each = if entries <= 1.0 { 1.0 } else { 2.0 + 1.5 * entries };
        Some((Way::Column, (1.0 + candidates.ids * inside * each) * self.column))
    }
}

fn quickest<const N: usize>(first: (Way, f64), others: [Option<(Way, f64)>; N]) -> (Way, f64) {
    others
        .into_iter()
        .flatten()
        .fold(first, |best, other| if other.1 <= best.1 { other } else { best })
}

/// The ways that one step has taken, in its several runs.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Ways(u8);

impl Ways {
    pub(super) fn add(&mut self, way: Way) {
        self.0 |= 1 << way as u8;
    }

    pub(super) fn has(self, way: Way) -> bool {
        self.0 >> way as u8 & 1 == 1
    }

    /// As a plan shows them.
    pub(super) fn names(self) -> String {
        use Way::{Bitmap, Column, Combine, Read, Seek, Test};
        let all = [
            (Test, "test"),
            (Bitmap, "bitmap"),
            (Column, "column"),
            (Seek, "seek"),
            (Read, "read"),
            (Combine, "combine"),
        ];
        let names =
            Vec::from_iter(all.into_iter().filter(|&(way, _)| self.has(way)).map(|(_, name)| name));
        if names.is_empty() { "read".to_owned() } else { names.join(" and ") }
    }
}

impl From<Way> for Ways {
    fn from(way: Way) -> Self {
        Self(1 << way as u8)
    }
}

impl std::ops::BitOrAssign for Ways {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}
