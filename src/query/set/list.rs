//! Ids of any kind in ascending order. Sorted ids are merged with it, and others are looked up by hash.

use std::hash::BuildHasher;
use std::sync::OnceLock;

use hashbrown::{DefaultHashBuilder, HashTable};

use crate::error::Result;
use crate::key::Part;
use crate::memory::set_bits;
use crate::query::span::Span;
use crate::segment::{RawId, Swept};

/// An id's *place* is the number of ids before it.
#[derive(Clone, Default)]
pub(in crate::query) struct List {
    /// The ids if they are words, and otherwise where each ends in `bytes`.
    words: Vec<u64>,
    bytes: Vec<u8>,
    /// The places by the hash of their ids, once an id has been looked up.
    table: OnceLock<(DefaultHashBuilder, HashTable<usize>)>,
}

/// From ids that ascend.
impl<'a> FromIterator<Part<'a>> for List {
    fn from_iter<I: IntoIterator<Item = Part<'a>>>(ids: I) -> Self {
        let mut list = Self::default();
        for id in ids {
            list.bytes.extend_from_slice(id.bytes);
            list.words.push(if id.bytes.is_empty() { id.word } else { list.bytes.len() as u64 });
        }
        list
    }
}

/// From words that ascend.
impl From<Vec<u64>> for List {
    fn from(words: Vec<u64>) -> Self {
        Self { words, ..Self::default() }
    }
}

impl List {
    /// The ids of `spans`, and the `others`.
    pub(in crate::query) fn sorted<'a>(
        spans: &[Span<'a>],
        others: impl Iterator<Item = Part<'a>>,
        long: bool,
    ) -> Result<Self> {
        // The stable sort finds the runs that ascend already, and only merges them.
        if long {
            // The lead settles most comparisons without a look at the bytes.
            let mut ids: Vec<_> = others.map(|id| (id.lead(), id.bytes)).collect();
            spans.iter().try_for_each(|span| span.each_id(|id| ids.push((id.lead(), id.bytes))))?;
            ids.sort();
            ids.dedup();
            return Ok(ids.into_iter().map(|(_, bytes)| Part::bytes(bytes)).collect());
        }
        let mut words: Vec<_> = others.map(|id| id.word).collect();
        spans.iter().try_for_each(|span| span.each_id(|id| words.push(id.word)))?;
        words.sort();
        words.dedup();
        Ok(words.into())
    }

    pub(super) fn len(&self) -> usize {
        self.words.len()
    }

    pub(super) fn words(&self) -> &[u64] {
        debug_assert!(!self.is_long());
        &self.words
    }

    pub(super) fn is_long(&self) -> bool {
        !self.bytes.is_empty()
    }

