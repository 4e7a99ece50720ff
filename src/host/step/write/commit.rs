//! Committing a transaction together with its row of the change log.
//!
//! The row goes into the same transaction of the host as the records. So whichever commit the store
//! recovers to after a crash, the log describes exactly the records that it has. No index is touched
//! here: the changes are queued in memory, and applied when somebody needs them.

use std::sync::Arc;

use super::{Writer, checkpoint, trim};
use crate::Result;
use crate::host::adapter::{CommitState, Durability, RawTransaction};
use crate::host::step::indexes::Catalog;
use crate::host::step::log::{self, ChangeSet, Commit, Effect, Listing};
use crate::host::step::manager::Manager;
use crate::host::step::syncs::Ticket;
use crate::host::step::watch::Written;

/// In a store that is nearly full, free space comes in single pages. A row up to this size still fits one.
const CRAMPED_ROW_BYTES: usize = 1 << 10;
/// In such a store, a checkpoint is due as soon as the log has this size.
const CRAMPED_LOG_BYTES: usize = 4 << 10;

/// What a transaction does to the records.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Impact {
    /// Nothing, so an index that it does not maintain is none the worse for it.
    Untouched,
    /// It changes some, and takes no more room than before.
    Changed,
    /// It stores more than it removes.
    Grown,
}

/// What a transaction has done.
pub(in crate::host::step) struct Work<'a> {
    /// The indexes that it has maintained.
    pub(crate) catalog: &'a Catalog,
    pub(crate) changes: ChangeSet,
    pub(crate) impact: Impact,
    pub(crate) written: &'a Written,
}

/// Commits `txn`, which has done this `work`, and tells the watchers. If the writer
/// [shares its sync](Writer::shares_sync), this may return the ticket that it must wait with.
pub(in crate::host::step) fn commit(
    writer: &Writer<'_>,
    txn: Box<dyn RawTransaction + '_>,
    Work { catalog, changes, impact, written }: Work<'_>,
    durability: Durability,
) -> Result<Option<Ticket>> {
    let manager = writer.manager;
    let mut watchers = manager.watchers.lock();
    if watchers.is_empty() {
        return commit_logged(writer, txn, catalog, changes, impact, durability);
    }
    // Watchers compare the views before and after each commit, so none may stay hidden.
    manager.reveal()?;
    let (before, look) = (manager.state.lock().head, &|| manager.look());
    watchers.follow(before);
    let news = watchers.foresee(catalog, written, look);
    let outcome = commit_logged(writer, txn, catalog, changes, impact, durability)
        .and_then(|ticket| manager.reveal().map(|()| ticket));
    // A commit that fails may have taken effect all the same, which a look at the log shows.
    let _follows_the_log =
        outcome.is_err().then(|| manager.snapshot_at_head(&mut manager.state.lock()));
    let after = manager.state.lock().head;
    if outcome.is_ok() || after != before {
        watchers.tell(news, written, after, look);
    }
    outcome
}

fn commit_logged(
    writer @ Writer { manager, .. }: &Writer<'_>,
    mut txn: Box<dyn RawTransaction + '_>,
    catalog: &Catalog,
    mut changes: ChangeSet,
    impact: Impact,
    durability: Durability,
) -> Result<Option<Ticket>> {
    // 1. A store of bounded size may refuse the commit, or have no room for the row.
    let fits = manager.db.size_limit().is_none() || fits(manager, &mut *txn, &changes, impact)?;

    // 2. A commit that changes no index needs no row, provided that the log lists just these indexes.
    let mut state = manager.state.lock();
    let is_listed = state.listed.as_ref().is_some_and(|listed| Arc::ptr_eq(listed, catalog));
    if is_listed && changes.len() == 0 {
        drop(state);
        return commit_host(writer, txn, durability);
    }
    let next = Commit { position: state.tip().position + 1, token: state.random() };
    let is_untrimmed = state.untrimmed.is_some() && !state.checkpoint_wanted;
    if !is_listed {
        // A commit that fails may still take effect, so until it returns we do not know what is listed.
        state.listed = None;
    }
    drop(state);

    // 3. Write the listings if they have changed, and the row.
    let lists_only_catalog = is_listed || write_listings(&mut *txn, catalog, impact)?;
    let last = if fits {
        log::append(&mut *txn, next, &mut changes)?
    } else {
        let mut stand_in = ChangeSet::new();
        stand_in.push_whole(0, Effect::Omitted)?;
        log::append(&mut *txn, next, &mut stand_in)?
    };
    if is_untrimmed {
        trim::a_little(manager, &mut *txn, checkpoint::ROW_OVERHEAD + changes.bytes().len())?;
    }

    // 4. Commit. The host may show the commit to a reader before it returns to us, as while it syncs.
    //    That reader finds the changes in `in_flight` and confirms them itself, so it need not wait.
    manager.state.lock().in_flight = Some((last, changes));
    let ticket = commit_host(writer, txn, durability)?;
    if !is_listed && lists_only_catalog {
        manager.state.lock().listed = Some(Arc::clone(catalog));
    }
    Ok(ticket)
}

