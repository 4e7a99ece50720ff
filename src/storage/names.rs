//! The names of an index's files. No file with another name is ever changed or removed.

use std::ffi::OsStr;

pub(crate) const MANIFEST: &str = "fusion.manifest";
pub(crate) const NEXT_MANIFEST: &str = "fusion.manifest.next";
pub(crate) const LOCK: &str = "fusion.lock";

/// What systems, file managers and file servers leave in a folder, besides hidden files.
const LITTER: [&str; 20] = [
    // Windows
    "$RECYCLE.BIN",
    "desktop.ini",
    "ehthumbs.db",
    "ehthumbs_vista.db",
    "FOUND.000",
    "RECYCLER",
    "System Volume Information",
    "Thumbs.db",
    "Thumbs.db:encryptable",
    // macOS
    "__MACOSX",
    "Icon\r",
    "Network Trash Folder",
    "Temporary Items",
    // Unix, and file servers
    "#recycle",
    "#snapshot",
    "@eaDir",
    "@Recycle",
    "CACHEDIR.TAG",
    "lost+found",
    "~snapshot",
];

/// Whether a folder with this name in it still counts as empty. Hidden names are litter as a class:
/// no list could keep up with `.DS_Store`, `._*`, `.directory`, `.nfs*`, `.Trash-*` and their like.
pub(crate) fn is_litter(name: &OsStr) -> bool {
    name.as_encoded_bytes().starts_with(b".")
        || LITTER.iter().any(|litter| name.eq_ignore_ascii_case(litter))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FileKind {
    Segment,
    Deletions,
    /// Some of the ids of a roster.
    Ids,
}

/// The name of a segment, deletions file or file of a roster. It includes the index's random identity, so that a
/// manifest from another index cannot make these files look like its own leftovers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct DataFile {
    pub(crate) index: u32,
    pub(crate) number: u64,
    pub(crate) kind: FileKind,
}

impl DataFile {
    pub(crate) fn name(self) -> String {
        let extension = match self.kind {
            FileKind::Segment => "fseg",
            FileKind::Deletions => "fdel",
            FileKind::Ids => "fids",
        };
        format!("{:08x}-{:06}.{extension}", self.index, self.number)
    }

    pub(crate) fn parse(name: &OsStr) -> Option<Self> {
        let (index, rest) = name.to_str()?.split_once('-')?;
        let (index, number) =
            (u32::from_str_radix(index, 16).ok()?, rest.split_once('.')?.0.parse().ok()?);
        let files = [FileKind::Segment, FileKind::Deletions, FileKind::Ids].map(|kind| Self {
            index,
            number,
            kind,
        });
        files.into_iter().find(|file| number < MAX_NUMBER && name == file.name().as_str())
    }

    /// The name of a file that has been removed, where the system keeps it while it is mapped.
    pub(crate) fn removed_name(self) -> String {
        format!(".{}.removed", self.name())
    }

    /// Whether `name` is the [`removed_name`](Self::removed_name) of some file.
    pub(crate) fn is_removed(name: &OsStr) -> bool {
        let name = name.to_str().and_then(|name| name.strip_prefix('.')?.strip_suffix(".removed"));
        name.and_then(|name| Self::parse(name.as_ref())).is_some()
    }
}

/// File numbers stay below this, so that counting on from any of them cannot overflow.
pub(crate) const MAX_NUMBER: u64 = 1 << 62;