    #[inline(always)]
    pub(super) fn get(&self, place: usize) -> Part<'_> {
        if !self.is_long() {
            return Part::word(self.words[place]);
        }
        let start = place.checked_sub(1).map_or(0, |before| self.words[before]);
        Part::bytes(&self.bytes[start as usize..self.words[place] as usize])
    }

    pub(in crate::query) fn iter(&self) -> impl Iterator<Item = Part<'_>> {
        (0..self.len()).map(|place| self.get(place))
    }

    #[inline]
    pub(super) fn place_of(&self, id: Part<'_>) -> Option<usize> {
        let (hasher, table) = self.table.get_or_init(|| self.hashed());
        table.find(hash(hasher, id), |&place| self.get(place) == id).copied()
    }

    /// A bit for each entry of `leaf` whose id is here.
    pub(super) fn members(&self, leaf: Swept<'_>) -> u32 {
        let found = set_bits(leaf.bits.into()).filter(|&at| self.place_of(leaf.id(at)).is_some());
        found.fold(0, |members, index| members | 1 << index)
    }

    /// Those of these ids that `spans` have, found by reading all of theirs.
    pub(super) fn among(&self, spans: &[Span<'_>]) -> Result<Self> {
        let mut marks = vec![false; self.len()];
        for span in spans {
            span.each_id(|id| self.place_of(id).into_iter().for_each(|place| marks[place] = true))?;
        }
        Ok(self.marked(&marks))
    }

    /// The same for spans that ascend, found by searching each for these ids.
    pub(in crate::query) fn seek_in(&self, spans: &[Span<'_>]) -> Result<Self> {
        let marks = match self.is_long() {
            true => seek(self.iter().map(|id| id.bytes).collect(), spans, |id| id.bytes)?,
            false => seek(self.words.clone(), spans, |id| id.word)?,
        };
        Ok(self.marked(&marks))
    }

    /// The ids that `other` has too, or those that it has not.
    pub(super) fn masked(&self, other: &Self, keep: bool) -> Self {
        let mut place = 0;
        let is_kept = |&id: &Part<'_>| {
            place = other.gallop_to(place, id);
            (place < other.len() && other.get(place) == id) == keep
        };
        self.iter().filter(is_kept).collect()
    }

    /// The ids whose places are marked.
    pub(in crate::query) fn marked(&self, marks: &[bool]) -> Self {
        if !self.is_long() {
            let (mut words, mut len) = (self.words.clone(), 0);
            for (&word, &mark) in self.words.iter().zip(marks) {
                (words[len], len) = (word, len + usize::from(mark));
            }
            words.truncate(len);
            return words.into();
        }
        self.iter().zip(marks).filter_map(|(id, &mark)| mark.then_some(id)).collect()
    }

    /// The first place from `start` on whose id is at least `id`, in time that grows with its distance.
    #[inline]
    fn gallop_to(&self, mut start: usize, id: Part<'_>) -> usize {
        let is_before = |place: usize| place < self.len() && self.get(place) < id;
        let mut step = 1;
        while is_before(start + step - 1) {
            (start, step) = (start + step, 2 * step);
        }
        while step > 1 {
            step /= 2;
            start += if is_before(start + step - 1) { step } else { 0 };
        }
        start
    }

    fn hashed(&self) -> (DefaultHashBuilder, HashTable<usize>) {
        let (hasher, mut table) =
            (DefaultHashBuilder::default(), HashTable::with_capacity(self.len()));
        let hash_at = |&place: &usize| hash(&hasher, self.get(place));
        (0..self.len()).for_each(|place| _ = table.insert_unique(hash_at(&place), place, hash_at));
        (hasher, table)
    }
}

#[inline(always)]
fn hash(hasher: &DefaultHashBuilder, id: Part<'_>) -> u64 {
    if id.bytes.is_empty() { hasher.hash_one(id.word) } else { hasher.hash_one(id.bytes) }
}

/// For each of `ids`, whether one of `spans` has it. The ids of all must ascend.
fn seek<'a, T: RawId<'a>>(
    mut ids: Vec<T>,
    spans: &[Span<'a>],
    raw: fn(Part<'a>) -> T,
) -> Result<Vec<bool>> {
    // `ids` are those that are still sought, and these are their places.
    let (mut marks, mut places) = (vec![false; ids.len()], Vec::from_iter(0..ids.len()));
    for span @ Span { cpu, run, range, threshold, ascends } in spans {
        debug_assert!(ascends);
        let [least, greatest] =
            [run.segment.id(range.start)?, run.segment.id(range.end - 1)?].map(raw);
        let start = ids.partition_point(|&id| id < least);
        let near = &ids[start..][..ids[start..].partition_point(|&id| id <= greatest)];
        if near.is_empty() {
            continue;
        }
        if range.len() < near.len() {
            span.each_id(|id| {
                near.binary_search(&raw(id))
                    .into_iter()
                    .for_each(|at| marks[places[start + at]] = true);
            })?;
            continue;
        }
        let found = run.seek_ids(*cpu, range, near)?;
        for &(at, position) in &found {
            marks[places[start + at]] |= match threshold {
                Some(threshold) => threshold.passes(run.segment.value(position)?),
                None => true,
            };
        }
        if 4 * found.len() > ids.len() {
            let mut len = 0;
            for at in 0..ids.len() {
                let place = places[at];
                (ids[len], places[len]) = (ids[at], place);
                len += usize::from(!marks[place]);
            }
            ids.truncate(len);
        }
    }
    Ok(marks)
}
