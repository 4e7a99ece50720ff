//! The error for two records with one key of a unique index.

use std::fmt;

use crate::host::declare::Definition;
use crate::key::{self, Encoded, KeyType, Part, Schema};
use crate::{Error, ErrorKind, Key};

/// Two records that would share a key of a unique index. See [`Error::unique_violation`] and
/// [`Transaction::would_violate`](crate::host::Transaction::would_violate).
#[derive(Clone)]
pub struct UniqueViolation {
    index: String,
    schema: Schema,
    key: Encoded,
    ids: [Encoded; 2],
}

impl UniqueViolation {
    pub(super) fn new(index: &Definition, key: Part<'_>, ids: [Part<'_>; 2]) -> Self {
        let (key, ids) = (key.into(), ids.map(Encoded::from));
        Self { index: index.name.clone(), schema: index.schema.clone(), key, ids }
    }

    /// The name of the index.
    pub fn index(&self) -> &str {
        &self.index
    }

    /// The key. `None` if `K` is not the index's type of key.
    pub fn key<K: Key>(&self) -> Option<K> {
        decode_as(&self.schema.key, &self.key)
    }

    /// The ids of the two records. From `would_violate`, the one that holds the key comes first. From a
    /// commit, it is the one whose entry the transaction left alone, or else the lesser.
    /// `None` if `P` is not the table's type of id.
    pub fn ids<P: Key>(&self) -> Option<[P; 2]> {
        let [first, second] = self.ids.each_ref().map(|id| decode_as(&self.schema.id, id));
        Some([first?, second?])
    }
}

fn decode_as<T: Key>(stored: &KeyType, encoded: &Encoded) -> Option<T> {
    key::decode(encoded.part()).filter(|_| Schema::of::<T, T, ()>().key == *stored)
}

impl fmt::Display for UniqueViolation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, key) = (&self.index, self.schema.key.show(self.key.part()));
        let [a, b] = self.ids.each_ref().map(|id| self.schema.id.show(id.part()));
        write!(f, "records {a} and {b} cannot share key {key} of unique index \"{name}\"")
    }
}

impl fmt::Debug for UniqueViolation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "UniqueViolation({self})")
    }
}

impl std::error::Error for UniqueViolation {}

impl UniqueViolation {
    // Not `From`: a first such impl for `Error` would break the inference of `?` in users' closures.
    pub(crate) fn into_error(self) -> Error {
        Error::caused(ErrorKind::UniqueViolation, "", self)
    }
}

impl Error {
    /// The index, key and ids of an error of kind [`UniqueViolation`](ErrorKind::UniqueViolation).
    pub fn unique_violation(&self) -> Option<&UniqueViolation> {
        let causes = std::iter::successors(std::error::Error::source(self), |cause| cause.source());
        causes.filter_map(|cause| cause.downcast_ref()).next()
    }
}
