//! Encoded keys and ids, as the untyped layers handle them.
//!
//! The layers below the API must sort and compare keys without knowing their types. So each key is
//! turned into bytes that sort as it does. One that always fits 8 bytes becomes a *word*, which is
//! compared in one instruction. Any other is *long*, and is compared byte by byte.

use std::cmp::Ordering;

use smallvec::SmallVec;

use super::{Input, Key, Sink};
use crate::error::{Error, ErrorKind, Result};
use crate::memory::word_at;

/// The most bytes that an encoded key or id may take.
pub(crate) const MAX_LEN: usize = 1 << 20;

/// An encoded key or id. An encoding of a fixed width up to 8 bytes is `word`, read as a big-endian
/// number, and has no `bytes`. Any other is `bytes`, and `word` is 0.
#[derive(Clone, Copy, Debug, Default, Eq)]
pub(crate) struct Part<'a> {
    pub(crate) word: u64,
    pub(crate) bytes: &'a [u8],
}

impl<'a> Part<'a> {
    #[inline(always)]
    pub(crate) fn word(word: u64) -> Self {
        Self { word, bytes: &[] }
    }

    #[inline(always)]
    pub(crate) fn bytes(bytes: &'a [u8]) -> Self {
        Self { word: 0, bytes }
    }

    /// The 8 bytes at offset `at` as a big-endian number, padded with zeros.
    #[inline(always)]
    pub(crate) fn word_from(self, at: usize) -> u64 {
        // Loads the nearest whole word and shifts, since a branch on where the key ends predicts badly.
        let bytes = self.bytes;
        let (word, start) =
            match (bytes.len().checked_sub(8), bytes.first_chunk(), bytes.last_chunk()) {
                (Some(last), ..) => (word_at(bytes, at.min(last)).swap_bytes(), at.min(last)),
                (None, Some(&high), Some(&low)) => {
                    let half = |half: [u8; 4]| u64::from(u32::from_be_bytes(half));
                    (half(high) << 32 | half(low) << (64 - 8 * bytes.len()), 0)
                }
                _ => {
                    (bytes.iter().rev().fold(0, |word, &byte| word >> 8 | u64::from(byte) << 56), 0)
                }
            };
        word.unbounded_shl(8 * (at - start).min(8) as u32)
    }

    /// A word that orders parts as they order themselves, except that it can tie.
    #[inline(always)]
    pub(crate) fn first_word(self) -> u64 {
        if self.bytes.is_empty() { self.word } else { self.word_from(0) }
    }
}

impl Ord for Part<'_> {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        if self.bytes.is_empty() && other.bytes.is_empty() {
            return self.word.cmp(&other.word);
        }
        self.bytes.cmp(other.bytes)
    }
}

/// Not derived: `memcmp` on the dangling pointer of an empty slice can take a slow microcode path.
impl PartialEq for Part<'_> {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl PartialOrd for Part<'_> {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// A [`Part`] that owns its bytes. It is `pub` only because a sealed trait names it.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Encoded {
    pub(super) word: u64,
    pub(super) bytes: SmallVec<[u8; 96]>,
}

impl Encoded {
    /// Encodes `key` for a new entry. One that could not be read back is refused, since every scan
    /// would then stop at its entry.
    #[inline]
    pub(crate) fn storable<K: Key>(key: &K) -> Result<Self> {
        let encoded = Self::checked(key)?;
        if K::MAY_NOT_DECODE && decode::<K>(encoded.part()).is_none() {
            let message = format!("a key or id is outside the range of {}", K::key_type());
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        Ok(encoded)
    }

    /// Encodes `key`, unless no entry could have one of its size.
    #[inline]
    pub(crate) fn checked<K: Key>(key: &K) -> Result<Self> {
        let encoded = super::lookup::<K, K>(key);
        match encoded.bytes.len() {
            ..=MAX_LEN => Ok(encoded),
            len => {
                let message = format!("a key or id encodes to {len} bytes; the limit is {MAX_LEN}");
                Err(Error::new(ErrorKind::TooLarge, message))
            }
        }
    }

    #[inline(always)]
    pub(crate) fn part(&self) -> Part<'_> {
        Part { word: self.word, bytes: &self.bytes }
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, part: Part<'_>) {
        self.word = part.word;
        if !part.bytes.is_empty() || !self.bytes.is_empty() {
            self.bytes.clear();
            self.bytes.extend_from_slice(part.bytes);
        }
    }

