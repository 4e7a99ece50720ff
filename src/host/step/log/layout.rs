//! The keys of the change log's table, and the checksum that ends each of its values.
//! `docs/change-log.md` has the bytes.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::host::adapter::{LogReader, RawTransaction};
use crate::{Error, ErrorKind, Result};

pub(super) const FORMAT: u32 = 1;
pub(super) const STORE_KEY: &[u8] = b"#store";
pub(super) const FIRST_KEY: &[u8] = b"#first";
pub(super) const INDEXES_KEY: &[u8] = b"#indexes";

/// The key of a commit's row. It sorts after the metadata, so that each new row ends the table.
pub(super) fn row_key(position: u64) -> [u8; 9] {
    let mut key = [b'@'; 9];
    key[1..].copy_from_slice(&position.to_be_bytes());
    key
}

/// A row too short to have a token reads as 0, and fails its checksum when it is replayed.
pub(super) fn token_of(row: &[u8]) -> u64 {
    row.first_chunk().map_or(0, |token| u64::from_le_bytes(*token))
}

/// What `read` makes of the row with this key, if there is one.
pub(super) fn get<T>(
    log: &dyn LogReader,
    key: &[u8],
    mut read: impl FnMut(&[u8]) -> T,
) -> Result<Option<T>> {
    let mut found = None;
    log.get(key, &mut |row| found = Some(read(row)))?;
    Ok(found)
}

/// Writes `body` and its checksum, and leaves `body` as it was.
pub(super) fn put(txn: &mut dyn RawTransaction, key: &[u8], body: &mut Vec<u8>) -> Result<()> {
    let (length, checksum) = (body.len(), crc32fast::hash(body));
    body.extend_from_slice(&checksum.to_le_bytes());
    let written = txn.write(key, Some(body));
    body.truncate(length);
    written
}

/// The body of a row, if its checksum is right.
pub(super) fn checked_body(row: &[u8]) -> Option<&[u8]> {
    let (body, checksum) = row.split_last_chunk()?;
    (crc32fast::hash(body) == u32::from_le_bytes(*checksum)).then_some(body)
}

/// Decodes a `T` from the start of a row of metadata. `None` if that is absent or damaged.
pub(super) fn get_metadata<T: DeserializeOwned>(
    log: &dyn LogReader,
    key: &[u8],
) -> Result<Option<T>> {
    Ok(get(log, key, |row| postcard::from_bytes(checked_body(row)?).ok())?.flatten())
}

pub(super) fn put_metadata(
    txn: &mut dyn RawTransaction,
    key: &[u8],
    value: &impl Serialize,
) -> Result<()> {
    let mut body = Vec::new();
    encode(value, &mut body)?;
    put(txn, key, &mut body)
}

/// Appends `value` to `out`.
pub(super) fn encode(value: &impl Serialize, out: &mut Vec<u8>) -> Result<()> {
    *out = postcard::to_extend(value, std::mem::take(out))
        .map_err(|e| Error::caused(ErrorKind::Codec, "cannot encode a row of the change log", e))?;
    Ok(())
}
