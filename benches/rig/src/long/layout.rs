//! A key and an id as one string of bytes, for stores whose keys are unique.

use anyhow::Result;

use super::field::{Field, absorb_entry};

/// Bytes that sort as `(key, id)` does, and no earlier than the key's own bytes, which are therefore what a seek uses.
///
/// An id of no fixed size is followed by its length, so that a reader need not search for where it starts.
pub fn join<'a, K: Field, I: Field>((key, id): &(K, I), buffer: &'a mut Vec<u8>) -> &'a [u8] {
    key.to_bytes(buffer);
    buffer.push(0);
    let start = buffer.len();
    id.append(buffer);
    if I::WIDTH.is_none() {
        let len = buffer.len() - start;
        debug_assert!(len <= usize::from(u8::MAX));
        buffer.extend([0, len as u8]);
    }
    buffer
}

/// Adds an entry whose key and id are stored apart to the digest of an answer.
#[inline]
pub fn absorb_apart<K: Field, I: Field>(digest: u64, key: &[u8], id: &[u8]) -> Result<u64> {
    Ok(absorb_entry(digest, K::digest_stored(key)?, I::digest_stored(id)?))
}

/// Adds an entry that [`join`] made to the digest of an answer.
#[inline]
pub fn absorb_joined<K: Field, I: Field>(digest: u64, bytes: &[u8]) -> Result<u64> {
    let (end, len) = match I::WIDTH {
        Some(len) => (bytes.len(), len),
        None => (bytes.len() - 2, usize::from(bytes[bytes.len() - 1])),
    };
    absorb_apart::<K, I>(digest, &bytes[..end - len - 1], &bytes[end - len..end])
}
