//! A table of records with an index table kept by hand in the same store: what the plug-in replaces.

pub mod fjall;
pub mod lmdb;
pub mod redb;

use anyhow::{Context, Result};

use crate::key::last_word;
use crate::store::absorb;

/// A record; its first word is the indexed key.
pub type Record = [u8; 64];

/// The record with this id and key.
pub fn record(id: u64, key: u64) -> Record {
    let mut record = [0; 64];
    for (at, word) in record.as_chunks_mut().0.iter_mut().enumerate() {
        *word = if at == 0 { key } else { (id ^ key).rotate_left(at as u32) }.to_be_bytes();
    }
    record
}

/// The indexed key of a record.
#[inline]
pub fn key_of(record: &[u8]) -> u64 {
    last_word(&record[..8])
}

/// Adds a fetched record to the digest of an answer.
#[inline]
pub fn absorb_record(digest: u64, id: u64, record: &[u8]) -> u64 {
    absorb(digest, (id, last_word(record) as i64))
}

/// One read of records through the index.
#[derive(Clone, Copy, Debug)]
pub enum Fetch {
    /// All that have this key.
    Key(u64),
    /// This many from the key on.
    Range(u64, usize),
}

impl Fetch {
    fn start(self) -> u64 {
        let (Self::Key(key) | Self::Range(key, _)) = self;
        key
    }

    /// Answers from the index table's `(key, id)` pairs from [`Self::start`] on. `get` adds a record to a digest.
    fn join(
        self,
        pairs: impl Iterator<Item = Result<u128>>,
        get: impl Fn(u64, u64) -> Result<Option<u64>>,
    ) -> Result<u64> {
        let (last_key, len) = match self {
            Self::Key(key) => (key, usize::MAX),
            Self::Range(_, len) => (u64::MAX, len),
        };
        let mut digest = 0;
        for pair in pairs.take(len) {
            let pair = pair?;
            if (pair >> 64) as u64 > last_key {
                break;
            }
            digest = get(digest, pair as u64)?.context("the index table points at no record")?;
        }
        Ok(digest)
    }
}

/// The index table's key.
fn pair(key: u64, id: u64) -> u128 {
    u128::from(key) << 64 | u128::from(id)
}

/// The same, read back from big-endian bytes.
fn stored_pair(bytes: &[u8]) -> Result<u128> {
    Ok(u128::from_be_bytes(bytes.try_into()?))
}

/// Records by id, with an index on their key.
pub trait Indexed {
    /// Inserts or replaces the records in one transaction, which waits for the disk if `synced`.
    fn commit(&self, records: &[(u64, Record)], synced: bool) -> Result<()>;

    /// Answers in one read transaction, and returns the sum of the answers' digests.
    fn fetch(&self, fetches: &[Fetch]) -> Result<u64>;
}

/// Whether another thread of this process is running or waiting for the disk: the one sign of background work that a
/// host and the indexes inside it both give. Only Linux tells.
pub fn background_is_busy() -> bool {
    let Ok(threads) = std::fs::read_dir("/proc/self/task") else { return false };
    let states =
        threads.filter_map(|thread| std::fs::read_to_string(thread.ok()?.path().join("stat")).ok());
    states
        .filter(|stat| {
            stat.rsplit_once(") ").is_some_and(|(_, state)| state.starts_with(['R', 'D']))
        })
        .count()
        > 1
}
