//! The ids of a filter inside a transaction, and deleting by filter.

use std::sync::Arc;

use super::look_ahead::{LOOK_AHEAD, keys_of};
use super::{Store, Transaction};
use crate::host::adapter::Host;
use crate::host::declare::Filter;
use crate::host::step::Sources;
use crate::key::lookup;
use crate::query::{Expr, Source};
use crate::{ErrorKind, IdSet, Key, Result};

/// The most records that one commit of [`Store::delete_in_batches`] removes.
const BATCH: usize = 4096;

impl<H: Host> Transaction<'_, H> {
    /// The ids of the records that meet `filter`, with this transaction's writes so far.
    ///
    /// Later writes do not change the set, so the transaction can write while it is read.
    /// [`selection`](Self::selection) also gives records, pages and facets.
    ///
    /// # Errors
    ///
    /// [`InvalidInput`](crate::ErrorKind::InvalidInput) if its indexes are of two tables, or one is not declared.
    /// [`TooLarge`](crate::ErrorKind::TooLarge) if it is over the [limit](Filter).
    pub fn select<P: Key, R: 'static>(&mut self, filter: &Filter<H, P, R>) -> Result<IdSet<P>> {
        self.bind(filter).map(IdSet::new)
    }

    /// Removes the records that meet `filter`, and returns their number. After an error from finding
    /// them nothing has changed, and after one from removing them the transaction cannot commit.
    pub fn delete_where<P: Key, R: 'static>(&mut self, filter: &Filter<H, P, R>) -> Result<u64> {
        let (table, ids) =
            (&filter.table, self.select(filter)?.ids()?.collect::<Result<Vec<P>>>()?);
        // Each delete reads the old record, which a remote store should not be asked for one by one.
        let remote = self.db.host.is_remote().then(|| self.db.native_snapshot()).transpose()?;
        let delete_page = |page: &[P]| -> Result<u64> {
            if let Some(snapshot) = &remote {
                let keys = keys_of(&self.db.host, table, page.iter());
                self.db.host.prefetch(snapshot, &table.0.handle, &keys);
            }
            page.iter().map(|id| self.delete(table, id).map(u64::from)).sum()
        };
        let removed = ids.chunks(LOOK_AHEAD).map(delete_page).sum();
        self.or_doom(removed)
    }

    /// `filter` over the indexes as they are now.
    fn bind<P: Key, R: 'static>(&mut self, filter: &Filter<H, P, R>) -> Result<Expr<Source>> {
        self.check_not_doomed()?;
        let mut source = self.draft.binder(&*filter.table.0);
        filter.expr.fold(
            &mut (),
            |(), subject, term| Ok(Expr::Term(source(subject)?, Arc::clone(term))),
            |(), operator, left, right| Expr::join(operator, left, right),
        )
    }

    /// Removes those of `ids` that meet `filter` now, and returns their number.
    fn delete_meeting<P: Key, R: 'static>(
        &mut self,
        filter: &Filter<H, P, R>,
        ids: &[P],
    ) -> Result<u64> {
        let (table, mut removed) = (&filter.table, 0);
        for id in ids {
            let encoded = lookup::<P, P>(id);
            let meets = |record: R| filter.expr.is_met_by(&*table.0, encoded.part(), &record);
            let is_met =
                match self.get(table, id).and_then(|record| record.map_or(Ok(false), meets)) {
                    Ok(is_met) => is_met,
                    // Only the indexes can tell of a record that cannot be read.
                    Err(_) => self.select(&(table.with_ids([id]) & filter))?.count()? > 0,
                };
            removed += u64::from(is_met && self.delete(table, id)?);
        }
        Ok(removed)
    }
}

impl<H: Host> Store<H> {
    /// Removes the records that meet `filter`, in as many commits as it takes, and returns their number.
    /// Other writers get their turns in between. A record is removed only if it met the filter at the start,
    /// and still does in the commit that removes it.
    ///
    /// In a store that is nearly full the commits get smaller, down to one record. After an error, those
    /// that have been made stay.
    pub fn delete_in_batches<P: Key, R: 'static>(&self, filter: &Filter<H, P, R>) -> Result<u64> {
        // These hold no snapshot of the store, which would keep it from using again the room that is freed.
        let mut ids = self.read()?.select(filter)?.answers().ids(Ok)?;
        let (mut waiting, mut size, mut removed) = (Vec::new(), BATCH, 0);
        loop {
            for id in ids.by_ref().take(size.saturating_sub(waiting.len())) {
                waiting.push(id?);
            }
            let batch = &waiting[..size.min(waiting.len())];
            if batch.is_empty() {
                return Ok(removed);
            }
            let mut txn = self.begin()?;
            match txn.delete_meeting(filter, batch).and_then(|count| txn.commit().map(|()| count)) {
                Ok(count) => {
                    waiting.drain(..batch.len());
                    (size, removed) = (BATCH.min(2 * size), removed + count);
                }
                Err(error)
                    if error.kind() == ErrorKind::Host
                        && batch.len() > 1
                        && self.db.host.size_limit().is_some() =>
                {
                    size = batch.len().div_ceil(4);
                }
                Err(error) => return Err(error),
            }
        }
    }
}
