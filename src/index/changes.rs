//! A list of encoded inserts and removals.
//!
//! A batch may have millions, so all their long keys and ids share one buffer. Each change keeps the
//! first word of its key and id beside it, which is mostly enough to sort by.

use std::cmp::Ordering;

use crate::error::Result;
use crate::key::{Part, Shape};
use crate::segment::RawEntry;
use crate::storage::IdForm;

#[derive(Clone, Debug, Default)]
pub(crate) struct Changes {
    changes: Vec<Change>,
    /// The bytes of long keys and ids.
    heap: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
struct Change {
    /// The first words of the key and the id, which decide most comparisons without the heap.
    first_words: (u64, u64),
    value: u64,
    offset: usize,
    key_len: u32,
    id_len: u32,
    /// That of the id in a roster, once the changes have been [numbered](Changes::number).
    number: u32,
    action: Action,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Set,
    /// Removes an entry that the index is expected to have.
    Remove,
    /// Removes an entry that the same list has set before, so the index need not have it.
    Retract,
}

/// A change as it is read. Only an insert has a value.
#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    pub(super) entry: RawEntry<'a>,
    pub(super) number: u32,
    pub(super) action: Action,
}

impl Change {
    #[inline(always)]
    fn item<'a>(&self, heap: &'a [u8]) -> Item<'a> {
        let (key, id) = self.pair(heap);
        Item {
            entry: RawEntry { key, id, value: self.value },
            number: self.number,
            action: self.action,
        }
    }

    #[inline(always)]
    fn pair<'a>(&self, heap: &'a [u8]) -> (Part<'a>, Part<'a>) {
        let part = |first_word: u64, offset: usize, len: u32| match len {
            0 => Part::word(first_word),
            _ => Part::bytes(&heap[offset..][..len as usize]),
        };
        let id_offset = self.offset + self.key_len as usize;
        (
            part(self.first_words.0, self.offset, self.key_len),
            part(self.first_words.1, id_offset, self.id_len),
        )
    }
}

impl Changes {
    /// Adds an insert, or a removal if there is no `value`. The parts must be within the size limit.
    #[inline]
    pub(crate) fn push(&mut self, key: Part<'_>, id: Part<'_>, value: Option<u64>) {
        self.push_numbered(key, id, 0, value);
    }

    /// The same where the number of the id is known.
    #[inline]
    pub(super) fn push_numbered(
        &mut self,
        key: Part<'_>,
        id: Part<'_>,
        number: u32,
        value: Option<u64>,
    ) {
        let (key_len, id_len) = (key.bytes.len() as u32, id.bytes.len() as u32);
        self.changes.push(Change {
            first_words: (key.first_word(), id.first_word()),
            value: value.unwrap_or(0),
            number,
            action: if value.is_some() { Action::Set } else { Action::Remove },
            offset: self.heap.len(),
            key_len,
            id_len,
        });
        self.heap.extend_from_slice(key.bytes);
        self.heap.extend_from_slice(id.bytes);
    }

    pub(crate) fn len(&self) -> usize {
        self.changes.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    /// The bytes of the long keys and ids.
    pub(crate) fn heap_len(&self) -> usize {
        self.heap.len()
    }

    pub(crate) fn clear(&mut self) {
        self.changes.clear();
        self.heap.clear();
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Item<'_>> {
        self.changes.iter().map(|change| change.item(&self.heap))
    }

    /// The id of each change.
    #[cfg(feature = "host")]
    pub(crate) fn ids(&self) -> impl Iterator<Item = Part<'_>> {
        self.iter().map(|item| item.entry.id)
    }

    pub(super) fn inserts(&self) -> impl Iterator<Item = Item<'_>> {
        self.iter().filter(|item| item.action == Action::Set)
    }

    /// Has the roster of `form`, if it has one, number the ids. New ones are numbered in the order of
    /// the changes, so this comes before sorting: records that were written together then stay together.
    pub(super) fn number(&mut self, form: &IdForm) -> Result<()> {
        let Some(roster) = form.roster() else { return Ok(()) };
        let heap = &self.heap;
        roster.number(
            &mut self.changes.iter_mut().map(|change| (change.pair(heap).1, &mut change.number)),
        )
    }

    /// How many of the changes are [`Action::Remove`].
    pub(super) fn removals(&self) -> usize {
        self.changes.iter().filter(|change| change.action == Action::Remove).count()
    }

    /// Whether every key and id is a word, or long, as `shape` has it.
    pub(crate) fn fits(&self, shape: Shape) -> bool {
        let long = (shape.long_keys, shape.long_ids);
        self.changes.iter().all(|change| (change.key_len > 0, change.id_len > 0) == long)
    }

    /// These sorted inserts as a few `later` changes leave them, and how many of the
    /// [removals](Self::removals) among those found their entry here.
    pub(crate) fn amended(&self, later: &Self) -> (Self, usize) {
        let mut removed = 0;
        let mut next = Self {
            changes: Vec::with_capacity(self.len() + later.len()),
            heap: Vec::with_capacity(self.heap.len() + later.heap.len()),
        };
        next.changes.extend_from_slice(&self.changes);
        next.heap.extend_from_slice(&self.heap);
        for Item { entry: RawEntry { key, id, value }, number, action } in later.iter() {
            // Counting is faster than bisecting so few, since it has no branch to mispredict.
            let mut at = next
                .changes
                .iter()
                .filter(|change| change.first_words.0 < key.first_word())
                .count();
            at += next.changes[at..]
                .iter()
                .take_while(|change| change.pair(&next.heap) < (key, id))
                .count();
            if next.changes.get(at).is_some_and(|change| change.pair(&next.heap) == (key, id)) {
                next.changes.remove(at);
                removed += usize::from(action == Action::Remove);
            }
            if action == Action::Set {
                next.push_numbered(key, id, number, Some(value));
                next.changes[at..].rotate_right(1);
            }
        }
        (next, removed)
    }

    /// Sorts by key and id, and keeps only the last change to each entry.
    pub(crate) fn sort_and_dedup(&mut self) {
        let heap = &self.heap;
        let order = |a: &Change, b: &Change| -> Ordering {
            // No key is the start of another, so the first words of short ones tell them apart.
            let words = match a.key_len.max(b.key_len) {
                ..=8 => a.first_words.cmp(&b.first_words),
                _ => a.first_words.0.cmp(&b.first_words.0),
            };
            words.then_with(|| a.pair(heap).cmp(&b.pair(heap)))
        };
        if heap.is_empty() {
            self.changes.sort_by_key(|change| {
                u128::from(change.first_words.0) << 64 | u128::from(change.first_words.1)
            });
        } else {
            self.changes.sort_by(order);
        }
        self.changes.dedup_by(|later, kept| {
            let same = order(later, kept).is_eq();
            if same {
                kept.action = match (kept.action, later.action) {
                    (Action::Set | Action::Retract, Action::Remove) => Action::Retract,
                    (_, last) => last,
                };
                kept.value = later.value;
            }
            same
        });
    }
}
