//! Finding out how a database sorts its keys.
//!
//! heed's type for a database names a comparator, but LMDB goes by the flags that the database was
//! created with, and heed does not report them. Under `REVERSE_KEY` it compares keys from their
//! last byte, and on a little-endian machine `INTEGER_KEY` comes to the same.

use heed::types::Bytes;
use heed::{Database, RoTxn};

/// Nearly every table has a key among its first few that shows its order.
const KEYS_TO_TRY: usize = 8;

/// Whether `database` compares keys from their first byte. `None` if its keys do not show that yet.
///
/// A key and its mirror image, such as `ab` and `ba`, sort one way from the first byte and the other
/// way from the last. A search for the mirror image shows on which side of the key LMDB puts it.
pub(super) fn sorts_from_first_byte<C>(
    database: &Database<'static, Bytes, Bytes, C>,
    txn: &RoTxn<'_>,
) -> heed::Result<Option<bool>> {
    let mut passed = Vec::new();
    for row in database.iter(txn)?.take(KEYS_TO_TRY) {
        let (key, _) = row?;
        passed.push(key);
        let probe: Vec<u8> = match *key {
            // One byte is its own mirror image. With a zero after it, it changes sides too.
            [byte] if byte > 0 => vec![byte, 0],
            _ => key.iter().rev().copied().collect(),
        };
        if probe != key {
            let found = database.get_greater_than_or_equal_to(txn, &probe)?;
            let is_before = found.is_some_and(|(found, _)| passed.contains(&found));
            return Ok(Some(is_before == (probe[..] < *key)));
        }
    }
    Ok(None)
}
