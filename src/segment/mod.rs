//! One immutable sorted run of entries: builder, byte layout and reader. It knows no files.
//!
//! `docs/format.md` describes the bytes. Entries are addressed by *position*, from 0 in key order.

mod builder;
mod checksums;
mod column;
mod deletions;
mod footer;
mod output;
mod page;
mod reader;
mod router;
mod run;
mod search;
mod values;
mod verify;

pub(crate) use builder::Builder;
pub(crate) use deletions::Deletions;
pub(crate) use page::Page;
pub(crate) use reader::RawSegment;
pub(crate) use run::Run;
pub(crate) use search::Wanted;
pub(crate) use values::{Filter, Side};

use crate::error::{Error, ErrorKind};
use crate::key::Part;

/// The version of every file format that this release writes, and the newest that it reads.
pub(crate) const FORMAT: u32 = 1;

/// Entries in a page, the unit of column packing and of checking.
const PAGE: usize = 4096;

/// Entries in a block, the unit that the min-trees cover. One word has a bit for each.
const BLOCK: usize = 64;

/// The most entries in a segment, so that the router can number its leaves in 32 bits.
const MAX_ENTRIES: usize = 1 << 35;

/// An encoded entry. Rows sort by key, then id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Row<'a> {
    pub(crate) key: Part<'a>,
    pub(crate) id: Part<'a>,
    pub(crate) value: u64,
}

impl<'a> Row<'a> {
    /// What identifies the entry and places it in the order.
    #[inline(always)]
    pub(crate) fn pair(self) -> (Part<'a>, Part<'a>) {
        (self.key, self.id)
    }
}

/// Refuses a file of another format than [`FORMAT`].
pub(crate) fn check_format(format: u32) -> Result<(), Error> {
    match format {
        FORMAT => Ok(()),
        0 => Err(Error::damaged("there is no format 0")),
        _ => {
            let message = format!(
                "written in format {format}, which is newer than this release's format {FORMAT}"
            );
            Err(Error::new(ErrorKind::NewerFormat, message))
        }
    }
}
