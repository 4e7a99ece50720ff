//! The orders that entries can be paged in, and the place where a page ended.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::Entry;
use crate::error::{Error, ErrorKind, Result};
use crate::index::Pair;
use crate::key::{Encoded, Key, Part, Schema, Value, lookup, to_word};
use crate::segment::RawEntry;

/// An order of the entries of an index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Order {
    /// By key, then id.
    Ascending,
    /// The reverse of that.
    Descending,
    /// The least value first, and ties in ascending order.
    Smallest,
    /// The greatest value first, and ties in ascending order.
    Largest,
}

/// The place of an entry in any [`Order`], to go on after it. It needs no snapshot, and holds also
/// when the entry has been removed.
///
/// It displays, parses and serializes as a string of hexadecimal digits, to hand to a client. That
/// string shows the entry's key, id and value to anyone who decodes it. An altered one is refused, or
/// is some other place.
///
/// ```
/// # use fusion_index::{FusionIndex, Options, SecondaryIndex};
/// use fusion_index::{Order, Position};
///
/// let prices = FusionIndex::<u32, u64, u32>::in_memory(Options::default())?;
/// prices.bulk_load([(1, 101, 50), (2, 102, 70), (3, 103, 40)])?;
///
/// let page = prices.snapshot().smallest(.., 2)?;
/// let token = Position::of(&page[1]).to_string();
///
/// let mut rest = prices.snapshot().in_order(Order::Smallest, Some(&token.parse()?))?;
/// assert_eq!(rest.next().transpose()?.map(|entry| entry.value), Some(70));
/// # Ok::<(), fusion_index::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Position {
    /// The checksum of the names of the entry's types.
    types: u32,
    pair: Pair,
    value: u64,
}

/// A position as it is encoded: the types, the key and the id as a word and bytes, and the value.
type Wire<'a> = (u32, (u64, &'a [u8]), (u64, &'a [u8]), u64);

fn types_of<K: Key, P: Key, V: Value>() -> u32 {
    crc32fast::hash(Schema::of::<K, P, V>().to_string().as_bytes())
}

impl Position {
    /// The place of `entry`.
    pub fn of<K: Key, P: Key, V: Value>(entry: &Entry<K, P, V>) -> Self {
        let pair = (lookup::<K, K>(&entry.key), lookup::<P, P>(&entry.id));
        Self { types: types_of::<K, P, V>(), pair, value: to_word(&entry.value) }
    }

    /// Its value, key and id, provided that they are those of an entry of these types.
    pub(super) fn open<K: Key, P: Key, V: Value>(&self) -> Result<(u64, Pair)> {
        let raw = RawEntry { key: self.pair.0.part(), id: self.pair.1.part(), value: self.value };
        if Entry::<K, P, V>::decode(raw).is_none_or(|entry| Self::of(&entry) != *self) {
            let types = Schema::of::<K, P, V>();
            let message = format!("the position is not from an index of the types {types}");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        Ok((self.value, self.pair.clone()))
    }

    fn from_digits(text: &str) -> Option<Self> {
        let bytes = hex::decode(text).ok()?;
        let ((types, key, id, value), []) = postcard::take_from_bytes::<Wire<'_>>(&bytes).ok()?
        else {
            return None;
        };
        let [key, id] = [key, id].map(|(word, bytes)| Encoded::from(Part { word, bytes }));
        Some(Self { types, pair: (key, id), value })
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (key, id) = (self.pair.0.part(), self.pair.1.part());
        let wire: Wire<'_> = (self.types, (key.word, key.bytes), (id.word, id.bytes), self.value);
        let bytes = postcard::to_stdvec(&wire).map_err(|_| fmt::Error)?;
        f.write_str(&hex::encode(bytes))
    }
}

impl fmt::Debug for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Position({self})")
    }
}

impl FromStr for Position {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let malformed = || Error::new(ErrorKind::InvalidInput, "the text is not a position");
        Self::from_digits(text).ok_or_else(malformed)
    }
}

impl Serialize for Position {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Position {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}
