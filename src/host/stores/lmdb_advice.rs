//! What a user can do about each of LMDB's errors.

use std::io::ErrorKind;

use heed::MdbError;

/// See [`Host::advice`](crate::host::Host::advice).
pub(super) fn about(error: &heed::Error) -> Option<&'static str> {
    let error = match error {
        heed::Error::Mdb(error) => error,
        heed::Error::Io(error) if error.kind() == ErrorKind::PermissionDenied => {
            return Some(
                "if the environment has `READ_ONLY`, open the store with `open_read_only`",
            );
        }
        _ => return None,
    };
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
        MdbError::Incompatible => {
            "the unnamed database lists the named ones, such as \"fusion-index-log\", so it cannot \
             have `INTEGER_KEY` or `DUP_SORT`, or a record under one of their names"
        }
        MdbError::BadDbi | MdbError::NotFound => {
            "a named database is gone, as after clearing the unnamed one; close the environment \
             and open it again"
        }
        _ => return None,
    })
}
