//! The change log: the one table that the plug-in keeps in the store. `docs/hosts.md` has the
//! layout, which is frozen.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::host::adapter::{Durability, Host, HostResult, check_length, try_scan};
use crate::key::Part;
use crate::{Error, ErrorKind, Result};

const TABLE: &str = "fusion-index-log";
const FORMAT: u32 = 1;
const STORE_KEY: &[u8] = b"#store";
const FIRST_KEY: &[u8] = b"#first";
const INDEXES_KEY: &[u8] = b"#indexes";
const TOKEN_BYTES: usize = 8;
const READ: &str = "read the change log";
const WRITE: &str = "write the change log";

/// A point in the store's history. The token is random, so a store that was rewound and has
/// reached the same position again has another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Commit {
    pub position: u64,
    pub token: u64,
}

/// An index whose changes are all in the log, from position `since` on, under `number`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Listing {
    pub name: String,
    pub number: u32,
    pub fingerprint: u64,
    pub since: u64,
}

/// One entry set, or removed for a value of `None`, in the index with that number.
#[derive(Clone, Copy)]
pub(crate) struct Change<'a> {
    pub index: u32,
    pub key: Part<'a>,
    pub id: Part<'a>,
    pub value: Option<u64>,
}

/// The row of one commit while it is put together: room for the token, then the changes.
pub(crate) struct Row {
    bytes: Vec<u8>,
    count: usize,
}

/// What the log holds.
pub(crate) struct Survey {
    pub store: u64,
    pub first: u64,
    pub head: Commit,
    /// The size of the rows after the first.
    pub bytes: usize,
    pub indexes: Vec<Listing>,
}

/// A store and its change log.
pub(crate) struct Log<H: Host> {
    pub host: H,
    table: H::Table,
}

impl Row {
    pub fn new() -> Self {
        let mut bytes = Vec::with_capacity(128);
        bytes.extend_from_slice(&[0; TOKEN_BYTES]);
        Self { bytes, count: 0 }
    }

    pub fn push(&mut self, Change { index, key, id, value }: Change<'_>) -> Result<()> {
        self.count += 1;
        append(&(index, key.word, key.bytes, id.word, id.bytes, value), &mut self.bytes)
    }

    /// The number of changes.
    pub fn count(&self) -> usize {
        self.count
    }

    /// The changes, in the form that [`parse`] reads.
    pub fn changes(&self) -> &[u8] {
        &self.bytes[TOKEN_BYTES..]
    }
}

/// Reads the changes of one row, or of several laid end to end.
pub(crate) fn parse(mut bytes: &[u8]) -> impl Iterator<Item = Result<Change<'_>>> {
    std::iter::from_fn(move || {
        let unread = Some(std::mem::take(&mut bytes)).filter(|unread| !unread.is_empty())?;
        let Ok(((index, key_word, key, id_word, id, value), rest)) =
            postcard::take_from_bytes(unread)
        else {
            return Some(Err(Error::damaged("a change in the log does not decode")));
        };
        bytes = rest;
        let (key, id) = (Part { word: key_word, bytes: key }, Part { word: id_word, bytes: id });
        Some(Ok(Change { index, key, id, value }))
    })
}

impl<H: Host> Log<H> {
    pub fn open(host: H) -> Result<Self> {
        let table = host.log_table(TABLE).or_cannot("open the table of the change log")?;
        Ok(Self { host, table })
    }

    pub fn snapshot(&self) -> Result<H::Snapshot> {
        self.host.snapshot().or_cannot("take a snapshot")
    }

