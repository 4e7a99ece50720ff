//! A bit for each word id from some least to some greatest.

use std::ops::Range;

use crate::error::Result;
use crate::fusion::{Cpu, SetOps, dispatch};
use crate::memory::set_bits;
use crate::query::span::{Extent, Span};
use crate::segment::{LEAF, LeafIds};

/// An id's *place* is its distance from the id of the first bit.
#[derive(Clone)]
pub(super) struct Bitmap {
    cpu: Cpu,
    /// The first id, divided by 64.
    first: u64,
    /// Little-endian. Bits are set a byte at a time, so that neighbours seldom wait for each other.
    words: Vec<[u8; 8]>,
    /// Out of date until it is [counted](Self::counted).
    len: usize,
}

/// Sets the bits of those of `ids` that have one. Neighbours often share a byte, and would each wait for
/// the other's store, so it takes turns among four parts.
#[inline(always)]
fn set_all(bytes: &mut [u8], origin: u64, ids: &[u64]) {
    let mut set = |id: u64| {
        let place = id.wrapping_sub(origin);
        if let Some(byte) = bytes.get_mut(place as usize / 8) {
            *byte |= [1, 2, 4, 8, 16, 32, 64, 128][place as usize % 8];
        }
    };
    let len = ids.len() / 4;
    let (a, b, c, d) =
        (&ids[..len], &ids[len..][..len], &ids[2 * len..][..len], &ids[3 * len..][..len]);
    for index in 0..len {
        for id in [a[index], b[index], c[index], d[index]] {
            set(id);
        }
    }
    ids[4 * len..].iter().copied().for_each(set);
}

fn ones(cpu: Cpu, words: &[[u8; 8]]) -> usize {
    // For the instruction that counts bits.
    dispatch!(cpu, |_simd| {
        let mut count = 0;
        for &word in words {
            count += u64::from_le_bytes(word).count_ones() as usize;
        }
        count
    })
}

impl Bitmap {
    /// An empty bitmap with room for the ids of `extent`, unless that takes more than `most` words.
    pub(super) fn covering(cpu: Cpu, extent: Extent, most: usize) -> Option<Self> {
        let words = Self::words_for(extent).filter(|&words| words <= most)?;
        Some(Self { cpu, first: extent.least / 64, words: vec![[0; 8]; words], len: 0 })
    }

    /// How many words the ids of `extent` take, if there are any.
    pub(super) fn words_for(extent: Extent) -> Option<usize> {
        Some((extent.greatest / 64).checked_sub(extent.least / 64)? as usize + 1)
    }

