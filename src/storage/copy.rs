//! The bytes of an index's files, for a copy of it elsewhere.

use std::io;

use bytes::Bytes;

use super::names::MANIFEST;
use super::retry::while_in_use;
use super::{FileKind, Folder, HostMark, Manifest, read_file};
use crate::error::{Error, Result};

/// The files of an index as of one manifest. They stay readable after they are removed.
pub(crate) struct IndexFiles {
    pub(crate) mark: Option<HostMark>,
    /// The name and contents of each file that the manifest names.
    pub(crate) data: Vec<(String, Bytes)>,
    pub(crate) manifest: (String, Bytes),
}

impl Folder {
    /// Maps the manifest and its files, even while a merge replaces them.
    pub(crate) fn index_files(&self) -> Result<IndexFiles> {
        let path = self.path.join(MANIFEST);
        let current = || {
            let failed = |error: io::Error| Error::io("read", error).at(&*path);
            while_in_use(|| read_file(&*self.fs, &path)).map_err(failed)
        };
        let mut bytes = current()?;
        loop {
            let manifest = Manifest::from_bytes(&bytes).map_err(|error| error.at(&*path))?;
            let error = match self.data_files(&manifest) {
                Ok(data) => {
                    let (mark, manifest) = (manifest.host, (MANIFEST.to_owned(), bytes));
                    return Ok(IndexFiles { mark, data, manifest });
                }
                Err(error) => error,
            };
            // A file is removed only after a newer manifest has replaced it.
            if std::mem::replace(&mut bytes, current()?) == bytes {
                return Err(error);
            }
        }
    }

    fn data_files(&self, manifest: &Manifest) -> Result<Vec<(String, Bytes)>> {
        let mut files = Vec::new();
        for segment in &manifest.segments {
            let deletions = segment.deletions.iter().map(|&file| (file, FileKind::Deletions));
            for (file, kind) in deletions.chain([(segment.file, FileKind::Segment)]) {
                let (path, bytes) = self.recorded(manifest, file, kind)?;
                files.push((path.file_name().unwrap_or_default().display().to_string(), bytes));
            }
        }
        Ok(files)
    }
}
