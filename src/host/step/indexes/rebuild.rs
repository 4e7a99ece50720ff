//! What a user is told about an index that was built from the records.

use std::fmt;

use crate::Error;

/// Why an index was built from the records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RebuildReason {
    /// It has not been built for this store before.
    New,
    /// Its files are gone, or its last build was cut short.
    Missing,
    /// Its files, or the rows of the change log that it needs, are damaged.
    Damaged,
    /// It was built for another store, or for another index of this one.
    Foreign,
    /// It holds commits that the store has lost.
    Ahead,
    /// The store was rewound, by a backup or a savepoint, and has had other commits since.
    Diverged,
    /// It lacks commits that the log does not have: it is an old copy, or was left undeclared.
    Behind,
    /// Its version, types, table or uniqueness have changed, or the encoding of its keys was corrected.
    Redefined,
}

/// The record of one index being built from the records. See [`Store::rebuilds`](crate::host::Store::rebuilds).
#[derive(Clone, Debug)]
pub struct Rebuild {
    pub(crate) index: String,
    pub(crate) reason: RebuildReason,
    pub(crate) cause: Option<Error>,
    pub(crate) unreadable: u64,
}

impl Rebuild {
    /// The name of the index.
    pub fn index(&self) -> &str {
        &self.index
    }

    /// Why it was built.
    pub fn reason(&self) -> RebuildReason {
        self.reason
    }

    /// The error that the old files gave, if they gave one.
    pub fn cause(&self) -> Option<&Error> {
        self.cause.as_ref()
    }

    /// The number of rows that have no entries in it, because they do not decode or the index's function
    /// fails on them. [`Store::check`](crate::host::Store::check) names them. Only an index that has
    /// worked on its table before is built without such rows: for any other they are an error.
    pub fn unreadable(&self) -> u64 {
        self.unreadable
    }
}

impl RebuildReason {
    pub(crate) fn in_words(self) -> &'static str {
        match self {
            Self::New => "it is new",
            Self::Missing => "it was missing",
            Self::Damaged => "it was damaged",
            Self::Foreign => "it belonged to another store or index",
            Self::Ahead => "it was ahead of the store",
            Self::Diverged => "it followed another history of the store",
            Self::Behind => "it had missed commits",
            Self::Redefined => "its definition has changed",
        }
    }
}

impl fmt::Display for Rebuild {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let why = self.reason.in_words();
        write!(f, "built index \"{}\" from the records: {why}", self.index)?;
        if let Some(cause) = &self.cause {
            write!(f, " ({cause})")?;
        }
        if self.unreadable > 0 {
            write!(f, "; {} unreadable rows were left out", self.unreadable)?;
        }
        Ok(())
    }
}
