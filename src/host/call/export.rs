//! Keeping a copy of the indexes elsewhere, for a backup or for replicas.

use super::Store;
use crate::Result;
use crate::host::adapter::{BoxError, Durability, Host, HostResult, RawTransaction, contain};
use crate::host::step::{Export, Writer, export, upkeep};

impl<H: Host> Store<H> {
    /// The files of the indexes as last flushed, except one that is still being added. It waits for
    /// an open transaction, and copies nothing: writers go on while you store the files.
    ///
    /// # Errors
    ///
    /// Those of [`begin`](Self::begin), and [`Io`](crate::ErrorKind::Io) or
    /// [`Damaged`](crate::ErrorKind::Damaged) if a file cannot be read.
    pub fn export(&self) -> Result<Export> {
        export::export(&Writer::for_upkeep(&self.manager)?)
    }

    /// Removes the rows of the change log that `export` makes needless, in a store that was opened
    /// with [`keep_log`](super::StoreBuilder::keep_log). Call it once the files are safely stored.
    ///
    /// `write` is given the same transaction, to record where they are. Whoever reads that record
    /// thus finds the log reaching back to them. The commit is synced.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if the log has been trimmed to a later export, or is
    /// another store's. [`Host`](crate::ErrorKind::Host) if `write` fails or panics, or the commit fails.
    pub fn trim_log(
        &self,
        export: &Export,
        write: impl FnOnce(&mut H::Transaction<'_>) -> Result<(), BoxError>,
    ) -> Result<()> {
        let writer = Writer::lock(&self.manager)?;
        let mut txn = Box::new(upkeep::begin(&writer, || self.db.begin())?);
        export::trim_log(&writer, &mut *txn, export)?;
        contain(|| write(txn.native())).flatten().or_cannot::<H>("record an export")?;
        txn.commit(Durability::Synced)
    }
}