    /// Ends a series of changes.
    pub(super) fn counted(mut self) -> Self {
        self.len = ones(self.cpu, &self.words);
        self
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Inserts those of `ids` that it has room for.
    pub(super) fn insert_words(&mut self, ids: &[u64]) {
        let origin = self.origin();
        set_all(self.words.as_flattened_mut(), origin, ids);
    }

    pub(super) fn remove(&mut self, id: u64) {
        let place = id.wrapping_sub(self.origin());
        if let Some(byte) = self.words.as_flattened_mut().get_mut(place as usize / 8) {
            *byte &= !(1 << (place % 8));
        }
    }

    /// Inserts `first`, which is a multiple of 32, plus the index of each of `bits`.
    #[inline]
    pub(super) fn insert_bits(&mut self, first: u64, bits: u32) {
        let place = first.wrapping_sub(self.origin()) as usize;
        if let Some(word) = self.words.get_mut(place / 64) {
            *word = (u64::from_le_bytes(*word) | u64::from(bits) << (place % 64)).to_le_bytes();
        }
    }

    /// Inserts the ids of `span` that it has room for, or only those that are `among` those of another
    /// with the same room.
    pub(super) fn insert_span(&mut self, span: &Span<'_>, among: Option<&Self>) -> Result<()> {
        let mut unread = span.range.clone();
        for key in span.bitmaps() {
            self.read_ids(
                &Span { range: unread.start..key.positions.start, ..span.clone() },
                among,
            )?;
            unread.start = key.positions.end;
            let stored = span.run.live_words(key)?;
            let (own, theirs) = self.overlap(key.first, stored.len() / 8);
            let theirs = &stored[8 * theirs.start..8 * theirs.end];
            let mask = among.map(|other| other.words[own.clone()].as_flattened());
            let own = self.words[own].as_flattened_mut().iter_mut().zip(theirs);
            match mask {
                Some(mask) => own.zip(mask).for_each(|((a, b), c)| *a |= b & c),
                None => own.for_each(|(a, b)| *a |= b),
            }
        }
        self.read_ids(&Span { range: unread, ..span.clone() }, among)
    }

    /// The same from the leaves.
    fn read_ids(&mut self, span: &Span<'_>, among: Option<&Self>) -> Result<()> {
        /// Ids are gathered without a branch for each, and inserted this many at a time.
        const BATCH: usize = 16 * LEAF;
        if span.range.is_empty() {
            return Ok(());
        }
        let (origin, bytes) = (self.origin(), self.words.as_flattened_mut());
        dispatch!(span.cpu, |simd| {
            let (mut scan, mut ids, mut len) = (span.id_scan(), [0; BATCH + LEAF], 0);
            while let Some(leaf) = scan.next()? {
                let bits = match among {
                    Some(other) => other.members(simd, leaf),
                    None => leaf.bits,
                };
                if let Some(room) = ids[len..].first_chunk_mut() {
                    simd.unpack_chosen(leaf.ids(), bits, room);
                }
                len += bits.count_ones() as usize;
                if len >= BATCH {
                    set_all(bytes, origin, &ids[..std::mem::take(&mut len)]);
                }
            }
            set_all(bytes, origin, &ids[..len]);
            Ok(())
        })
    }

    /// Those of these ids that `spans` have.
    pub(super) fn among(&self, spans: &[Span<'_>]) -> Result<Self> {
        let mut found = Self { words: vec![[0; 8]; self.words.len()], len: 0, ..*self };
        spans.iter().try_for_each(|span| found.insert_span(span, Some(self)))?;
        Ok(found.counted())
    }

    /// Inserts the ids of `other` that it has room for.
    pub(super) fn insert_all(&mut self, other: &Self) {
        let (own, theirs) = self.overlap(other.first, other.words.len());
        let theirs = other.words[theirs].as_flattened();
        self.words[own].as_flattened_mut().iter_mut().zip(theirs).for_each(|(a, b)| *a |= b);
    }

    /// The ids that `other` has too, or those that it has not.
    pub(super) fn masked(mut self, other: &Self, keep: bool) -> Self {
        let (own, theirs) = self.overlap(other.first, other.words.len());
        if keep {
            self.words[..own.start].fill([0; 8]);
            self.words[own.end..].fill([0; 8]);
        }
        let (flip, theirs) = (if keep { 0 } else { u8::MAX }, other.words[theirs].as_flattened());
        self.words[own].as_flattened_mut().iter_mut().zip(theirs).for_each(|(a, b)| *a &= b ^ flip);
        self.counted()
    }

    #[inline(always)]
    pub(super) fn contains(&self, id: u64) -> bool {
        let place = id.wrapping_sub(self.origin());
        let byte = self.words.as_flattened().get(place as usize / 8);
        byte.is_some_and(|byte| byte >> (place % 8) & 1 == 1)
    }

    /// A bit for each entry of `leaf` whose id is here.
    #[inline(always)]
    pub(super) fn members(&self, simd: impl SetOps, leaf: LeafIds<'_>) -> u32 {
        simd.in_bitmap(leaf.ids(), self.origin(), self.words.as_flattened()) & leaf.bits
    }

    /// In ascending order.
    pub(super) fn to_words(&self) -> Vec<u64> {
        let mut ids = Vec::with_capacity(self.len);
        for (index, &word) in self.words.iter().enumerate() {
            let start = self.origin() + 64 * index as u64;
            ids.extend(set_bits(u64::from_le_bytes(word)).map(|bit| start + bit as u64));
        }
        ids
    }

    pub(super) fn places(&self) -> Range<usize> {
        0..64 * self.words.len()
    }

    /// The least and the greatest id that it has room for.
    pub(super) fn bounds(&self) -> (u64, u64) {
        (self.origin(), self.origin() + (self.places().end - 1) as u64)
    }

    /// The place that `id` would have, or the nearest.
    pub(super) fn place_of(&self, id: u64) -> usize {
        (id.saturating_sub(self.origin()) as usize).min(self.places().end)
    }

    /// How many ids have these places.
    pub(super) fn count(&self, places: Range<usize>) -> usize {
        let below = |place: usize| {
            let word = self.words.get(place / 64).map_or(0, |&word| u64::from_le_bytes(word));
            (word & !(u64::MAX << (place % 64))).count_ones() as usize
        };
        ones(self.cpu, &self.words[places.start / 64..places.end / 64]) + below(places.end)
            - below(places.start)
    }

    /// Takes about `count` ids off the start of `places`, a whole word at a time. So some may be just
    /// outside those places.
    pub(super) fn take_many<'a>(
        &self,
        places: &mut Range<usize>,
        count: usize,
        out: &'a mut Vec<u64>,
    ) -> &'a [u64] {
        /// This many ids of a word are written whether or not it has them, which spares most branches.
        const AT_ONCE: usize = 4;
        out.resize(count + 64 + AT_ONCE, 0);
        let (words, room) = (places.start / 64..places.end.div_ceil(64), &mut out[..]);
        let (len, next) = dispatch!(self.cpu, |_simd| {
            let (mut len, mut index) = (0, words.start);
            while len < count && index < words.end {
                let (mut word, mut at) = (u64::from_le_bytes(self.words[index]), len);
                let first = self.origin() + 64 * index as u64;
                len += word.count_ones() as usize;
                loop {
                    for id in &mut room[at..at + AT_ONCE] {
                        *id = first.wrapping_add(word.trailing_zeros().into());
                        word &= word.wrapping_sub(1);
                    }
                    at += AT_ONCE;
                    if word == 0 {
                        break;
                    }
                }
                index += 1;
            }
            (len, index)
        });
        places.start = 64 * next;
        &out[..len]
    }

