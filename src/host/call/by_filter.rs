//! Filters inside a transaction, which see its own writes.

use std::any::Any;
use std::cell::RefCell;
use std::sync::Arc;

use super::Transaction;
use super::look_ahead::{LOOK_AHEAD, keys_of};
use super::selection::visit_read;
use crate::api::answers::Answers;
use crate::host::adapter::Host;
use crate::host::declare::{Filter, Table};
use crate::key::Part;
use crate::query::{Expr, Query, RecordReader, Source};
use crate::{IdSet, Key, Result};

/// A table as a transaction has left it.
struct Uncommitted<'t, 'a, H: Host, P, R> {
    txn: RefCell<&'t mut Transaction<'a, H>>,
    table: &'t Table<H, P, R>,
}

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
        let has_records = !self.db.host.is_remote();
        let query = Query::new(&self.bind(filter)?, |source| Ok(source.clone()), has_records)?;
        let (table, txn) = (&filter.table, RefCell::new(&mut *self));
        let ids: Vec<P> =
            Answers::new(query, Uncommitted { txn, table }).ids(Ok)?.collect::<Result<_>>()?;
        // Each delete reads the old record, which a remote store should not be asked for one by one.
        let remote = if has_records { None } else { Some(self.db.native_snapshot()?) };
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
                let view = draft.view(index)?;
                Ok(Expr::Term(Source { view, function: Some(index.clone()) }, Arc::clone(term)))
            },
            |_, operator, left, right| Expr::join(operator, left, right),
        )
    }
}

impl<H: Host, P: Key, R: 'static> RecordReader for Uncommitted<'_, '_, H, P, R> {
    fn is_at_hand(&self) -> bool {
        !self.txn.borrow().db.host.is_remote()
    }

    fn visit(&self, id: Part<'_>, visit: &mut dyn FnMut(&dyn Any) -> Result<()>) -> Result<bool> {
        visit_read(id, |id| self.txn.borrow_mut().get(self.table, id), visit)
    }
}
