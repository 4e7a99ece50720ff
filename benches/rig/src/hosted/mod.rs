//! A table of records with index tables kept by hand in the same store: what the plug-in replaces.

pub mod fjall;
pub mod lmdb;
pub mod redb;

use std::marker::PhantomData;

use anyhow::{Context, Result};

use crate::data::scramble;
use crate::key::last_word;
use crate::store::absorb;

pub const MOST_INDEXES: usize = 6;

/// The name of each index, and how many bits its key has.
pub const NAMES: [&str; MOST_INDEXES] = ["first", "second", "third", "fourth", "fifth", "sixth"];
const BITS: [u32; MOST_INDEXES] = [64, 32, 20, 12, 8, 4];

/// A type of id: `u64` counts up, and `u128` is as random as a UUID.
pub trait Id:
    Copy + Send + Sync + Into<u128> + ::redb::Key + for<'a> ::redb::Value<SelfType<'a> = Self> + 'static
{
    const NAME: &str;

    fn nth(number: u64) -> Self;
    fn narrowed(wide: u128) -> Self;
}

impl Id for u64 {
    const NAME: &str = "counting";

    fn nth(number: u64) -> Self {
        number
    }

    fn narrowed(wide: u128) -> Self {
        wide as Self
    }
}

impl Id for u128 {
    const NAME: &str = "UUID";

    fn nth(number: u64) -> Self {
        Self::from(scramble(!number)) << 64 | Self::from(scramble(number << 1))
    }

    fn narrowed(wide: u128) -> Self {
        wide
    }
}

/// A record; its first words hold the indexed keys.
pub type Record = [u8; 64];

/// The record with this id and key.
pub fn record(id: u64, key: u64) -> Record {
    let mut record = [0; 64];
    for (at, word) in record.as_chunks_mut().0.iter_mut().enumerate() {
        *word = if at == 0 { key } else { (id ^ key).rotate_left(at as u32) }.to_be_bytes();
    }
    record
}

/// The key of a record in index number `at`.
#[inline]
pub fn key_of(record: &[u8], at: usize) -> u64 {
    last_word(&record[..8 * (at + 1)]) >> (64 - BITS[at])
}

/// Adds a fetched record to the digest of an answer.
#[inline]
pub fn absorb_record(digest: u64, id: impl Id, record: &[u8]) -> u64 {
    absorb(digest, (id.into() as u64, last_word(record) as i64))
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
    fn join<P: Id>(
        self,
        pairs: impl Iterator<Item = Result<(u64, P)>>,
        get: impl Fn(u64, P) -> Result<Option<u64>>,
    ) -> Result<u64> {
        let (last_key, len) = match self {
            Self::Key(key) => (key, usize::MAX),
            Self::Range(_, len) => (u64::MAX, len),
        };
        let mut digest = 0;
        for pair in pairs.take(len) {
            let (key, id) = pair?;
            if key > last_key {
                break;
            }
            digest = get(digest, id)?.context("the index table points at no record")?;
        }
        Ok(digest)
    }
}

/// The key of an index table of bytes: a key and an id, both big-endian.
struct Pair<P>([u8; 24], PhantomData<P>);

impl<P: Id> Pair<P> {
    const SPARE_BITS: usize = 128 - 8 * size_of::<P>();

    fn new(key: u64, id: P) -> Self {
        let mut bytes = [0; 24];
        bytes[..8].copy_from_slice(&key.to_be_bytes());
        bytes[8..].copy_from_slice(&(id.into() << Self::SPARE_BITS).to_be_bytes());
        Self(bytes, PhantomData)
    }

    fn split(bytes: &[u8]) -> Result<(u64, P)> {
        let ((key, rest), mut id) = (bytes.split_first_chunk().context("a short key")?, [0; 16]);
        id[16 - size_of::<P>()..].copy_from_slice(rest);
        Ok((u64::from_be_bytes(*key), P::narrowed(u128::from_be_bytes(id))))
    }

    fn bytes(&self) -> &[u8] {
        &self.0[..8 + size_of::<P>()]
    }

    fn id(&self) -> &[u8] {
        &self.bytes()[8..]
    }
}

/// Records by id, with some indexes. Fetches go through the first.
pub trait Indexed: Sync {
    /// Inserts or replaces the records with the ids of these numbers in one transaction, which waits for the disk if `synced`.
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
