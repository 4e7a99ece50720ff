//! Entries that have been found and wait to be handed out.

use std::collections::VecDeque;

use hashbrown::HashSet;

use crate::error::{Error, Result};
use crate::index::{Spot, UNDECODABLE, View};
use crate::key::{Encoded, Part};
use crate::segment::{KeyBuffer, RawEntry, Side};

/// An entry, and where it is unless it came from a record.
#[derive(Clone, Copy)]
pub(crate) struct Hit<'a> {
    pub(crate) entry: RawEntry<'a>,
    pub(super) spot: Option<Spot>,
    pub(super) view: &'a View,
}

impl Hit<'_> {
    #[cold]
    pub(crate) fn undecodable(&self) -> Error {
        match self.spot {
            Some(spot) => self.view.damaged(spot, UNDECODABLE),
            None => Error::damaged(UNDECODABLE),
        }
    }
}

#[derive(Default)]
pub(super) struct FoundEntries {
    slots: VecDeque<Slot>,
    bytes: Vec<u8>,
}

#[derive(Clone, Copy)]
struct Slot {
    key: Held,
    id: Held,
    value: u64,
    spot: Option<Spot>,
}

/// A word if `len` is 0, and otherwise the offset of that many bytes.
#[derive(Clone, Copy)]
struct Held {
    word: u64,
    len: usize,
}

impl Held {
    fn new(part: Part<'_>, bytes: &mut Vec<u8>) -> Self {
        let word = if part.bytes.is_empty() { part.word } else { bytes.len() as u64 };
        bytes.extend_from_slice(part.bytes);
        Self { word, len: part.bytes.len() }
    }

    #[inline]
    fn part(self, bytes: &[u8]) -> Part<'_> {
        match self.len {
            0 => Part::word(self.word),
            len => Part::bytes(&bytes[self.word as usize..][..len]),
        }
    }
}

impl Slot {
    #[inline]
    fn entry(self, bytes: &[u8]) -> RawEntry<'_> {
        RawEntry { key: self.key.part(bytes), id: self.id.part(bytes), value: self.value }
    }
}

impl FoundEntries {
    pub(super) fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub(super) fn push(&mut self, entry: RawEntry<'_>, spot: Option<Spot>) {
        if self.is_empty() {
            self.bytes.clear();
        }
        let (key, id) =
            (Held::new(entry.key, &mut self.bytes), Held::new(entry.id, &mut self.bytes));
        self.slots.push_back(Slot { key, id, value: entry.value, spot });
    }

    pub(super) fn push_from(&mut self, view: &View, spot: Spot) -> Result<()> {
        let buffer = &mut KeyBuffer::new();
        view.entry(view.version().shape, spot, None, buffer)
            .map(|entry| self.push(entry, Some(spot)))
    }

    pub(super) fn retain(&mut self, is_kept: impl Fn(RawEntry<'_>) -> bool) {
        self.slots.retain(|slot| is_kept(slot.entry(&self.bytes)));
    }

    /// By key and id, or first by the score on one side.
    pub(super) fn sort(&mut self, side: Option<Side>) {
        let rank = |slot: &Slot| {
            (side.map_or(0, |side| side.score(slot.value)), slot.entry(&self.bytes).pair())
        };
        self.slots.make_contiguous().sort_by(|a, b| rank(a).cmp(&rank(b)));
    }

    /// How many different ids there are among the first entries, for as long as their keys are `in_group`.
    pub(super) fn distinct_ids(&self, in_group: impl Fn(Part<'_>) -> bool) -> u64 {
        let fetched = self.slots.iter().map(|slot| slot.entry(&self.bytes));
        fetched
            .take_while(|entry| in_group(entry.key))
            .map(|entry| Encoded::from(entry.id))
            .collect::<HashSet<_>>()
            .len() as u64
    }

    pub(super) fn first<'a>(&'a self, view: &'a View) -> Option<Hit<'a>> {
        self.slots.front().map(|slot| Hit { entry: slot.entry(&self.bytes), spot: slot.spot, view })
    }

    /// Takes the first, or the last if not `forward`.
    #[inline]
    pub(super) fn take<'a>(&'a mut self, view: &'a View, forward: bool) -> Option<Hit<'a>> {
        let slot = if forward { self.slots.pop_front() } else { self.slots.pop_back() }?;
        Some(Hit { entry: slot.entry(&self.bytes), spot: slot.spot, view })
    }
}
