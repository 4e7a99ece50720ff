//! What a user can do about each of LMDB's errors.

use heed::MdbError;

/// See [`Host::advice`](crate::host::Host::advice).
pub(super) fn about(error: &heed::Error) -> Option<&'static str> {
    let heed::Error::Mdb(error) = error else { return None };
    Some(match error {
        MdbError::MapFull => {
            "the map is full, or its last pages are kept for deletes; grow it with `Env::resize`"
        }
        MdbError::MapResized => {
            "another process has grown the map; end every view and transaction, then call \
             `Env::resize(0)`"
        }
        MdbError::DbsFull => "the environment has no room for another database; raise `max_dbs`",
        MdbError::ReadersFull => "too many views are open; end some, or raise `max_readers`",
        MdbError::BadRslot => {
            "this thread has a read transaction already; end it, or open the environment with \
             `read_txn_without_tls`"
        }
        _ => return None,
    })
}
