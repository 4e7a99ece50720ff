//! Whether the files of an index can be brought up to date from the log, and if not, why.

use std::fmt;

use super::log::{Listing, Log, Survey};
use crate::host::adapter::Host;
use crate::host::declare::Definition;
use crate::storage::HostMark;
use crate::{Error, Result};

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
    /// It was built for another store.
    Foreign,
    /// It holds commits that the store has lost.
    Ahead,
    /// The store was rewound, by a backup or a savepoint, and has had other commits since.
    Diverged,
    /// It lacks commits that the log does not have: it is an old copy, or was left undeclared.
    Behind,
    /// Its version, types, table or uniqueness have changed.
    Redefined,
}

/// The record of one index being built from the records. See [`Store::rebuilds`](crate::host::Store::rebuilds).
#[derive(Clone, Debug)]
pub struct Rebuild {
    pub(super) index: String,
    pub(super) reason: RebuildReason,
    pub(super) cause: Option<Error>,
    pub(super) unreadable: u64,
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
    pub(super) fn in_words(self) -> &'static str {
        match self {
            Self::New => "it is new",
            Self::Missing => "it was missing",
            Self::Damaged => "it was damaged",
            Self::Foreign => "it belonged to another store",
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

/// Files that hold an index as of the commit at `position`, after which the log has its changes.
pub(super) struct Trusted {
    pub(super) listing: Listing,
    pub(super) position: u64,
}

/// Judges files that were flushed with `mark` against the log, as `survey` found it in `snapshot`.
pub(super) fn judge<H: Host>(
    log: &Log<H>,
    snapshot: &H::Snapshot,
    survey: &Survey,
    index: &Definition<H>,
    mark: Option<HostMark>,
) -> Result<Result<Trusted, RebuildReason>> {
    let mut listings = survey.indexes.iter().filter(|listing| listing.name == index.name);
    let fingerprint = index.fingerprint();
    let mark = match mark {
        None if listings.next().is_none() => return Ok(Err(RebuildReason::New)),
        None => return Ok(Err(RebuildReason::Missing)),
        Some(mark) if mark.store != survey.store => return Ok(Err(RebuildReason::Foreign)),
        Some(mark) if mark.definition != fingerprint => return Ok(Err(RebuildReason::Redefined)),
        Some(mark) if mark.position > survey.head.position => return Ok(Err(RebuildReason::Ahead)),
        Some(mark) if mark.position < survey.first => return Ok(Err(RebuildReason::Behind)),
        Some(mark) => mark,
    };
    // Just after a rebuild a name is listed twice: for the new files, and for those they replace.
    let fitting = listings.filter(|l| l.fingerprint == fingerprint && l.since <= mark.position);
    let Some(listing) = fitting.max_by_key(|listing| listing.since) else {
        return Ok(Err(RebuildReason::Behind));
    };
    if log.token(snapshot, mark.position)? != Some(mark.token) {
        return Ok(Err(RebuildReason::Diverged));
    }
    Ok(Ok(Trusted { listing: listing.clone(), position: mark.position }))
}
