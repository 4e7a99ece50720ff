//! The change log: the one table that the plug-in keeps in the store.
//!
//! It has a row for each commit that changed an index since the last checkpoint, under a position that
//! counts up. Three more rows give the store's identity, the position of the oldest row with the
//! [`LastCheckpoint`], and a [`Listing`] of each index whose changes are being logged.

mod change_set;
mod delta;
mod last_checkpoint;
mod layout;

use std::ops::Range;

pub(super) use change_set::{Change, ChangeSet, Effect, parse};
pub(super) use delta::{Delta, replay};
pub(super) use last_checkpoint::LastCheckpoint;
use layout::{FIRST_KEY, FORMAT, INDEXES_KEY, STORE_KEY, row_key, token_of};
use serde::{Deserialize, Serialize};

use crate::host::adapter::{Durability, LogReader, RawSnapshot, RawTransaction};
use crate::storage::HostMark;
use crate::{Error, ErrorKind, Result};

/// A point in the store's history. The token is random, so a store that was restored from a backup,
/// and has since reached the same position again, has another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Commit {
    pub(super) position: u64,
    pub(super) token: u64,
}

impl From<HostMark> for Commit {
    fn from(HostMark { position, token, .. }: HostMark) -> Self {
        Self { position, token }
    }
}

/// The log's promise that it has every change of one index from position `since` on, under `number`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Listing {
    pub(super) name: String,
    pub(super) number: u32,
    pub(super) fingerprint: u64,
    pub(super) since: u64,
}

impl Listing {
    /// For an index of which the log is not known to have anything. No flush is as late as this,
    /// so it vouches for no files even if it comes to be written.
    pub(super) fn none(name: &str) -> Self {
        Self { name: name.to_owned(), number: u32::MAX, fingerprint: 0, since: u64::MAX }
    }
}

/// What the log holds.
pub(super) struct Summary {
    /// The random identity of the store.
    pub(super) store: u64,
    /// The position of the oldest row.
    pub(super) first: u64,
    /// The newest commit.
    pub(super) head: Commit,
    /// The size of the rows that were walked to find the head.
    pub(super) bytes: usize,
    pub(super) listings: Vec<Listing>,
    pub(super) checkpoint: LastCheckpoint,
}

/// Whether the log has this commit's row.
pub(super) fn has(log: &dyn LogReader, commit: Commit) -> Result<bool> {
    Ok(token(log, commit.position)? == Some(commit.token))
}

/// Whether `commit` is the newest in the log.
pub(super) fn is_last(log: &dyn LogReader, commit: Commit) -> Result<bool> {
    Ok(has(log, commit)? && token(log, commit.position + 1)?.is_none())
}

fn token(log: &dyn LogReader, position: u64) -> Result<Option<u64>> {
    layout::get(log, &row_key(position), token_of)
}

pub(super) fn listings(log: &dyn LogReader) -> Result<Vec<Listing>> {
    Ok(layout::get_metadata(log, INDEXES_KEY)?.unwrap_or_default())
}

/// The position of the oldest row. It is not kept in memory, because restoring a savepoint can undo a
/// trim and leave the head as it was.
pub(super) fn first(log: &dyn LogReader) -> Result<u64> {
    Ok(layout::get_metadata(log, FIRST_KEY)?.unwrap_or(0))
}

/// Reads the metadata and finds the newest row, walking from `known` if the log has that commit.
/// `None` if the log is absent, unreadable or has a hole.
pub(super) fn summarize(log: &dyn RawSnapshot, known: Option<Commit>) -> Result<Option<Summary>> {
    let format: Option<u32> = layout::get_metadata(log, STORE_KEY)?;
    if let Some(format) = format.filter(|&format| format > FORMAT) {
        let message = format!("the change log has format {format}; this release reads {FORMAT}");
        return Err(Error::new(ErrorKind::NewerFormat, message));
    }
    let (Some((FORMAT, store)), Some(first), Some(listings)) = (
        layout::get_metadata(log, STORE_KEY)?,
        layout::get_metadata(log, FIRST_KEY)?,
        layout::get_metadata(log, INDEXES_KEY)?,
    ) else {
        return Ok(None);
    };
    let Some(token) = token(log, first)? else { return Ok(None) };
    let mut head = match known {
        Some(known) if has(log, known)? => known,
        _ => Commit { position: first, token },
    };
    let (mut bytes, measure) = (0, |row: &[u8]| (token_of(row), row.len()));
    while let Some((token, length)) = layout::get(log, &row_key(head.position + 1), measure)? {
        head = Commit { position: head.position + 1, token };
        bytes += length;
    }
    let is_whole = !has_row_after(log, head.position)?;
    let checkpoint = LastCheckpoint::read(log)?;
    Ok(is_whole.then_some(Summary { store, first, head, bytes, listings, checkpoint }))
}

fn has_row_after(log: &dyn RawSnapshot, position: u64) -> Result<bool> {
    let (last, mut found) = (&row_key(position)[..], false);
    log.scan_log(Some(last), &mut |key, _| {
        found = key.len() == last.len() && key[0] == last[0] && key > last;
        Ok(!found)
    })?;
    Ok(found)
}

/// Commits an empty log under a new identity, in place of whatever `old` has.
pub(super) fn create(
    mut txn: Box<dyn RawTransaction + '_>,
    old: &dyn RawSnapshot,
    store: u64,
    token: u64,
) -> Result<Summary> {
    old.scan_log(None, &mut |key, _| txn.write(key, None).map(|()| true))?;
    let head = Commit { position: 0, token };
    layout::put_metadata(&mut *txn, STORE_KEY, &(FORMAT, store))?;
    set_listings(&mut *txn, &[])?;
    trim(&mut *txn, 0..0, head)?;
    txn.commit(Durability::Deferred)?;
    Ok(Summary {
        store,
        first: 0,
        head,
        bytes: 0,
        listings: Vec::new(),
        checkpoint: LastCheckpoint::default(),
    })
}

pub(super) fn set_listings(txn: &mut dyn RawTransaction, listings: &[&Listing]) -> Result<()> {
    layout::put_metadata(txn, INDEXES_KEY, &listings)
}

/// Writes the row of the commit `at`. Returns the commit that the log then ends with, which after a
/// [large](change_set::needs_trailer) row is one further.
pub(super) fn append(
    txn: &mut dyn RawTransaction,
    at: Commit,
    changes: &mut ChangeSet,
) -> Result<Commit> {
    layout::put(txn, &row_key(at.position), changes.with_token(at.token))?;
    if change_set::needs_trailer(changes.bytes()) {
        return append(txn, Commit { position: at.position + 1, ..at }, &mut ChangeSet::new());
    }
    Ok(at)
}

/// Removes the oldest `rows`, which end at the `head` or before it.
pub(super) fn trim(txn: &mut dyn RawTransaction, rows: Range<u64>, head: Commit) -> Result<()> {
    debug_assert!(rows.end <= head.position);
    let first = rows.end;
    rows.into_iter().try_for_each(|position| txn.write(&row_key(position), None))?;
    if first == head.position {
        // The head's row stays, without its changes, so that positions go on counting from it.
        append(txn, head, &mut ChangeSet::new())?;
    }
    let checkpoint = LastCheckpoint::read(txn)?;
    layout::put_metadata(txn, FIRST_KEY, &(first, checkpoint))
}
