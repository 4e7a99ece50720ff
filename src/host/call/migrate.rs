//! Moving the records of a table into one of a new type.

use std::any::Any;
use std::ops::Bound;

use super::Store;
use crate::host::adapter::{Durability, Host, KeyOrder, contain, until_error};
use crate::host::declare::{Table, Typed, show_id};
use crate::host::step::Progress;
use crate::{Error, ErrorKind, Key, Result};

/// A commit moves at most this many records, or about this many bytes.
const BATCH_RECORDS: usize = 4096;
const BATCH_BYTES: u64 = 4 << 20;
/// In a store of bounded size, also at most one part in this many.
const BATCH_SHARE: u64 = 128;

impl<H: Host> Store<H> {
    /// Moves every record of table `old` to table `new` under the same id, through `convert`, and
    /// returns their number. This is the way to change the type of a table's records.
    ///
    /// Each commit moves a few thousand, and is durable before `progress` hears of it. A record is always
    /// in exactly one of the tables, and the indexes of both are always right. After a crash or an
    /// error, call it again to move the rest. If `old` is empty it does nothing, so it can run
    /// whenever the program starts.
    ///
    /// # Errors
    ///
    /// It stops at a record that does not [decode](ErrorKind::Codec), that `convert` refuses (with the kind
    /// of that error), or that would break a [unique index](ErrorKind::UniqueViolation) of `new`.
    /// [`InvalidInput`](ErrorKind::InvalidInput) if `convert` panics, `new` has a record's id already, or
    /// the two are one table.
    pub fn migrate<P: Key, Old: 'static, New: 'static>(
        &self,
        old: &Table<H, P, Old>,
        new: &Table<H, P, New>,
        mut convert: impl FnMut(Old) -> Result<New>,
        progress: impl FnMut(&Progress<'_>),
    ) -> Result<u64> {
        self.migrate_with(old, new, |id, record| Ok(Some((id, convert(record)?))), progress)
    }

    /// Like [`migrate`](Self::migrate), but `convert` also gives the new id, or `None` to drop the record.
    /// Returns the number of records that `old` has lost, the dropped ones included.
    ///
    /// # Errors
    ///
    /// As for `migrate`. If a new id is taken, it stops with [`InvalidInput`](ErrorKind::InvalidInput) and
    /// overwrites nothing. Calling it again resumes, so `convert` may see a record twice.
    pub fn migrate_with<P: Key, Old: 'static, Q: Key, New: 'static>(
        &self,
        old: &Table<H, P, Old>,
        new: &Table<H, Q, New>,
        mut convert: impl FnMut(P, Old) -> Result<Option<(Q, New)>>,
        mut progress: impl FnMut(&Progress<'_>),
    ) -> Result<u64> {
        if old.name() == new.name() {
            return Err(to_itself(old.name()));
        }
        let mut report = Progress { table: old.name(), records: 0, done: false };
        let mut after = None;
        loop {
            // Begun first, so that no other writer comes between the snapshot and the move.
            let mut txn = self.begin()?;
            txn.draft.reveal()?;
            let from_start = after.is_none();
            let batch = self.next_batch(&old.0, &mut after)?;
            match (batch.len(), from_start) {
                (0, true) => break,
                // Another thread may have put a record behind us.
                (0, false) => continue,
                (records, _) => report.records += records as u64,
            }
            let mut is_first = true;
            for (id, record) in batch {
                let stop = |cause: Error| {
                    let (id, table) = (show_id(&id), old.name());
                    let message = format!("cannot migrate record {id} of table \"{table}\"");
                    Error::caused(cause.kind(), message, cause)
                };
                let panicked = |e| Error::caused(ErrorKind::InvalidInput, "its conversion", e);
                let converted =
                    contain(|| convert(id.clone(), record)).map_err(panicked).map_err(stop)?;
                let converted = converted.map_err(stop)?;
                if !txn.delete(old, &id)? {
                    return Err(stop(Error::new(ErrorKind::Codec, "its id has two encodings")));
                }
                let Some((new_id, record)) = converted else { continue };
                // Under two names, one table would have its records converted again and again.
                let twin = (&new_id as &dyn Any)
                    .downcast_ref::<P>()
                    .filter(|_| std::mem::take(&mut is_first));
                let twin = twin.filter(|twin| matches!(txn.has_row(&old.0, twin), Ok(false)));
                if txn.put(new, &new_id, &record).map_err(stop)? {
                    let message = format!(
                        "table \"{}\" has that id already: {}",
                        new.name(),
                        show_id(&new_id)
                    );
                    return Err(stop(Error::new(ErrorKind::InvalidInput, message)));
                }
                if twin.map_or(Ok(false), |twin| txn.has_row(&old.0, twin))? {
                    return Err(to_itself(old.name()));
                }
            }
            // What is reported as moved must stay so after a crash. redb also frees the pages of the
            // old table only at a sync.
            txn.commit_with(Durability::Synced)?;
            progress(&report);
        }
        if report.records > 0 {
            self.flush()?;
        }
        progress(&Progress { done: true, ..report });
        Ok(report.records)
    }

    /// Some records of `table`, from the key `after` on, which moves to the last of them. Starting
    /// over each time would, in an LSM tree, pass all that were removed before.
    fn next_batch<P: Key, R: 'static>(
        &self,
        table: &Typed<H, P, R>,
        after: &mut Option<Vec<u8>>,
    ) -> Result<Vec<(P, R)>> {
        let (host, snapshot) = (&self.db.host, self.db.native_snapshot()?);
        let start = after.take().filter(|_| host.key_order(&table.handle) != KeyOrder::Unknown);
        let limit = host.size_limit().map_or(BATCH_BYTES, |all| BATCH_BYTES.min(all / BATCH_SHARE));
        let (mut batch, mut bytes) = (Vec::new(), 0);
        until_error::<H>(
            |visit| match &start {
                Some(key) => {
                    let rest = (Bound::Excluded(&key[..]), Bound::Unbounded);
                    host.scan_range(&snapshot, &table.handle, rest, false, visit)
                }
                None => host.scan(&snapshot, &table.handle, visit),
            },
            |key, value| {
                batch.push(table.decode_row(key, value)?);
                key.clone_into(after.get_or_insert_default());
                bytes += (key.len() + value.len()) as u64;
                Ok(batch.len() < BATCH_RECORDS && bytes < limit)
            },
        )?;
        Ok(batch)
    }
}

fn to_itself(table: &str) -> Error {
    let message = format!(
        "table \"{table}\" cannot be migrated to itself: give the new type a table of its own"
    );
    Error::new(ErrorKind::InvalidInput, message)
}
