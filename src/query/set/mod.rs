//! A set of ids: a bitmap if they are words that lie close together, and otherwise a sorted list.
//!
//! Either takes memory in proportion to the number of ids, however large they are. A compressed bitmap
//! such as `roaring` would too, but the kernels test a packed column only against one that is flat.

mod bitmap;
mod gathered;
mod hashed;
mod list;
mod probe;
mod seek;

use std::borrow::Cow;
use std::ops::Range;

use bitmap::Bitmap;
pub(super) use gathered::Gathered;
pub(super) use list::List;

use super::planner::Planner;
use super::span::{Extent, Span};
use crate::error::Result;
use crate::fusion::{Cpu, SetOps, dispatch};
use crate::key::Part;
use crate::segment::LeafIds;

#[derive(Clone)]
pub(crate) struct Set(Form);

#[derive(Clone)]
enum Form {
    Bitmap(Bitmap),
    List(List),
}

impl From<List> for Set {
    fn from(list: List) -> Self {
        Self(Form::List(list))
    }
}

impl Set {
    /// All the ids of `spans` and `sets`, which are `long` or else words.
    pub(super) fn union(
        cpu: Cpu,
        spans: &[Span<'_>],
        mut sets: Vec<Self>,
        long: bool,
        planner: &Planner,
    ) -> Result<Self> {
        if spans.is_empty()
            && sets.len() == 1
            && let Some(only) = sets.pop()
        {
            return Ok(only);
        }
        if !long && let Some(mut bitmap) = Self::room_for(cpu, spans, &sets, planner)? {
            spans.iter().try_for_each(|span| bitmap.insert_span(span, None))?;
            for set in &sets {
                match &set.0 {
                    Form::Bitmap(other) => bitmap.insert_all(other),
                    Form::List(list) => bitmap.insert_words(list.words()),
                }
            }
            return Ok(Self(Form::Bitmap(bitmap.counted())));
        }
        List::sorted(spans, sets.iter().flat_map(Self::iter), long).map(Self::from)
    }

    /// An empty bitmap for the word ids of `spans` and `sets`, if they lie close enough.
    fn room_for(
        cpu: Cpu,
        spans: &[Span<'_>],
        sets: &[Self],
        planner: &Planner,
    ) -> Result<Option<Bitmap>> {
        let of_sets = sets.iter().filter_map(Self::extent).fold(Extent::EMPTY, Extent::with);
        for is_rough in [true, false] {
            let mut extent = of_sets;
            for span in spans {
                extent = extent.with(if is_rough { span.rough_extent()? } else { span.extent()? });
            }
            if let Some(bitmap) = Bitmap::covering(cpu, extent, planner.bitmap_words * extent.count)
            {
                return Ok(Some(bitmap));
            }
        }
        Ok(None)
    }

    pub(crate) fn len(&self) -> usize {
        match &self.0 {
            Form::Bitmap(bitmap) => bitmap.len(),
            Form::List(list) => list.len(),
        }
    }

    pub(super) fn is_bitmap(&self) -> bool {
        matches!(self.0, Form::Bitmap(_))
    }

    /// The places of all ids, for [`take`](Self::take).
    pub(crate) fn places(&self) -> Range<usize> {
        match &self.0 {
            Form::Bitmap(bitmap) => bitmap.places(),
            Form::List(list) => 0..list.len(),
        }
    }

    /// The places of those word ids that are in `ids`.
    #[inline]
    pub(super) fn places_of(&self, ids: Range<u64>) -> Range<usize> {
        let place = |id: u64| match &self.0 {
            Form::Bitmap(bitmap) => bitmap.place_of(id),
            Form::List(list) => list.words().partition_point(|&other| other < id),
        };
        place(ids.start)..place(ids.end)
    }

    /// How many ids have these places.
    pub(super) fn count(&self, places: Range<usize>) -> usize {
        match &self.0 {
            Form::Bitmap(bitmap) => bitmap.count(places),
            Form::List(_) => places.len(),
        }
    }

    /// Takes the least id off `places`, or the greatest if not `forward`.
    #[inline]
    pub(crate) fn take(&self, places: &mut Range<usize>, forward: bool) -> Option<Part<'_>> {
        match &self.0 {
            Form::Bitmap(bitmap) => bitmap.take(places, forward).map(Part::word),
            Form::List(list) if forward => places.next().map(|place| list.get(place)),
            Form::List(list) => places.next_back().map(|place| list.get(place)),
        }
    }

    /// In ascending order.
    pub(crate) fn iter(&self) -> impl Iterator<Item = Part<'_>> {
        let mut places = self.places();
        std::iter::from_fn(move || self.take(&mut places, true))
    }

    pub(crate) fn contains(&self, id: Part<'_>) -> bool {
        match &self.0 {
            Form::Bitmap(bitmap) => bitmap.contains(id.word),
            Form::List(list) => list.contains(id),
        }
    }

