//! Beginning a transaction in an environment that first needs a commit of another kind.

use heed::{Env, EnvFlags, RwTxn};

use super::lmdb_names::Plain;

/// Begins a transaction in which `log` can be written, and whose commit LMDB will keep.
pub(super) fn begin<'e, T>(env: &'e Env<T>, log: &Plain) -> heed::Result<RwTxn<'e>> {
    let mut txn = env.write_txn()?;
    // LMDB clears this flag at the first commit, but then goes on from the snapshot before that
    // commit, which is thus lost. So the first is one that changes nothing.
    if env.get_flags()? & EnvFlags::PREV_SNAPSHOT.bits() != 0 {
        log.put(&mut txn, b"~", &[])?;
        log.delete(&mut txn, b"~")?;
        txn.commit()?;
        txn = env.write_txn()?;
    }
    // Clearing the unnamed database removes the log but leaves its handle open, and LMDB then
    // does not create it again. Committing a clear of that handle does list it, as empty.
    if env.unnamed_database_stat().entries == 0 {
        log.clear(&mut txn)?;
        txn.commit()?;
        txn = env.write_txn()?;
    }
    Ok(txn)
}
