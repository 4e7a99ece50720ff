//! Entries that have been found and wait to be handed out.

use std::collections::VecDeque;

use crate::error::{Error, Result};
use crate::index::{Spot, UNDECODABLE, View};
use crate::key::Part;
use crate::segment::{KeyBuffer, RawEntry};

/// An entry, and where it is.
#[derive(Clone, Copy)]
pub(crate) struct Hit<'a> {
    pub(crate) entry: RawEntry<'a>,
    pub(super) spot: Spot,
    pub(super) view: &'a View,
}

impl Hit<'_> {
    #[cold]
    pub(crate) fn undecodable(&self) -> Error {
        self.view.damaged(self.spot, UNDECODABLE)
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
    spot: Spot,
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

    pub(super) fn push(&mut self, view: &View, spot: Spot) -> Result<()> {
        let buffer = &mut KeyBuffer::new();
        let RawEntry { key, id, value } = view.entry(view.version().shape, spot, None, buffer)?;
        if self.is_empty() {
            self.bytes.clear();
        }
        let (key, id) = (Held::new(key, &mut self.bytes), Held::new(id, &mut self.bytes));
        self.slots.push_back(Slot { key, id, value, spot });
        Ok(())
    }

    /// By key and id.
    pub(super) fn sort(&mut self) {
        let pair = |slot: &Slot| slot.entry(&self.bytes).pair();
        self.slots.make_contiguous().sort_by(|a, b| pair(a).cmp(&pair(b)));
    }

    /// Takes the first, or the last if not `forward`.
    #[inline]
    pub(super) fn take<'a>(&'a mut self, view: &'a View, forward: bool) -> Option<Hit<'a>> {
        let slot = if forward { self.slots.pop_front() } else { self.slots.pop_back() }?;
        Some(Hit { entry: slot.entry(&self.bytes), spot: slot.spot, view })
    }
}