/// Commits in the host, and notes that the commit in flight, if there is one, has happened.
fn commit_host(
    Writer { manager, shares_sync, .. }: &Writer<'_>,
    txn: Box<dyn RawTransaction + '_>,
    durability: Durability,
) -> Result<Option<Ticket>> {
    manager.syncs.after(|| {
        let left = match shares_sync {
            true => txn.commit_unsynced(durability)?,
            false => txn.commit(durability).map(|()| CommitState::Complete)?,
        };
        let mut state = manager.state.lock();
        if left == CommitState::Hidden {
            state.hide_commit();
        } else {
            state.confirm_commit();
        }
        Ok(left)
    })
}

/// Lists the indexes of `catalog` in the log, and returns whether it then lists no others.
///
/// A listing promises that the log has every change to its index. A commit that changes records breaks
/// that promise for each index that it does not maintain, so it takes their listings away. One that
/// only announces a build leaves them. The files that the build is about to replace are then still of
/// use if it fails, as when a new version of a program is rolled back.
fn write_listings(txn: &mut dyn RawTransaction, catalog: &Catalog, impact: Impact) -> Result<bool> {
    let mut listings: Vec<&Listing> = catalog.iter().map(|index| &index.listing).collect();
    let mut others = Vec::new();
    if impact == Impact::Untouched {
        others = log::listings(txn)?;
        // Each failed build leaves a listing, and a program that fails on every start would pile them
        // up. A build that succeeds trims the log up to its listing's `since`. So a `since` beyond the
        // log's oldest row suggests a build that failed, and that listing is dropped when its index is
        // built again. Under `keep_log` nothing is trimmed and the guess can be wrong, which costs at
        // most a rebuild.
        let oldest_row = log::first(txn)?;
        let is_built_again = |other: &Listing| listings.iter().any(|ours| ours.name == other.name);
        others.retain(|other| other.since <= oldest_row || !is_built_again(other));
        others.retain(|other| listings.iter().all(|ours| ours.number != other.number));
    }
    listings.extend(&others);
    log::set_listings(txn, &listings).map(|()| others.is_empty())
}

/// Whether `changes` can go into the log of a store of bounded size, such as LMDB.
///
/// Deleting records is how a user gets out of a full store, and that must not fail for want of room to
/// log the deletions. So changes that do not fit are left out of the log. The indexes still get them
/// from memory, and are flushed straight after the commit; only a crash between the two costs a rebuild.
fn fits(
    manager: &Manager,
    txn: &mut dyn RawTransaction,
    changes: &ChangeSet,
    impact: Impact,
) -> Result<bool> {
    let bytes = changes.bytes().len();
    let is_within_share = bytes <= checkpoint::log_share(manager);
    let asked = if is_within_share { bytes } else { 0 };
    let has_room = txn.has_room(asked, impact == Impact::Grown);
    let has_room = has_room.inspect_err(|_| note_refusal(manager))?;

    let mut state = manager.state.lock();
    // An index that is being built catches up from the log, so it needs every change there.
    let fits = (is_within_share && has_room) || bytes <= CRAMPED_ROW_BYTES || state.any_building();
    let is_long = checkpoint::log_bytes(&state) >= CRAMPED_LOG_BYTES || state.untrimmed.is_some();
    let log_is_in_the_way = !has_room && is_long;
    state.checkpoint_wanted |= !fits || log_is_in_the_way;
    Ok(fits)
}

/// Notes that the store has refused a write. It may be full, so the next transaction first empties the log.
pub(super) fn note_refusal(manager: &Manager) {
    if manager.db.size_limit().is_some() {
        let mut state = manager.state.lock();
        state.checkpoint_wanted |= state.unflushed_rows > 0 || state.untrimmed.is_some();
    }
}
