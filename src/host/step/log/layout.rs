//! The keys of the change log's table, and the checksum that ends each of its values.
//! `docs/change-log.md` has the bytes.

use serde::de::DeserializeOwned;

pub(super) const FORMAT: u32 = 1;
pub(super) const STORE_KEY: &[u8] = b"#store";
pub(super) const FIRST_KEY: &[u8] = b"#first";
pub(super) const INDEXES_KEY: &[u8] = b"#indexes";

/// Sorts after the metadata, so that a new row lands at the end of the table.
pub(super) fn row_key(position: u64) -> [u8; 9] {
    let mut key = [b'@'; 9];
    key[1..].copy_from_slice(&position.to_be_bytes());
    key
}

/// Decodes a `T` from the start of a metadata row.
pub(super) fn decode<T: DeserializeOwned>(row: &[u8]) -> Option<T> {
    postcard::from_bytes(unseal(row)?).ok()
}

/// A row too short to have a token reads as 0, and fails its checksum when it is replayed.
pub(super) fn token_of(row: &[u8]) -> u64 {
    row.first_chunk().map_or(0, |token| u64::from_le_bytes(*token))
}

/// The body of a row whose checksum is right.
pub(super) fn unseal(row: &[u8]) -> Option<&[u8]> {
    let (body, checksum) = row.split_last_chunk()?;
    (crc32fast::hash(body) == u32::from_le_bytes(*checksum)).then_some(body)
}