    /// [`set`](Self::set) where it is known whether both are `long`.
    #[inline(always)]
    pub(crate) fn set_as(&mut self, long: bool, part: Part<'_>) {
        if long { self.set(part) } else { self.word = part.word }
    }

    /// Becomes the least probe above this key, or returns `false` if there is none. No key starts
    /// with another, so for bytes that is the least probe above all that start with them.
    #[inline(always)]
    pub(crate) fn step_past(&mut self) -> bool {
        if self.bytes.is_empty() {
            self.word = self.word.wrapping_add(1);
            return self.word != 0;
        }
        let Some(last) = self.bytes.iter().rposition(|&byte| byte != u8::MAX) else { return false };
        self.bytes.truncate(last + 1);
        self.bytes[last] += 1;
        true
    }

    /// Takes `bytes` as the start of keys of this width. See [`prefix_bounds`](super::prefix_bounds).
    pub(crate) fn bounds_as_prefix(self, width: Option<usize>) -> (Self, Option<Self>) {
        if let Some(width @ ..=8) = width {
            let rest = u64::MAX.unbounded_shr(64 - 8 * (width - self.bytes.len()) as u32);
            let first = self.part().word_from(0).unbounded_shr(64 - 8 * width as u32);
            let word = |word: u64| Self { word, ..Self::default() };
            return (word(first), (first | rest).checked_add(1).map(word));
        }
        let mut end = self.clone();
        let has_end = !self.bytes.is_empty() && end.step_past();
        (self, has_end.then_some(end))
    }
}

impl From<Part<'_>> for Encoded {
    fn from(part: Part<'_>) -> Self {
        Self { word: part.word, bytes: SmallVec::from_slice(part.bytes) }
    }
}

impl Sink for SmallVec<[u8; 96]> {
    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) {
        match bytes {
            [byte] => self.push(*byte),
            _ => self.extend_from_slice(bytes),
        }
    }
}

/// A word takes bytes in at its low end. It is given at most 8.
impl Sink for u64 {
    #[inline(always)]
    fn put(&mut self, bytes: &[u8]) {
        let mut word = [0; 8];
        word[8 - bytes.len()..].copy_from_slice(bytes);
        *self = self.unbounded_shl(8 * bytes.len() as u32) | u64::from_be_bytes(word);
    }
}

/// Whether an encoding of this width is kept as a word.
#[inline(always)]
pub(crate) const fn is_word(width: Option<usize>) -> bool {
    matches!(width, Some(..=8))
}

/// The word of a value.
#[inline(always)]
pub(crate) fn to_word<V: Key>(value: &V) -> u64 {
    let mut word = 0;
    value.write_key(&mut word);
    word
}

/// The inverse of [`to_word`].
#[inline(always)]
pub(crate) fn from_word<V: Key>(word: u64) -> Option<V> {
    decode(Part::word(word))
}

/// The key that `part` encodes, if it encodes one.
#[inline(always)]
pub(crate) fn decode<K: Key>(part: Part<'_>) -> Option<K> {
    read_whole(part, K::KEY_WIDTH, K::read_key)
}

/// Like [`decode`], but reuses what `key` has allocated.
#[inline(always)]
pub(crate) fn decode_into<K: Key>(part: Part<'_>, key: &mut K) -> Option<()> {
    read_whole(part, K::KEY_WIDTH, |input| key.reread_key(input))
}

/// Runs `read` on the encoding in `part`, which it must use up.
#[inline(always)]
pub(crate) fn read_whole<T>(
    part: Part<'_>,
    width: Option<usize>,
    read: impl FnOnce(&mut Input<'_>) -> Option<T>,
) -> Option<T> {
    let word = part.word.to_be_bytes();
    let mut input = Input::new(match width {
        Some(width @ ..=8) if part.word.unbounded_shr(8 * width as u32) != 0 => return None,
        Some(width @ ..=8) => &word[8 - width..],
        _ => part.bytes,
    });
    read(&mut input).filter(|_| input.rest.is_empty())
}
