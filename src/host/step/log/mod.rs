//! The change log: the one table that the plug-in keeps in the store.

use std::ops::{Bound, Range};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::layout::{FIRST_KEY, FORMAT, INDEXES_KEY, STORE_KEY, decode, row_key, token_of, unseal};
use super::row::{LogRow, TOKEN_BYTES, append};
use crate::host::adapter::{
    Durability, Host, HostResult, KeyOrder, LOG_TABLE, check_length, try_scan, until_error,
};
use crate::{Error, ErrorKind, Result};

const OPEN: &str = "open the table of the change log";
const READ: &str = "read the change log";
const WRITE: &str = "write the change log";

/// A point in the store's history. The token is random, so a store that was rewound and has
/// reached the same position again has another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Commit {
    pub(crate) position: u64,
    pub(crate) token: u64,
}

/// An index whose changes are all in the log, from position `since` on, under `number`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Listing {
    pub(crate) name: String,
    pub(crate) number: u32,
    pub(crate) fingerprint: u64,
    pub(crate) since: u64,
}

impl Listing {
    /// For an index of which the log is not known to have anything. No flush is as late as this,
    /// so it vouches for no files even if it comes to be written.
    pub(crate) fn none(name: &str) -> Self {
        Self { name: name.to_owned(), number: u32::MAX, fingerprint: 0, since: u64::MAX }
    }
}

/// What the log holds.
pub(crate) struct Survey {
    pub(crate) store: u64,
    pub(crate) first: u64,
    pub(crate) head: Commit,
    /// The size of the rows that were walked to find the head.
    pub(crate) bytes: usize,
    pub(crate) indexes: Vec<Listing>,
}

/// A store and its change log.
pub(crate) struct Log<H: Host> {
    pub(crate) host: H,
    table: H::Table,
}

impl<H: Host> Log<H> {
    pub(crate) fn open(host: H) -> Result<Self> {
        let table = host.log_table(LOG_TABLE).or_cannot::<H>(OPEN)?;
        Ok(Self { host, table })
    }

    /// Opens the log without writing. `None` if the store has none.
    pub(crate) fn existing(host: H) -> Result<Option<Self>> {
        let table = host.existing_log_table(LOG_TABLE).or_cannot::<H>(OPEN)?;
        Ok(table.map(|table| Self { host, table }))
    }

    pub(crate) fn snapshot(&self) -> Result<H::Snapshot> {
        self.host.snapshot().or_cannot::<H>("take a snapshot")
    }

