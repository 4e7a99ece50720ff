//! Beginning a transaction at the head, and committing it with its row of the change log.

use std::sync::Arc;

use super::catalog::Catalog;
use super::log::{Commit, Listing};
use super::row::{Effect, LogRow, needs_trailer};
use super::state::out_of_step;
use super::{Keeper, Writing};
use crate::Result;
use crate::host::adapter::{Durability, Host};

/// When a store is nearly full, the most that a row may hold. Its free space is in single pages.
const CRAMPED_ROW_BYTES: usize = 1 << 10;
/// And the size of the log at which a checkpoint is then due.
const CRAMPED_LOG_BYTES: usize = 4 << 10;

/// What a transaction does to the records.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Impact {
    /// Nothing, so an index that it does not maintain is none the worse for it.
    Untouched,
    /// It changes some, and takes no more room than before.
    Changed,
    /// It stores more than it removes.
    Grown,
}

impl<H: Host> Keeper<H> {
    /// Begins a host transaction that follows the head directly, if the store still has that.
    pub(super) fn try_begin(&self, _: &Writing<'_>) -> Result<Option<H::Transaction<'_>>> {
        let mut txn = self.log.begin()?;
        let mut state = self.state.lock();
        let in_step = state.settle(|position| self.log.token_in(&mut txn, position))?;
        state.in_flight = None;
        Ok(in_step.then_some(txn))
    }

    /// The same where it is an error if not.
    pub(super) fn begin_at_head(&self, writing: &Writing<'_>) -> Result<H::Transaction<'_>> {
        self.try_begin(writing)?.ok_or_else(out_of_step)
    }

    /// The same with every index in working order and room in the log. If that takes a recovery
    /// or a checkpoint, its error is returned and nothing has been written.
    pub(crate) fn begin_ready(&self, writing: &Writing<'_>) -> Result<H::Transaction<'_>> {
        if let Some(txn) = self.try_begin(writing)? {
            let mut state = self.state.lock();
            if state.damaged().is_empty() && !state.any_failed() && !self.is_checkpoint_due(&state)
            {
                return Ok(txn);
            }
        }
        self.recover_and_flush(writing)?;
        // A store too full for the trim may still take a delete, which is the way out.
        if let Err(error) = self.trim(writing)
            && self.log.host.size_limit().is_none()
        {
            return Err(error);
        }
        self.begin_at_head(writing)
    }

    /// Commits `txn` with `row` as the next row of the log. `catalog` is what it maintained.
    pub(super) fn commit_row(
        &self,
        mut txn: H::Transaction<'_>,
        catalog: &Catalog<H>,
        mut row: LogRow,
        impact: Impact,
        durability: Durability,
    ) -> Result<()> {
        // 1. A store of bounded size may refuse the commit, or have no room for the row.
        let fits = self.log.host.size_limit().is_none() || self.fits(&mut txn, &row, impact)?;

        // 2. A commit that no index is affected by needs no row, if the log lists the same indexes.
        let mut state = self.state.lock();
        let listed = state.listed.as_ref().is_some_and(|listed| Arc::ptr_eq(listed, catalog));
        if listed && row.count() == 0 {
            drop(state);
            return self.log.commit(txn, durability);
        }
        let mut next = Commit { position: state.head.position + 1, token: state.random.u64(1..) };
        if !listed {
            // Whether the new list is written is unknown until the commit returns.
            state.listed = None;
        }
        drop(state);

        // 3. Write the list and the row.
        let lists_only_catalog = listed || self.relist(&mut txn, catalog, impact)?;
        if fits {
            self.log.append(&mut txn, next, &mut row)?;
            if needs_trailer(row.changes()) {
                next.position += 1;
                self.log.append(&mut txn, next, &mut LogRow::new())?;
            }
        } else {
            let mut stand_in = LogRow::new();
            stand_in.push_whole(0, Effect::Omitted)?;
            self.log.append(&mut txn, next, &mut stand_in)?;
        }

        // 4. Commit. A reader whose snapshot has the row lands it without waiting for us.
        self.state.lock().in_flight = Some((next, row));
        self.log.commit(txn, durability)?;
        let mut state = self.state.lock();
        state.land();
        if !listed && lists_only_catalog {
            state.listed = Some(Arc::clone(catalog));
        }
        Ok(())
    }

    /// Lists the indexes of `catalog`, and returns whether the log then lists no others.
    ///
    /// While the records are untouched the others stay. Files that a rebuild is about to replace
    /// are thus still of use if it never does.
    fn relist(
        &self,
        txn: &mut H::Transaction<'_>,
        catalog: &Catalog<H>,
        impact: Impact,
    ) -> Result<bool> {
        let mut listings: Vec<&Listing> = catalog.iter().map(|index| &index.listing).collect();
        let mut others = Vec::new();
        if impact == Impact::Untouched {
            others = self.log.listings_in(txn)?;
            // A build that ends trims the log, so one that began after its first row has failed. If
            // the log is kept it may not have, and dropping its listing then risks only a rebuild.
            let first = self.log.first_in(txn)?;
            let is_retried = |other: &Listing| listings.iter().any(|ours| ours.name == other.name);
            others.retain(|other| other.since <= first || !is_retried(other));
            others.retain(|other| listings.iter().all(|ours| ours.number != other.number));
        }
        listings.extend(&others);
        self.log.list(txn, &listings).map(|()| others.is_empty())
    }

    /// Whether `row` can go into the log of a store of bounded size. If not, the indexes get its
    /// changes from memory and are flushed at once; only a crash before that costs a rebuild.
    fn fits(&self, txn: &mut H::Transaction<'_>, row: &LogRow, impact: Impact) -> Result<bool> {
        let bytes = row.changes().len();
        let within_share = bytes <= self.log_share();
        let asked = if within_share { bytes } else { 0 };
        let has_room = self.log.has_room(txn, asked, impact == Impact::Grown);
        let has_room = has_room.inspect_err(|_| self.note_refusal())?;

        let mut state = self.state.lock();
        // A backfill catches up from the log, so it needs every change there.
        let fits = (within_share && has_room) || bytes <= CRAMPED_ROW_BYTES || state.any_building();
        let crowds = !has_room && state.log_bytes() >= CRAMPED_LOG_BYTES;
        state.checkpoint_wanted |= !fits || crowds;
        Ok(fits)
    }

    /// Notes that the store has refused a write. It may be full, so the log gives up its share.
    pub(crate) fn note_refusal(&self) {
        if self.log.host.size_limit().is_some() {
            let mut state = self.state.lock();
            state.checkpoint_wanted |= state.unflushed_rows > 0;
        }
    }
}
