//! The folder of an index, and reading its files with the checks that the manifest allows.
//!
//! None of this takes the lock or changes a file, so another process can read while one writes.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

use super::names::{DataFile, LOCK, MANIFEST, NEXT_MANIFEST, is_litter};
use super::retry::while_in_use;
use super::{FileKind, FileRecord, FileSystem, Manifest};
use crate::error::{Error, ErrorKind, Result};
use crate::fusion::Cpu;
use crate::key::Shape;
use crate::mapping::{Expect, advise};
use crate::segment::RawSegment;

/// The contents of a file.
pub(crate) fn read_file(fs: &dyn FileSystem, path: &Path) -> io::Result<Bytes> {
    struct Contents(Box<dyn AsRef<[u8]> + Send + Sync>);

    impl AsRef<[u8]> for Contents {
        fn as_ref(&self) -> &[u8] {
            (*self.0).as_ref()
        }
    }
    fs.read_file(path).map(|contents| Bytes::from_owner(Contents(contents)))
}

/// A directory that may hold an index.
#[derive(Clone)]
pub(crate) struct Folder {
    pub(crate) fs: Arc<dyn FileSystem>,
    pub(crate) path: PathBuf,
    /// The kernel for the segments that are opened here.
    pub(crate) cpu: Cpu,
}

impl Folder {
    /// The manifest, or `None` if no index has been made here and one may be.
    pub(crate) fn manifest(&self) -> Result<Option<Manifest>> {
        let (names, path) = (self.list()?, self.path.join(MANIFEST));
        let data = || names.iter().filter_map(|name| DataFile::parse(name));
        // The listing cannot tell whether there is a manifest: a rename can hide a name from it.
        let bytes = match while_in_use(|| read_file(&*self.fs, &path)) {
            Ok(bytes) => bytes,
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                return Err(Error::io("read", error).at(&*path));
            }
            Err(_) if data().next().is_some() => {
                return Err(Error::damaged("the manifest is missing, but its segments are there")
                    .at(&*path));
            }
            Err(_) => {
                // A lock file is only made in a folder that has passed this check, so whatever lies
                // beside one came later, and does not make the folder somebody else's.
                let was_ours = names.iter().any(|name| name == LOCK);
                let theirs = names.iter().filter(|&name| name != NEXT_MANIFEST && !is_litter(name));
                let Some(name) = theirs.min().filter(|_| !was_ours) else { return Ok(None) };
                let message = format!("not an index, and not empty: it holds {name:?}");
                return Err(Error::new(ErrorKind::NotAnIndex, message).at(&*self.path));
            }
        };
        let manifest = Manifest::from_bytes(&bytes).map_err(|error| error.at(&*path))?;
        if let Some(file) = data().find(|file| file.index != manifest.index) {
            let reason = format!("this manifest and {} belong to different indexes", file.name());
            return Err(Error::damaged(reason).at(&*path));
        }
        Ok(Some(manifest))
    }

    /// Opens a segment that has just been written.
    pub(crate) fn written_segment(
        &self,
        path: &Path,
        shape: Shape,
        schema: &str,
    ) -> Result<RawSegment> {
        RawSegment::open(self.cpu, self.written(path)?, shape, schema, Some(path))
    }

    /// The contents of a file that has just been written.
    pub(super) fn written(&self, path: &Path) -> Result<Bytes> {
        read_file(&*self.fs, path).map_err(|error| Error::io("read", error).at(path))
    }

    pub(crate) fn list(&self) -> Result<Vec<OsString>> {
        self.fs
            .list_dir(&self.path)
            .map_err(|error| Error::io("list the directory", error).at(&*self.path))
    }

    /// The path of a file of the index with this identity.
    pub(crate) fn file(&self, index: u32, number: u64, kind: FileKind) -> PathBuf {
        self.path.join(DataFile { index, number, kind }.name())
    }

    /// The path and checked contents of a deletions file.
    pub(super) fn deletions_file(
        &self,
        manifest: &Manifest,
        file: FileRecord,
    ) -> Result<(PathBuf, Bytes)> {
        let (path, bytes) = self.recorded(manifest, file, FileKind::Deletions)?;
        advise(&bytes, Expect::Soon);
        if crc32fast::hash(&bytes) != file.checksum {
            return Err(Error::damaged("the file fails its checksum").at(&*path));
        }
        Ok((path, bytes))
    }

    pub(crate) fn recorded(
        &self,
        manifest: &Manifest,
        file: FileRecord,
        kind: FileKind,
    ) -> Result<(PathBuf, Bytes)> {
        let path = self.file(manifest.index, file.number, kind);
        let error = match read_file(&*self.fs, &path) {
            Ok(bytes) if bytes.len() == file.bytes => return Ok((path, bytes)),
            Ok(bytes) => Error::damaged(format_args!(
                "{} bytes long, but the manifest says {}",
                bytes.len(),
                file.bytes
            )),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                Error::damaged("the file is missing")
            }
            Err(error) => Error::io("read", error),
        };
        Err(error.at(&*path))
    }
}