    pub(crate) fn begin(&self) -> Result<H::Transaction<'_>> {
        self.host.begin().or_cannot::<H>("begin a transaction")
    }

    pub(crate) fn commit(&self, txn: H::Transaction<'_>, durability: Durability) -> Result<()> {
        self.host.commit(txn, durability).or_cannot::<H>("commit")
    }

    /// The token of the commit at `position`, if the snapshot has its row.
    pub(crate) fn token(&self, snapshot: &H::Snapshot, position: u64) -> Result<Option<u64>> {
        self.host.get(snapshot, &self.table, &row_key(position), token_of).or_cannot::<H>(READ)
    }

    /// The same as seen by a transaction.
    pub(crate) fn token_in(
        &self,
        txn: &mut H::Transaction<'_>,
        position: u64,
    ) -> Result<Option<u64>> {
        self.host.read(txn, &self.table, &row_key(position), token_of).or_cannot::<H>(READ)
    }

    /// Passes the changes of the commit at `position` to `visit`.
    pub(crate) fn changes(
        &self,
        snapshot: &H::Snapshot,
        position: u64,
        visit: impl FnOnce(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let found = self.host.get(snapshot, &self.table, &row_key(position), |row| {
            unseal(row)?.get(TOKEN_BYTES..).map(visit)
        });
        let damaged = || Error::damaged(format!("row {position} of the change log"));
        found.or_cannot::<H>(READ)?.flatten().ok_or_else(damaged)?
    }

    /// See [`Host::has_room`].
    pub(crate) fn has_room(
        &self,
        txn: &mut H::Transaction<'_>,
        bytes: usize,
        grows: bool,
    ) -> Result<bool> {
        self.host.has_room(txn, &self.table, bytes, grows).or_cannot::<H>("commit")
    }

    pub(super) fn append(
        &self,
        txn: &mut H::Transaction<'_>,
        at: Commit,
        row: &mut LogRow,
    ) -> Result<()> {
        self.put(txn, &row_key(at.position), row.stamped(at.token))
    }

    pub(crate) fn list(&self, txn: &mut H::Transaction<'_>, indexes: &[&Listing]) -> Result<()> {
        self.put_metadata(txn, INDEXES_KEY, &indexes)
    }

    pub(crate) fn listings(&self, snapshot: &H::Snapshot) -> Result<Vec<Listing>> {
        Ok(self.metadata(snapshot, INDEXES_KEY)?.unwrap_or_default())
    }

    pub(crate) fn listings_in(&self, txn: &mut H::Transaction<'_>) -> Result<Vec<Listing>> {
        Ok(self.metadata_in(txn, INDEXES_KEY)?.unwrap_or_default())
    }

    /// The position of the oldest row. The log is asked, because a savepoint can undo a trim and
    /// leave the head as it was.
    pub(crate) fn first_in(&self, txn: &mut H::Transaction<'_>) -> Result<u64> {
        Ok(self.metadata_in(txn, FIRST_KEY)?.unwrap_or(0))
    }

    /// Removes the oldest `rows`, which end at the `head` or before it.
    pub(crate) fn trim(
        &self,
        txn: &mut H::Transaction<'_>,
        rows: Range<u64>,
        head: Commit,
    ) -> Result<()> {
        debug_assert!(rows.end <= head.position);
        let first = rows.end;
        rows.into_iter().try_for_each(|position| self.remove(txn, &row_key(position)))?;
        if first == head.position {
            self.start_at(txn, head)
        } else {
            self.put_metadata(txn, FIRST_KEY, &first)
        }
    }

    /// Makes `head` the oldest row, which has no changes and stays as the position counter.
    fn start_at(&self, txn: &mut H::Transaction<'_>, head: Commit) -> Result<()> {
        self.append(txn, head, &mut LogRow::new())?;
        self.put_metadata(txn, FIRST_KEY, &head.position)
    }

    /// Reads the metadata and finds the last row, from `known` on if the log has that commit.
    /// `None` if the log is absent, unreadable or has a hole.
    pub(crate) fn survey(
        &self,
        snapshot: &H::Snapshot,
        known: Option<Commit>,
    ) -> Result<Option<Survey>> {
        let format: Option<u32> = self.metadata(snapshot, STORE_KEY)?;
        if let Some(format) = format.filter(|&format| format > FORMAT) {
            let message =
                format!("the change log has format {format}; this release reads {FORMAT}");
            return Err(Error::new(ErrorKind::NewerFormat, message));
        }
        let (Some((FORMAT, store)), Some(first), Some(indexes)) = (
            self.metadata(snapshot, STORE_KEY)?,
            self.metadata::<u64>(snapshot, FIRST_KEY)?,
            self.metadata(snapshot, INDEXES_KEY)?,
        ) else {
            return Ok(None);
        };
        let Some(token) = self.token(snapshot, first)? else { return Ok(None) };
        let (mut head, mut bytes) = (Commit { position: first, token }, 0);
        if let Some(known) = known
            && self.token(snapshot, known.position)? == Some(known.token)
        {
            head = known;
        }
        let measure = |row: &[u8]| (token_of(row), row.len());
        loop {
            let position = head.position + 1;
            let row = self.host.get(snapshot, &self.table, &row_key(position), measure);
            let Some((token, length)) = row.or_cannot::<H>(READ)? else { break };
            head = Commit { position, token };
            bytes += length;
        }
        let whole = !self.has_row_after(snapshot, head.position)?;
        Ok(whole.then_some(Survey { store, first, head, bytes, indexes }))
    }

    fn has_row_after(&self, snapshot: &H::Snapshot, position: u64) -> Result<bool> {
        let (host, table, last) = (&self.host, &self.table, &row_key(position)[..]);
        let mut found = false;
        until_error::<H>(
            // A whole scan in fjall would pass every row that was trimmed and not yet compacted away.
            |visit| match host.key_order(table) {
                KeyOrder::Bytes => {
                    let after = (Bound::Excluded(last), Bound::Unbounded);
                    host.scan_range(snapshot, table, after, false, visit)
                }
                _ => host.scan(snapshot, table, visit),
            },
            |key, _| {
                found = key.len() == last.len() && key[0] == last[0] && key > last;
                Ok(!found)
            },
        )?;
        Ok(found)
    }

    /// Starts an empty log under a new identity, in place of whatever `snapshot` has.
    pub(crate) fn create(&self, snapshot: H::Snapshot, store: u64, token: u64) -> Result<Survey> {
        let mut txn = self.begin()?;
        try_scan(&self.host, &snapshot, &self.table, |key, _| self.remove(&mut txn, key))?;
        let head = Commit { position: 0, token };
        self.put_metadata(&mut txn, STORE_KEY, &(FORMAT, store))?;
        self.list(&mut txn, &[])?;
        self.start_at(&mut txn, head)?;
        self.commit(txn, Durability::Deferred)?;
        Ok(Survey { store, first: 0, head, bytes: 0, indexes: Vec::new() })
    }

    fn metadata<T: DeserializeOwned>(&self, at: &H::Snapshot, key: &[u8]) -> Result<Option<T>> {
        Ok(self.host.get(at, &self.table, key, decode).or_cannot::<H>(READ)?.flatten())
    }

    fn metadata_in<T: DeserializeOwned>(
        &self,
        txn: &mut H::Transaction<'_>,
        key: &[u8],
    ) -> Result<Option<T>> {
        Ok(self.host.read(txn, &self.table, key, decode).or_cannot::<H>(READ)?.flatten())
    }

    fn put_metadata(
        &self,
        txn: &mut H::Transaction<'_>,
        key: &[u8],
        value: &impl Serialize,
    ) -> Result<()> {
        let mut body = Vec::new();
        append(value, &mut body)?;
        self.put(txn, key, &mut body)
    }

    /// Writes `body` and its checksum, and leaves `body` as it was.
    fn put(&self, txn: &mut H::Transaction<'_>, key: &[u8], body: &mut Vec<u8>) -> Result<()> {
        let (length, checksum) = (body.len(), crc32fast::hash(body).to_le_bytes());
        let what = || "the log of this transaction's index changes".to_owned();
        check_length(length + checksum.len(), self.host.value_lengths(&self.table), what)?;
        body.extend_from_slice(&checksum);
        let written = self.host.write(txn, &self.table, key, Some(body));
        body.truncate(length);
        written.or_cannot::<H>(WRITE)
    }

    fn remove(&self, txn: &mut H::Transaction<'_>, key: &[u8]) -> Result<()> {
        self.host.write(txn, &self.table, key, None).or_cannot::<H>(WRITE)
    }
}
