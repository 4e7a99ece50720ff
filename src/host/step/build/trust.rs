//! Whether the files of an index can be brought up to date from the log, and if not, why.
//!
//! They can if their mark is of this store, this index and a commit that the log still has, and if a
//! listing promises that the log has every change to the index since that commit. An older mark
//! will do if the last checkpoint found the index unchanged since.

use crate::Result;
use crate::host::adapter::LogReader;
use crate::host::declare::Definition;
use crate::host::step::indexes::RebuildReason;
use crate::host::step::log::{self, Commit, Listing, Summary};
use crate::storage::HostMark;

/// Files that hold an index as of this commit, after which the log has its changes.
pub(in crate::host::step) struct Trusted {
    pub(crate) listing: Listing,
    pub(crate) flushed: Commit,
}

/// Judges files that were flushed with `mark` against a log and its `summary`.
pub(in crate::host::step) fn judge(
    log: &dyn LogReader,
    summary: &Summary,
    index: &Definition,
    mark: Option<HostMark>,
) -> Result<Result<Trusted, RebuildReason>> {
    let mut listings = summary.listings.iter().filter(|listing| listing.name == index.name);
    let fingerprint = index.fingerprint();
    let is_foreign = |mark: HostMark| {
        mark.store != summary.store || mark.name.is_some_and(|name| name != index.name_checksum())
    };
    let mark = match mark {
        None if listings.next().is_none() => return Ok(Err(RebuildReason::New)),
        None => return Ok(Err(RebuildReason::Missing)),
        Some(mark) if is_foreign(mark) => return Ok(Err(RebuildReason::Foreign)),
        Some(mark) if mark.definition != fingerprint => return Ok(Err(RebuildReason::Redefined)),
        Some(mark) if mark.position > summary.head.position => {
            return Ok(Err(RebuildReason::Ahead));
        }
        Some(mark) => mark,
    };
    // Just after a rebuild a name is listed twice: for the new files, and for those they replace.
    let fitting = listings.filter(|l| l.fingerprint == fingerprint && l.since <= mark.position);
    let Some(listing) = fitting.max_by_key(|listing| listing.since) else {
        return Ok(Err(RebuildReason::Behind));
    };
    let flushed = summary.checkpoint.reach(listing.number, mark.into());
    if flushed.position < summary.first {
        return Ok(Err(RebuildReason::Behind));
    }
    if !log::has(log, flushed)? {
        return Ok(Err(RebuildReason::Diverged));
    }
    Ok(Ok(Trusted { listing: listing.clone(), flushed }))
}