    /// A bit for each entry of `leaf` whose id is in this set.
    #[inline(always)]
    pub(super) fn members(&self, simd: impl SetOps, leaf: LeafIds<'_>) -> u32 {
        match &self.0 {
            Form::Bitmap(bitmap) => bitmap.members(simd, leaf),
            Form::List(list) => list.members(leaf),
        }
    }

    /// Whether this is a list that is not worth making a bitmap of, to test `ids` ids against.
    pub(super) fn is_sparse(&self, ids: u64, planner: &Planner) -> bool {
        let most = planner.bitmap_words * (ids as usize / 32);
        !self.is_bitmap()
            && self.extent().and_then(Bitmap::words_for).is_none_or(|words| words > most)
    }

    /// This set as a bitmap, if it is a list that is not [sparse](Self::is_sparse).
    pub(super) fn for_testing(&self, cpu: Cpu, ids: u64, planner: &Planner) -> Option<Self> {
        let Form::List(list) = &self.0 else { return None };
        if self.is_sparse(ids, planner) {
            return None;
        }
        let mut bitmap = Bitmap::covering(cpu, self.extent()?, usize::MAX)?;
        bitmap.insert_words(list.words());
        Some(Self(Form::Bitmap(bitmap.counted())))
    }

    pub(super) fn to_list(&self) -> Cow<'_, List> {
        match &self.0 {
            Form::Bitmap(bitmap) => Cow::Owned(bitmap.to_words().into()),
            Form::List(list) => Cow::Borrowed(list),
        }
    }

    /// Those of these ids that `spans` have, found by reading all of theirs.
    pub(super) fn among(&self, spans: &[Span<'_>]) -> Result<Self> {
        match &self.0 {
            Form::Bitmap(bitmap) => Ok(Self(Form::Bitmap(bitmap.among(spans)?))),
            Form::List(list) => list.among(spans).map(Self::from),
        }
    }

    /// The ids that `other` has too, or those that it has not.
    pub(super) fn masked(self, other: &Self, keep: bool) -> Self {
        match (self.0, &other.0) {
            (Form::Bitmap(bitmap), Form::Bitmap(other)) => {
                Self(Form::Bitmap(bitmap.masked(other, keep)))
            }
            (Form::Bitmap(bitmap), Form::List(other)) if keep => {
                other.iter().filter(|id| bitmap.contains(id.word)).collect::<List>().into()
            }
            (Form::Bitmap(mut bitmap), Form::List(other)) => {
                other.iter().for_each(|id| bitmap.remove(id.word));
                Self(Form::Bitmap(bitmap.counted()))
            }
            (Form::List(list), Form::Bitmap(other)) => {
                list.iter().filter(|id| other.contains(id.word) == keep).collect::<List>().into()
            }
            (Form::List(list), Form::List(other)) => list.masked(other, keep).into(),
        }
    }

    /// Bounds on its ids, unless it is empty or they are long.
    pub(super) fn extent(&self) -> Option<Extent> {
        let (least, greatest) = match &self.0 {
            _ if self.len() == 0 => return None,
            Form::Bitmap(bitmap) => bitmap.bounds(),
            Form::List(list) if list.is_long() => return None,
            Form::List(list) => (list.words()[0], list.words()[list.len() - 1]),
        };
        Some(Extent { least, greatest, count: self.len() })
    }
}

impl Span<'_> {
    /// Shows `visit` each leaf, with a bit for each of its entries whose id is among `members`, or for all.
    #[inline]
    pub(super) fn each_leaf(
        &self,
        members: Option<&Set>,
        mut visit: impl FnMut(LeafIds<'_>, u32) -> Result<()>,
    ) -> Result<()> {
        dispatch!(self.cpu, |simd| {
            let mut scan = self.id_scan();
            while let Some(leaf) = scan.next()? {
                visit(
                    leaf,
                    if let Some(set) = members { set.members(simd, leaf) } else { leaf.bits },
                )?;
            }
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many words the union of two halves of `ids` takes.
    fn words_for(ids: impl Iterator<Item = u64>) -> usize {
        let mut ids = Vec::from_iter(ids);
        ids.sort_unstable();
        let halves = ids.chunks(ids.len() / 2).map(|half| List::from(half.to_vec()).into());
        let set =
            Set::union(Cpu::detect(), &[], halves.collect(), false, &Planner::MEASURED).unwrap();
        assert!(set.iter().map(|id| id.word).eq(ids));
        if set.is_bitmap() { set.places().len() / 64 } else { set.len() }
    }

    #[test]
    fn memory_follows_the_number_of_ids_and_not_their_size() {
        assert_eq!(words_for(0..6400), 100);
        assert_eq!(words_for(u64::MAX - 6399..=u64::MAX), 100);
        assert_eq!(words_for((0..6399).chain([u64::MAX])), 6400);
        assert_eq!(words_for((0..6400).map(|id| id << 20)), 6400);
    }
}
