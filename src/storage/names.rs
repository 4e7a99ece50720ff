//! The names of an index's files. No file with another name is ever changed or removed.

use std::ffi::OsStr;

pub(super) const MANIFEST: &str = "fusion.manifest";
pub(super) const NEXT_MANIFEST: &str = "fusion.manifest.next";
pub(super) const LOCK: &str = "fusion.lock";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FileKind {
    Segment,
    Deletions,
}

/// The name of a segment or deletions file. It includes the index's random identity, so that a
/// manifest from another index cannot make these files look like its own leftovers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct DataFile {
    pub(super) index: u32,
    pub(super) number: u64,
    pub(super) kind: FileKind,
}

impl DataFile {
    pub(super) fn name(self) -> String {
        let extension = match self.kind {
            FileKind::Segment => "fseg",
            FileKind::Deletions => "fdel",
        };
        format!("{:08x}-{:06}.{extension}", self.index, self.number)
    }

    pub(super) fn parse(name: &OsStr) -> Option<Self> {
        let (index, rest) = name.to_str()?.split_once('-')?;
        let (index, number) =
            (u32::from_str_radix(index, 16).ok()?, rest.split_once('.')?.0.parse().ok()?);
        let files =
            [FileKind::Segment, FileKind::Deletions].map(|kind| Self { index, number, kind });
        files.into_iter().find(|file| number < MAX_NUMBER && name == file.name().as_str())
    }
}

/// File numbers stay below this, so that counting on from any of them cannot overflow.
pub(super) const MAX_NUMBER: u64 = 1 << 62;
