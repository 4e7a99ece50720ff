//! What one commit does to the indexes, in the bytes that its row of the change log holds.

use serde::{Deserialize, Serialize};

use super::layout::encode;
use crate::host::step::count_read;
use crate::key::Part;
use crate::{Error, Result};

/// A row starts with the token of its commit.
pub(super) const TOKEN_BYTES: usize = 8;

/// One change to the index that is listed under this number. Only `Set` and `Remove` have a key and an id.
#[derive(Clone, Copy)]
pub(crate) struct Change<'a> {
    pub(crate) index: u32,
    pub(crate) key: Part<'a>,
    pub(crate) id: Part<'a>,
    pub(crate) effect: Effect,
}

/// The order is part of the format. A release that knows only the first two takes the others for
/// damage, and rebuilds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Effect {
    Remove,
    Set(u64),
    /// Removes every entry of the index.
    Clear,
    /// Stands for changes, to any index, that the store had no room for.
    Omitted,
}

/// The changes of one commit. They are encoded as they are made, after room for the token, so that
/// the commit writes them without a copy.
pub(crate) struct ChangeSet {
    row: Vec<u8>,
    len: usize,
}

impl ChangeSet {
    pub(crate) fn new() -> Self {
        let mut row = Vec::with_capacity(128);
        row.extend_from_slice(&[0; TOKEN_BYTES]);
        Self { row, len: 0 }
    }

    pub(crate) fn push(&mut self, Change { index, key, id, effect }: Change<'_>) -> Result<()> {
        self.len += 1;
        encode(&(index, key.word, key.bytes, id.word, id.bytes, effect), &mut self.row)
    }

    /// Adds a change that is not about one entry.
    pub(crate) fn push_whole(&mut self, index: u32, effect: Effect) -> Result<()> {
        debug_assert!(matches!(effect, Effect::Clear | Effect::Omitted));
        self.push(Change { index, key: Part::default(), id: Part::default(), effect })
    }

    /// The number of changes.
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The changes, in the form that [`parse`] reads.
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.row[TOKEN_BYTES..]
    }

    /// The body of the row, for the commit with this token.
    pub(super) fn with_token(&mut self, token: u64) -> &mut Vec<u8> {
        self.row[..TOKEN_BYTES].copy_from_slice(&token.to_le_bytes());
        &mut self.row
    }
}

/// Whether a commit with these changes ends with a second, empty row. Every view reads the token of
/// the last row, and most stores would fetch all of a large one from the disk to give those 8 bytes.
pub(super) fn needs_trailer(changes: &[u8]) -> bool {
    changes.len() > 16 << 10
}

/// Reads the changes of one commit, or of several laid end to end.
pub(crate) fn parse(mut bytes: &[u8]) -> impl Iterator<Item = Result<Change<'_>>> {
    std::iter::from_fn(move || {
        let unread = Some(std::mem::take(&mut bytes)).filter(|unread| !unread.is_empty())?;
        let Ok(((index, key_word, key, id_word, id, effect), rest)) =
            postcard::take_from_bytes(unread)
        else {
            return Some(Err(Error::damaged("a change in the log does not decode")));
        };
        count_read();
        bytes = rest;
        let (key, id) = (Part { word: key_word, bytes: key }, Part { word: id_word, bytes: id });
        Some(Ok(Change { index, key, id, effect }))
    })
}
