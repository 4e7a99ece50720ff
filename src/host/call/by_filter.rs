//! Filters inside a transaction, which see its own writes.

use std::sync::Arc;

use super::Transaction;
use super::look_ahead::{LOOK_AHEAD, keys_of};
use crate::host::adapter::Host;
use crate::host::declare::Filter;
use crate::query::{Expr, Source};
use crate::{IdSet, Key, Result};

impl<H: Host> Transaction<'_, H> {
    /// The ids of the records that meet `filter`, with this transaction's writes so far.
    ///
    /// Later writes do not change the set, so the transaction can write while it is read. Order or
    /// group it by a snapshot from [`index`](Self::index).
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
        filter.expr.fold(
            &mut self.draft,
            |draft, index, term| {
                index.check_filtered(&filter.table)?;
                Ok(Expr::Term(index.source(draft.view(index)?), Arc::clone(term)))
            },
            |_, operator, left, right| Expr::join(operator, left, right),
        )
    }
}
