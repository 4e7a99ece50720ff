//! What one commit does to the indexes, in the form that the change log holds.

use serde::{Deserialize, Serialize};

use crate::index::{Changes, Engine, View};
use crate::key::Part;
use crate::{Error, ErrorKind, Result};

pub(super) const TOKEN_BYTES: usize = 8;

/// One step in the index with that number. Only `Set` and `Remove` have a key and an id.
#[derive(Clone, Copy)]
pub(super) struct Change<'a> {
    pub(super) index: u32,
    pub(super) key: Part<'a>,
    pub(super) id: Part<'a>,
    pub(super) effect: Effect,
}

/// The order is part of the format. A release that knows only the first two takes the others for
/// damage, and rebuilds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Effect {
    Remove,
    Set(u64),
    /// Removes every entry of the index.
    Clear,
    /// Stands for changes, to any index, that the store had no room for.
    Omitted,
}

/// The row of one commit while it is put together: room for the token, then the changes.
pub(super) struct LogRow {
    bytes: Vec<u8>,
    count: usize,
}

impl LogRow {
    pub(super) fn new() -> Self {
        let mut bytes = Vec::with_capacity(128);
        bytes.extend_from_slice(&[0; TOKEN_BYTES]);
        Self { bytes, count: 0 }
    }

    pub(super) fn push(&mut self, Change { index, key, id, effect }: Change<'_>) -> Result<()> {
        self.count += 1;
        append(&(index, key.word, key.bytes, id.word, id.bytes, effect), &mut self.bytes)
    }

    /// Adds a change that is not about one entry.
    pub(super) fn push_whole(&mut self, index: u32, effect: Effect) -> Result<()> {
        debug_assert!(matches!(effect, Effect::Clear | Effect::Omitted));
        self.push(Change { index, key: Part::default(), id: Part::default(), effect })
    }

    /// The number of changes.
    pub(super) fn count(&self) -> usize {
        self.count
    }

    /// The changes, in the form that [`parse`] reads.
    pub(super) fn changes(&self) -> &[u8] {
        &self.bytes[TOKEN_BYTES..]
    }

    /// The whole row, under the token of its commit.
    pub(super) fn stamped(&mut self, token: u64) -> &mut Vec<u8> {
        self.bytes[..TOKEN_BYTES].copy_from_slice(&token.to_le_bytes());
        &mut self.bytes
    }
}

/// Whether a commit with these changes ends with a second, empty row. Every view reads the token of
/// the last row, and most stores would fetch all of a large one from the disk to give those 8 bytes.
pub(super) fn needs_trailer(changes: &[u8]) -> bool {
    changes.len() > 16 << 10
}

/// Reads the changes of one row, or of several laid end to end.
pub(super) fn parse(mut bytes: &[u8]) -> impl Iterator<Item = Result<Change<'_>>> {
    std::iter::from_fn(move || {
        let unread = Some(std::mem::take(&mut bytes)).filter(|unread| !unread.is_empty())?;
        let Ok(((index, key_word, key, id_word, id, effect), rest)) =
            postcard::take_from_bytes(unread)
        else {
            return Some(Err(Error::damaged("a change in the log does not decode")));
        };
        bytes = rest;
        let (key, id) = (Part { word: key_word, bytes: key }, Part { word: id_word, bytes: id });
        Some(Ok(Change { index, key, id, effect }))
    })
}

pub(super) fn append(value: &impl Serialize, out: &mut Vec<u8>) -> Result<()> {
    *out = postcard::to_extend(value, std::mem::take(out))
        .map_err(|e| Error::caused(ErrorKind::Codec, "cannot encode a row of the change log", e))?;
    Ok(())
}

/// What some rows do to one index.
#[derive(Default)]
pub(super) struct Delta {
    /// Whether the index is emptied before the changes.
    cleared: bool,
    pub(super) changes: Changes,
    /// Whether the rows leave changes out, so that this is of no use.
    pub(super) omitted: bool,
    /// How many of the rows only end a large commit. See [`needs_trailer`].
    pub(super) trailers: u64,
}

impl Delta {
    /// Picks the changes of index `number` out of `logged`.
    pub(super) fn of(logged: &[u8], number: u32) -> Result<Self> {
        let mut delta = Self::default();
        delta.gather(logged, number).map(|()| delta)
    }

    /// Adds those of later rows.
    pub(super) fn gather(&mut self, logged: &[u8], number: u32) -> Result<()> {
        for change in parse(logged) {
            let Change { index, key, id, effect } = change?;
            match effect {
                Effect::Omitted => self.omitted = true,
                _ if index != number => {}
                Effect::Remove => self.changes.push(key, id, None),
                Effect::Set(value) => self.changes.push(key, id, Some(value)),
                Effect::Clear => {
                    self.changes.clear();
                    self.cleared = true;
                }
            }
        }
        Ok(())
    }

    /// May be repeated after an error.
    pub(super) fn apply(self, engine: &Engine) -> Result<()> {
        debug_assert!(!self.omitted);
        if self.cleared {
            engine.clear()?;
        }
        if self.changes.is_empty() { Ok(()) } else { engine.apply(self.changes) }
    }

    /// What `view` would be after it. No file is written.
    pub(super) fn laid_over(self, view: &View) -> Result<View> {
        debug_assert!(!self.omitted);
        let base = if self.cleared { view.emptied() } else { view.clone() };
        base.after(self.changes)
    }
}
