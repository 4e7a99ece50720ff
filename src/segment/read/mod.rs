//! Reading a segment in place. A [`RawSegment`] answers what deletions do not change, such as where a key
//! is. A [`Run`] is a segment with its deletions, and answers the rest.

// The bytes, and the checks between them and an answer.
mod segment;
mod verify;

// From a key to a position, and the ways of not waiting for memory or the disk.
mod bridge;
mod landmarks;
mod read_ahead;
mod search;

// The live entries, and searches by value.
mod bookmarks;
mod entries;
mod ranking;
mod run;
pub(super) mod sums;
mod values;

// From ids to entries, and ids in bulk, for filters.
mod by_id;
mod id_scan;
mod raw_id;
mod seek_ids;

pub(crate) use bridge::Bridge;
pub(crate) use id_scan::{IdScan, LeafIds};
pub(crate) use ranking::{Ranking, ScoredPosition};
pub(crate) use raw_id::{LongId, RawId};
pub(crate) use read_ahead::ReadAhead;
pub(crate) use run::Run;
pub(crate) use search::LowerBound;
pub(crate) use segment::RawSegment;
pub(crate) use values::{STALE, Side, Threshold};
