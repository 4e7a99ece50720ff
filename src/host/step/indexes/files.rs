//! All the files of one index at once: reading them for a copy elsewhere, and taking them away.

use std::ffi::OsString;
use std::io;
use std::path::Path;

use bytes::Bytes;

use crate::storage::lock::Lock;
use crate::storage::names::{DataFile, LOCK, MANIFEST, NEXT_MANIFEST, is_litter};
use crate::storage::retry::while_in_use;
use crate::storage::{Folder, HostMark, Manifest, read_file};
use crate::{Error, Result};

/// The files of an index as of one manifest. They stay readable after they are removed.
pub(crate) struct IndexFiles {
    pub(crate) mark: Option<HostMark>,
    /// The name and contents of each file that the manifest names.
    pub(crate) data: Vec<(String, Bytes)>,
    pub(crate) manifest: (String, Bytes),
}

/// Maps the manifest and its files, even while a merge replaces them.
pub(crate) fn read_files(folder: &Folder) -> Result<IndexFiles> {
    let path = folder.path.join(MANIFEST);
    let current = || {
        let failed = |error: io::Error| Error::io("read", error).at(&*path);
        while_in_use(|| read_file(&*folder.fs, &path)).map_err(failed)
    };
    let mut bytes = current()?;
    loop {
        let manifest = Manifest::from_bytes(&bytes).map_err(|error| error.at(&*path))?;
        let error = match data_files(folder, &manifest) {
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

fn data_files(folder: &Folder, manifest: &Manifest) -> Result<Vec<(String, Bytes)>> {
    let read = |(file, kind)| {
        let (path, bytes) = folder.recorded(manifest, file, kind)?;
        Ok((path.file_name().unwrap_or_default().display().to_string(), bytes))
    };
    manifest.files().map(read).collect()
}

/// Removes the files of the index in `folder`, damaged or not, and the folder if that empties it.
pub(super) fn remove_files(folder: &Folder) -> Result<()> {
    let is_data = |name: &&OsString| DataFile::parse(name).is_some();
    let is_ours = |name: &OsString| {
        [MANIFEST, NEXT_MANIFEST, LOCK].iter().any(|ours| name == ours) || is_data(&name)
    };
    let was_ours = match folder.fs.list_dir(&folder.path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
        names => names.is_ok_and(|names| names.iter().any(is_ours)),
    };
    let (lock, names) = (Lock::take(folder)?, folder.list()?);
    // The manifest goes first: what an interruption leaves is then damaged or empty, never stale.
    let mut doomed = vec![Path::new(MANIFEST), Path::new(NEXT_MANIFEST)];
    doomed.extend(names.iter().filter(is_data).map(Path::new));
    // Among somebody's files the lock file stays, as the sign that an index may be made here again.
    if !was_ours || names.iter().all(|name| is_ours(name) || is_litter(name)) {
        doomed.push(Path::new(LOCK));
    }
    for name in doomed {
        lock.check(folder)?;
        let path = folder.path.join(name);
        match while_in_use(|| folder.fs.remove_file(&path)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => {
                return Err(Error::io("remove", error).at(&*path));
            }
            _ => {}
        }
    }
    for name in names.iter().filter(|name| DataFile::is_removed(name)) {
        let _may_still_be_mapped = folder.fs.remove_file(&folder.path.join(name));
    }
    drop(lock);
    // Fails if the folder holds files that are not ours, which is as it should be.
    let _ = folder.fs.remove_dir(&folder.path);
    Ok(())
}
