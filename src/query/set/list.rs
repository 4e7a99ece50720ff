//! Ids of any kind in ascending order. Sorted ids are merged with it, and others are looked up by hash.

use std::sync::OnceLock;

use super::hashed::Hashed;
use super::seek;
use crate::error::Result;
use crate::key::Part;
use crate::query::span::Span;
use crate::segment::{LeafIds, LongId, RawId};

/// An id's *place* is the number of ids before it.
#[derive(Clone, Default)]
pub(in crate::query) struct List {
    /// The ids if they are words, and otherwise where each ends in `bytes`.
    words: Vec<u64>,
    bytes: Vec<u8>,
    /// Made when the first id is looked up.
    hashed: OnceLock<Hashed>,
}

/// From ids that ascend.
impl<'a> FromIterator<Part<'a>> for List {
    fn from_iter<I: IntoIterator<Item = Part<'a>>>(ids: I) -> Self {
        let ids = ids.into_iter();
        let mut list = Self::from(Vec::with_capacity(ids.size_hint().0));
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
        if long {
            return Ok(sorted::<LongId<'_>>(spans, others)?
                .into_iter()
                .map(LongId::part)
                .collect());
        }
        sorted::<u64>(spans, others).map(Self::from)
    }

    /// From words in any order, which may repeat.
    pub(in crate::query) fn of_unsorted(mut words: Vec<u64>) -> Self {
        words.sort_unstable();
        words.dedup();
        words.into()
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

    pub(super) fn contains(&self, id: Part<'_>) -> bool {
        self.hashed().place_of(self, id).is_some()
    }

    /// A bit for each entry of `leaf` whose id is here.
    #[inline(never)]
    pub(super) fn members(&self, leaf: LeafIds<'_>) -> u32 {
        let mut members = 0;
        self.hashed().each_shared(self, leaf, |index, _| members |= 1 << index);
        members
    }

    /// Those of these ids that `spans` have, found by reading all of theirs.
    pub(super) fn among(&self, spans: &[Span<'_>]) -> Result<Self> {
        let (hashed, mut marks) = (self.hashed(), vec![false; self.len()]);
        for span in spans {
            let mut scan = span.id_scan();
            while let Some(leaf) = scan.next()? {
                hashed.each_shared(self, leaf, |_, place| marks[place] = true);
            }
        }
        Ok(self.marked(&marks))
    }

    /// The same for spans that ascend, found by searching each for these ids.
    pub(in crate::query) fn seek_in(&self, spans: &[Span<'_>]) -> Result<Self> {
        let marks = match self.is_long() {
            true => seek::marks(self.iter().map(LongId::of).collect(), spans)?,
            false => seek::marks(self.words.clone(), spans)?,
        };
        Ok(self.marked(&marks))
    }

    /// The ids that `other` has too, or those that it has not.
    pub(super) fn masked(&self, other: &Self, keep: bool) -> Self {
        self.marked(&match self.is_long() {
            true => self.marks_against::<LongId<'_>>(other, keep),
            false => self.marks_against::<u64>(other, keep),
        })
    }

    /// The ids whose places are marked.
    fn marked(&self, marks: &[bool]) -> Self {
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

    fn marks_against<'a, T: RawId<'a>>(&'a self, other: &'a Self, keep: bool) -> Vec<bool> {
        let mut place = 0;
        let is_kept = |id: T| {
            place = other.gallop_to(place, id);
            (place < other.len() && T::of(other.get(place)) == id) == keep
        };
        self.iter().map(T::of).map(is_kept).collect()
    }

    /// The first place from `start` on whose id is at least `id`, in time that grows with its distance.
    #[inline]
    fn gallop_to<'a, T: RawId<'a>>(&'a self, mut start: usize, id: T) -> usize {
        let is_before = |place: usize| place < self.len() && T::of(self.get(place)) < id;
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

    #[inline]
    fn hashed(&self) -> &Hashed {
        self.hashed.get_or_init(|| Hashed::new(self))
    }
}

fn sorted<'a, T: RawId<'a>>(
    spans: &[Span<'a>],
    others: impl Iterator<Item = Part<'a>>,
) -> Result<Vec<T>> {
    let mut ids: Vec<T> = others.map(T::of).collect();
    ids.reserve(
        spans.iter().filter(|s| s.threshold.is_none()).map(|s| s.run.live_in(&s.range)).sum(),
    );
    spans.iter().try_for_each(|span| span.each_id(|id| ids.push(T::of(id))))?;
    // The stable sort finds the runs that ascend already, and only merges them.
    if spans.iter().any(|span| !span.ascends) {
        ids.sort_unstable()
    } else {
        ids.sort()
    }
    ids.dedup();
    ids.shrink_to_fit();
    Ok(ids)
}
