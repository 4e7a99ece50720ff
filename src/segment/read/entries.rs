//! The entries of a run with their records' own ids, whether the leaves hold those or numbers.
//!
//! Entries sort by key and then id in both cases. So among those of one key the numbers are in no order,
//! and whatever compares two entries has to go through the roster.

use super::LowerBound;
use crate::column::partition;
use crate::error::{Error, Result};
use crate::fusion::{Simd, prefetch};
use crate::key::{Part, Shape};
use crate::roster::RosterIds;
use crate::segment::{KeyBuffer, LEAF, RawEntry, Run, Unpacked};

impl Run {
    /// The entry at `position`. [`RawSegment::entry`](super::RawSegment::entry) explains the arguments.
    #[inline(always)]
    pub(crate) fn entry<'a>(
        &'a self,
        shape: Shape,
        position: usize,
        probe: Option<&[u8]>,
        buffer: &'a mut KeyBuffer,
    ) -> Result<RawEntry<'a>> {
        match &self.roster {
            None => self.segment.entry(shape, position, probe, buffer),
            Some(roster) => self.numbered_entry(roster, position, probe, buffer),
        }
    }

    #[inline]
    pub(crate) fn id(&self, position: usize) -> Result<Part<'_>> {
        let stored = self.segment.id(position)?;
        self.roster.as_ref().map_or(Ok(stored), |roster| self.id_of(roster, stored.word))
    }

    /// Decodes a leaf. After an error `out` is as it was.
    #[inline(always)]
    pub(crate) fn unpack(&self, simd: impl Simd, leaf: usize, out: &mut Unpacked) -> Result<()> {
        match &self.roster {
            None => self.segment.unpack(simd, leaf, out),
            Some(roster) => self.unpack_numbered(simd, roster, leaf, out),
        }
    }

    /// Whether an entry may have this id.
    #[inline(always)]
    pub(crate) fn may_have_id(&self, id: Part<'_>) -> bool {
        self.roster.is_some() || self.segment.spans_id(id)
    }

    /// Whether all its ids are known to be greater than `id`.
    #[inline(always)]
    pub(crate) fn ids_follow(&self, id: Part<'_>) -> bool {
        self.roster.is_none() && id.first_word() < self.segment.id_span().0
    }

    /// The first position whose key and id are at least `pair`, and whether they are equal. `lower_bound`
    /// is that of the key.
    #[inline(always)]
    pub(crate) fn advance_to(
        &self,
        lower_bound: LowerBound,
        pair: (Part<'_>, Part<'_>),
    ) -> Result<(usize, bool)> {
        if lower_bound.distance != 0 {
            return Ok((lower_bound.position, false));
        }
        self.find_id(lower_bound.position, pair)
    }

    /// A search for the key, and then [`advance_to`](Self::advance_to).
    pub(crate) fn search_pair(&self, pair: (Part<'_>, Part<'_>)) -> Result<(usize, bool)> {
        self.advance_to(self.segment.search(pair.0)?, pair)
    }

    /// [`advance_to`](Self::advance_to) among the entries of a key, of which `start` is the first.
    fn find_id(&self, start: usize, (key, id): (Part<'_>, Part<'_>)) -> Result<(usize, bool)> {
        let end = self.segment.end_of_key(start, key)?;
        // New records mostly have the highest id so far.
        if self.id(end - 1)? < id {
            return Ok((end, false));
        }
        let position = partition(start..end - 1, |position| Ok(self.id(position)? < id))?;
        Ok((position, self.id(position)? == id))
    }

    #[inline(never)]
    fn numbered_entry<'a>(
        &'a self,
        roster: &'a RosterIds,
        position: usize,
        probe: Option<&[u8]>,
        buffer: &'a mut KeyBuffer,
    ) -> Result<RawEntry<'a>> {
        let entry = self.segment.entry(self.segment.shape, position, probe, buffer)?;
        Ok(RawEntry { id: self.id_of(roster, entry.id.word)?, ..entry })
    }

    /// The ids lie all over the roster. All are asked for before any is copied, so the misses overlap.
    #[inline(always)]
    fn unpack_numbered(
        &self,
        simd: impl Simd,
        roster: &RosterIds,
        leaf: usize,
        out: &mut Unpacked,
    ) -> Result<()> {
        let (mut numbers, mut ids) = ([0; LEAF], [Part::default(); LEAF]);
        simd.unpack(self.segment.leaf(leaf)?.ids(), &mut numbers);
        let ids = &mut ids[..self.segment.entries_in(leaf)];
        for (id, number) in ids.iter_mut().zip(numbers) {
            *id = self.id_of(roster, number)?;
            prefetch(id.bytes, 0);
        }
        self.segment.unpack(simd, leaf, out).map(|()| out.set_ids(ids))
    }

    #[inline]
    fn id_of<'a>(&self, roster: &'a RosterIds, number: u64) -> Result<Part<'a>> {
        // An error that names no file is for a number that was never given, which is this segment's fault.
        let blame =
            |error: Error| if error.path().is_some() { error } else { self.segment.report(error) };
        roster.id(number).map_err(blame)
    }
}