    pub fn begin(&self) -> Result<H::Transaction<'_>> {
        self.host.begin().or_cannot("begin a transaction")
    }

    pub fn commit(&self, txn: H::Transaction<'_>, durability: Durability) -> Result<()> {
        self.host.commit(txn, durability).or_cannot("commit")
    }

    /// The token of the commit at `position`, if the snapshot has its row.
    pub fn token(&self, snapshot: &H::Snapshot, position: u64) -> Result<Option<u64>> {
        self.host.get(snapshot, &self.table, &row_key(position), token_of).or_cannot(READ)
    }

    /// The same as seen by a transaction.
    pub fn token_in(&self, txn: &mut H::Transaction<'_>, position: u64) -> Result<Option<u64>> {
        self.host.read(txn, &self.table, &row_key(position), token_of).or_cannot(READ)
    }

    /// Passes the changes of the commit at `position` to `visit`.
    pub fn changes(
        &self,
        snapshot: &H::Snapshot,
        position: u64,
        visit: impl FnOnce(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let found = self.host.get(snapshot, &self.table, &row_key(position), |row| {
            unseal(row)?.get(TOKEN_BYTES..).map(visit)
        });
        let damaged = || Error::damaged(format!("row {position} of the change log"));
        found.or_cannot(READ)?.flatten().ok_or_else(damaged)?
    }

    pub fn append(&self, txn: &mut H::Transaction<'_>, at: Commit, row: &mut Row) -> Result<()> {
        row.bytes[..TOKEN_BYTES].copy_from_slice(&at.token.to_le_bytes());
        self.put(txn, &row_key(at.position), &mut row.bytes)
    }

    pub fn list(&self, txn: &mut H::Transaction<'_>, indexes: &[&Listing]) -> Result<()> {
        self.put_metadata(txn, INDEXES_KEY, &indexes)
    }

    /// Removes the rows before `head`, and returns whether that wrote anything. The log is asked
    /// where it starts, because a savepoint can undo a trim and leave the head as it was.
    pub fn trim(&self, txn: &mut H::Transaction<'_>, head: Commit) -> Result<bool> {
        let first = self.host.read(txn, &self.table, FIRST_KEY, decode).or_cannot(READ)?.flatten();
        if first == Some(head.position) {
            return Ok(false);
        }
        for position in first.unwrap_or(0)..head.position {
            self.remove(txn, &row_key(position))?;
        }
        self.start_at(txn, head).map(|()| true)
    }

    /// Makes `head` the oldest row, which has no changes and stays as the position counter.
    fn start_at(&self, txn: &mut H::Transaction<'_>, head: Commit) -> Result<()> {
        self.append(txn, head, &mut Row::new())?;
        self.put_metadata(txn, FIRST_KEY, &head.position)
    }

    /// Reads the metadata and finds the last row. `None` if the log is absent, unreadable or has a hole.
    pub fn survey(&self, snapshot: &H::Snapshot) -> Result<Option<Survey>> {
        let format: Option<u32> = self.metadata(snapshot, STORE_KEY)?;
        if let Some(format @ 2..) = format {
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
        let measure = |row: &[u8]| (token_of(row), row.len());
        loop {
            let position = head.position + 1;
            let row = self.host.get(snapshot, &self.table, &row_key(position), measure);
            let Some((token, length)) = row.or_cannot(READ)? else { break };
            head = Commit { position, token };
            bytes += length;
        }
        // This finds any hole that is no longer than the run of rows after it. A scan would find
        // all, but in fjall it passes over every row that was trimmed and not yet compacted away.
        for power in 0..32 {
            if self.token(snapshot, head.position + 1 + (1 << power))?.is_some() {
                return Ok(None);
            }
        }
        Ok(Some(Survey { store, first, head, bytes, indexes }))
    }

    /// Starts an empty log under a new identity, in place of whatever `snapshot` has.
    pub fn create(&self, snapshot: H::Snapshot, store: u64, token: u64) -> Result<Survey> {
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
        Ok(self.host.get(at, &self.table, key, decode).or_cannot(READ)?.flatten())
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
        written.or_cannot(WRITE)
    }

    fn remove(&self, txn: &mut H::Transaction<'_>, key: &[u8]) -> Result<()> {
        self.host.write(txn, &self.table, key, None).or_cannot(WRITE)
    }
}

/// Sorts after the metadata, so that a new row lands at the end of the table.
fn row_key(position: u64) -> [u8; 9] {
    let mut key = [b'@'; 9];
    key[1..].copy_from_slice(&position.to_be_bytes());
    key
}

/// Decodes a `T` from the start of a metadata row.
fn decode<T: DeserializeOwned>(row: &[u8]) -> Option<T> {
    postcard::from_bytes(unseal(row)?).ok()
}

/// A row too short to have a token reads as 0, and fails its checksum when it is replayed.
fn token_of(row: &[u8]) -> u64 {
    row.first_chunk().map_or(0, |token| u64::from_le_bytes(*token))
}

/// The body of a row whose checksum is right.
fn unseal(row: &[u8]) -> Option<&[u8]> {
    let (body, checksum) = row.split_last_chunk()?;
    (crc32fast::hash(body) == u32::from_le_bytes(*checksum)).then_some(body)
}

fn append(value: &impl Serialize, out: &mut Vec<u8>) -> Result<()> {
    *out = postcard::to_extend(value, std::mem::take(out))
        .map_err(|e| Error::caused(ErrorKind::Codec, "cannot encode a row of the change log", e))?;
    Ok(())
}