    /// Takes the least id off `places`, or the greatest if not `forward`.
    #[inline]
    pub(super) fn take(&self, places: &mut Range<usize>, forward: bool) -> Option<u64> {
        while places.start < places.end {
            let near = if forward { places.start } else { places.end - 1 };
            let (word, bit) = (u64::from_le_bytes(self.words[near / 64]), near % 64);
            let ahead = if forward { word >> bit << bit } else { word << (63 - bit) >> (63 - bit) };
            if ahead == 0 {
                *places =
                    if forward { near - bit + 64..places.end } else { places.start..near - bit };
                continue;
            }
            let place =
                near - bit + if forward { ahead.trailing_zeros() } else { ahead.ilog2() } as usize;
            let is_left = places.contains(&place);
            *places = if forward { place + 1..places.end } else { places.start..place };
            return is_left.then_some(self.origin() + place as u64);
        }
        None
    }

    /// The id of the first bit.
    #[inline(always)]
    fn origin(&self) -> u64 {
        64 * self.first
    }

    /// The words of this bitmap that are for the same ids as those of another, and which of those.
    fn overlap(&self, first: u64, words: usize) -> (Range<usize>, Range<usize>) {
        let start = self.first.max(first);
        let end = (self.first + self.words.len() as u64).min(first + words as u64);
        let within = |first: u64| (start - first) as usize..(end - first) as usize;
        if start < end { (within(self.first), within(first)) } else { (0..0, 0..0) }
    }
}
