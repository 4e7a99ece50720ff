//! The types of keys and ids, and the digest of an entry.

use anyhow::{Context, Result};

use crate::key::last_word;
use crate::store::absorb;

/// A key or an id, which the peers store as bytes.
///
/// A digest is cheap, so as not to hide a fast scan, and does not cover every byte: the id tells entries apart.
pub trait Field: Ord + Clone + Send + Sync + 'static {
    /// The size of its bytes, if that is fixed.
    const WIDTH: Option<usize>;

    /// Appends bytes that sort as the field does.
    fn append(&self, bytes: &mut Vec<u8>);
    fn digest(&self) -> u64;
    /// The digest of the field that has these bytes. Text is checked to be UTF-8, and is not copied.
    fn digest_stored(bytes: &[u8]) -> Result<u64>;

    #[inline]
    fn to_bytes<'a>(&self, buffer: &'a mut Vec<u8>) -> &'a [u8] {
        buffer.clear();
        self.append(buffer);
        buffer
    }
}

/// Adds an entry, given by the digests of its key and id, to the digest of an answer.
#[inline]
pub fn absorb_entry(digest: u64, key: u64, id: u64) -> u64 {
    absorb(digest, (id, key as i64))
}

#[inline]
fn digest_text(text: &str) -> u64 {
    let from_end = |back| text.as_bytes().get(text.len().wrapping_sub(back)).copied().unwrap_or(0);
    (text.len() as u64) << 16 | u64::from(from_end(2)) << 8 | u64::from(from_end(1))
}

impl Field for String {
    const WIDTH: Option<usize> = None;

    #[inline]
    fn append(&self, bytes: &mut Vec<u8>) {
        bytes.extend_from_slice(self.as_bytes());
    }

    #[inline]
    fn digest(&self) -> u64 {
        digest_text(self)
    }

    #[inline]
    fn digest_stored(bytes: &[u8]) -> Result<u64> {
        Ok(digest_text(str::from_utf8(bytes)?))
    }
}

impl Field for u64 {
    const WIDTH: Option<usize> = Some(8);

    #[inline]
    fn append(&self, bytes: &mut Vec<u8>) {
        bytes.extend_from_slice(&self.to_be_bytes());
    }

    #[inline]
    fn digest(&self) -> u64 {
        *self
    }

    #[inline]
    fn digest_stored(bytes: &[u8]) -> Result<u64> {
        Ok(last_word(bytes))
    }
}

impl Field for [u8; 16] {
    const WIDTH: Option<usize> = Some(16);

    #[inline]
    fn append(&self, bytes: &mut Vec<u8>) {
        bytes.extend_from_slice(self);
    }

    #[inline]
    fn digest(&self) -> u64 {
        last_word(self)
    }

    #[inline]
    fn digest_stored(bytes: &[u8]) -> Result<u64> {
        Ok(last_word(bytes))
    }
}

impl Field for (String, u64) {
    const WIDTH: Option<usize> = None;

    #[inline]
    fn append(&self, bytes: &mut Vec<u8>) {
        // No generated text has a zero byte, so the peers are spared any escaping.
        self.0.append(bytes);
        bytes.push(0);
        self.1.append(bytes);
    }

    #[inline]
    fn digest(&self) -> u64 {
        self.0.digest() ^ self.1
    }

    #[inline]
    fn digest_stored(bytes: &[u8]) -> Result<u64> {
        let (text, tail) = bytes.split_last_chunk::<9>().context("a stored key is cut short")?;
        Ok(String::digest_stored(text)? ^ last_word(tail))
    }
}
