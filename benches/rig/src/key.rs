//! The key types under test, and the form that each peer stores them in.

use fastrand::Rng;
use rusqlite::types::ValueRef;

/// A `(key, id)` pair as redb takes it.
pub type RedbPair<'a, K> = <<K as BenchKey>::Redb as redb::Value>::SelfType<'a>;

/// A key type that every contender can hold.
pub trait BenchKey: Ord + Clone + Default + Send + Sync + 'static {
    /// The redb type that compares `(key, id)` fastest.
    type Redb: redb::Key + 'static;
    /// The type of the key's column in SQLite.
    const SQL_TYPE: &'static str;

    /// Appends bytes that sort as the key does, whatever follows them.
    fn append(&self, bytes: &mut Vec<u8>);
    fn to_redb<'a>(&self, id: u64, buffer: &'a mut Vec<u8>) -> RedbPair<'a, Self>;
    fn id_from_redb(pair: RedbPair<'_, Self>) -> u64;
    /// Whether this key is greater than the pair's.
    fn follows_redb(&self, pair: RedbPair<'_, Self>) -> bool;
    fn to_sql<'a>(&'a self, buffer: &'a mut Vec<u8>) -> ValueRef<'a>;
    /// A key that is probably absent and sorts near this one. `next` is the key of the following entry.
    fn near(&self, next: &Self, rng: &mut Rng) -> Self;

    /// Bytes that sort as `(key, id)` does.
    #[inline]
    fn to_bytes<'a>(&self, id: u64, buffer: &'a mut Vec<u8>) -> &'a [u8] {
        buffer.clear();
        self.append(buffer);
        buffer.extend_from_slice(&id.to_be_bytes());
        buffer
    }
}

/// The big-endian word that ends `bytes`: the id of a stored key, or a stored value.
#[inline]
pub fn last_word(bytes: &[u8]) -> u64 {
    bytes.last_chunk().map_or(0, |word| u64::from_be_bytes(*word))
}

impl BenchKey for u64 {
    type Redb = u128;
    const SQL_TYPE: &'static str = "INTEGER";

    #[inline]
    fn append(&self, bytes: &mut Vec<u8>) {
        bytes.extend_from_slice(&self.to_be_bytes());
    }

    #[inline]
    fn to_redb(&self, id: u64, _: &mut Vec<u8>) -> u128 {
        u128::from(*self) << 64 | u128::from(id)
    }

    #[inline]
    fn id_from_redb(pair: u128) -> u64 {
        pair as u64
    }

    fn follows_redb(&self, pair: u128) -> bool {
        *self > (pair >> 64) as u64
    }

    fn to_sql(&self, _: &mut Vec<u8>) -> ValueRef<'_> {
        // SQLite's integers are signed; flipping the top bit keeps the order.
        ValueRef::Integer((self ^ 1 << 63) as i64)
    }

    #[inline]
    fn near(&self, next: &Self, rng: &mut Rng) -> Self {
        self.saturating_add(rng.u64(1..(next - self).max(2)))
    }
}

impl BenchKey for u128 {
    type Redb = (u128, u64);
    const SQL_TYPE: &'static str = "BLOB";

    fn append(&self, bytes: &mut Vec<u8>) {
        bytes.extend_from_slice(&self.to_be_bytes());
    }

    fn to_redb(&self, id: u64, _: &mut Vec<u8>) -> (u128, u64) {
        (*self, id)
    }

    fn id_from_redb(pair: (u128, u64)) -> u64 {
        pair.1
    }

    fn follows_redb(&self, pair: (u128, u64)) -> bool {
        *self > pair.0
    }

    fn to_sql<'a>(&self, buffer: &'a mut Vec<u8>) -> ValueRef<'a> {
        buffer.clear();
        self.append(buffer);
        ValueRef::Blob(buffer)
    }

    fn near(&self, next: &Self, rng: &mut Rng) -> Self {
        self.saturating_add(rng.u128(1..(next - self).max(2)))
    }
}

impl BenchKey for String {
    type Redb = &'static [u8];
    const SQL_TYPE: &'static str = "TEXT";

    fn append(&self, bytes: &mut Vec<u8>) {
        // No data set has a zero byte in a key, so the peers are spared any escaping.
        bytes.extend_from_slice(self.as_bytes());
        bytes.push(0);
    }

    fn to_redb<'a>(&self, id: u64, buffer: &'a mut Vec<u8>) -> &'a [u8] {
        self.to_bytes(id, buffer)
    }

    fn id_from_redb(pair: &[u8]) -> u64 {
        last_word(pair)
    }

    fn follows_redb(&self, pair: &[u8]) -> bool {
        self.as_bytes() > &pair[..pair.len() - 1 - size_of::<u64>()]
    }

    fn to_sql(&self, _: &mut Vec<u8>) -> ValueRef<'_> {
        ValueRef::Text(self.as_bytes())
    }

    fn near(&self, _: &Self, rng: &mut Rng) -> Self {
        let mut key = self.clone();
        key.pop();
        key.push(rng.alphanumeric());
        key
    }
}

/// A key for a query on `sorted`, drawn as its keys are distributed; half of them are taken from it.
#[inline]
pub fn draw<T, K: BenchKey>(rng: &mut Rng, sorted: &[T], key: impl Fn(&T) -> &K) -> K {
    let at = rng.usize(..sorted.len() - 1);
    if rng.bool() {
        key(&sorted[at]).clone()
    } else {
        key(&sorted[at]).near(key(&sorted[at + 1]), rng)
    }
}
