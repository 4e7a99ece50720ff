//! The rule of a unique index: no two records share a key.

use std::fmt;

use super::contents::{holder, walk};
use super::row::{self, Change, Effect};
use crate::host::adapter::Host;
use crate::host::declare::Definition;
use crate::index::View;
use crate::key::{self, Encoded, KeyType, Part, Schema};
use crate::{Error, ErrorKind, Key, Result};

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
    pub(super) fn new<H: Host>(index: &Definition<H>, key: Part<'_>, ids: [Part<'_>; 2]) -> Self {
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
    pub(super) fn into_error(self) -> Error {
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

/// The last change that some rows make to each entry of one index, in order of key and id.
pub(super) struct Claims<'a> {
    changes: Vec<Change<'a>>,
    /// Whether the index was emptied before them.
    cleared: bool,
}

impl<'a> Claims<'a> {
    pub(super) fn of(logged: &'a [u8], number: u32) -> Result<Self> {
        let (mut changes, mut cleared) = (Vec::new(), false);
        for change in row::parse(logged) {
            match change? {
                Change { index, .. } if index != number => {}
                Change { effect: Effect::Clear, .. } => (changes, cleared) = (Vec::new(), true),
                change => changes.push(change),
            }
        }
        // The sort is stable, and of equal neighbours the first is kept.
        changes.reverse();
        changes.sort_by_key(|change| (change.key, change.id));
        changes.dedup_by_key(|change| (change.key, change.id));
        Ok(Self { changes, cleared })
    }

    /// Whether they give no key to any record.
    pub(super) fn is_empty(&self) -> bool {
        self.changes.iter().all(|change| change.effect == Effect::Remove)
    }

    /// The first key that they give to two records, or that a record which they leave alone has in
    /// `view`. That may be of the index before them or after.
    pub(super) fn violation<H: Host>(
        &self,
        index: &Definition<H>,
        view: &View,
    ) -> Result<Option<UniqueViolation>> {
        for of_key in self.changes.chunk_by(|a, b| a.key == b.key) {
            let mut claims = of_key.iter().filter(|change| change.effect != Effect::Remove);
            let Some(claim) = claims.next() else { continue };
            let is_changed = |id: Part<'_>| of_key.binary_search_by(|c| c.id.cmp(&id)).is_ok();
            if let Some(second) = claims.next() {
                return Ok(Some(UniqueViolation::new(index, claim.key, [claim.id, second.id])));
            }
            if !self.cleared
                && let Some(rival) = holder(view, claim.key, is_changed)?
            {
                return Ok(Some(UniqueViolation::new(index, claim.key, [rival.part(), claim.id])));
            }
        }
        Ok(None)
    }
}

/// Passes the violation to `found` for each entry whose key is that of the one before it.
pub(super) fn find_duplicates<H: Host>(
    index: &Definition<H>,
    view: &View,
    mut found: impl FnMut(UniqueViolation) -> Result<()>,
) -> Result<()> {
    if !index.unique {
        return Ok(());
    }
    let mut first: Option<(Encoded, Encoded)> = None;
    walk(view, |key, id, _| match &first {
        Some((same, holder)) if same.part() == key => {
            found(UniqueViolation::new(index, key, [holder.part(), id]))
        }
        _ => {
            first = Some((key.into(), id.into()));
            Ok(())
        }
    })
}
