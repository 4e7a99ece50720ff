//! Ids of any kind in ascending order. Sorted ids are merged with it, and others are looked up by hash.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::OnceLock;

use hashbrown::{DefaultHashBuilder, HashTable};

use crate::error::Result;
use crate::key::Part;
use crate::memory::set_bits;
use crate::query::span::Span;
use crate::segment::{Swept, partition};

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
        Ok(Self { words, ..Self::default() })
    }

    pub(super) fn len(&self) -> usize {
        self.words.len()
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

    /// The same for spans that ascend, found by galloping in each and in this list by turns.
    pub(in crate::query) fn seek_in(&self, spans: &[Span<'_>]) -> Result<Self> {
        let mut marks = vec![false; self.len()];
        for Span { run, range, filter, ascends, .. } in spans {
            debug_assert!(ascends);
            let (segment, mut rest, mut place) = (&*run.segment, range.clone(), 0);
            while place < self.len() {
                let id = self.get(place);
                let is_before = |position| Ok(segment.id(position)? < id);
                rest.start = match place {
                    0 => partition(rest.clone(), is_before)?,
                    _ => gallop(rest.clone(), is_before)?,
                };
                let Some(position) = rest.clone().next() else { break };
                let found = segment.id(position)?;
                if found != id {
                    place = self.gallop_to(place + 1, found);
                    continue;
                }
                let passes = match filter {
                    Some(filter) => filter.side.score(segment.value(position)?) < filter.bound,
                    None => true,
                };
                marks[place] |= passes && run.is_live(position);
                (place, rest.start) = (place + 1, position + 1);
            }
        }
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
        self.iter().zip(marks).filter_map(|(id, &mark)| mark.then_some(id)).collect()
    }

    /// The first place from `start` on whose id is at least `id`.
    #[inline]
    fn gallop_to(&self, start: usize, id: Part<'_>) -> usize {
        gallop(start..self.len(), |place| Ok(self.get(place) < id)).unwrap_or(self.len())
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

/// The first index of `range` that is not `before`, in time that grows with its distance from the start.
#[inline(always)]
fn gallop(mut range: Range<usize>, before: impl Fn(usize) -> Result<bool>) -> Result<usize> {
    let mut step = 1;
    while step <= range.len() {
        let probe = range.start + step - 1;
        if !before(probe)? {
            range.end = probe;
            break;
        }
        (range.start, step) = (probe + 1, 2 * step);
    }
    partition(range, before)
}
