//! Making an index's folder, and taking it away.

use std::io;
use std::path::Path;

use super::Folder;
use crate::error::{Error, Result};

/// Creates `path` and the directories above it.
pub(super) fn create_dirs(folder: &Folder, path: &Path) -> Result<()> {
    let mut result = folder.fs.create_dir(path);
    if result.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
        && let Some(parent) = path.parent().filter(|parent| !parent.as_os_str().is_empty())
    {
        create_dirs(folder, parent)?;
        result = folder.fs.create_dir(path);
    }
    match result {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => {
            Err(Error::io("create the directory", error).at(path))
        }
        _ => Ok(()),
    }
}

/// Makes the whole path to `folder` durable, since an attempt that died may have created any of it.
pub(super) fn sync_ancestors(folder: &Folder) -> Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
    // Directories that we may not read, or whose file system has no sync, are not ours to look after.
    let exempt = [PermissionDenied, ReadOnlyFilesystem, InvalidInput, Unsupported];
    for above in folder.path.ancestors().skip(1) {
        let above = if above.as_os_str().is_empty() { Path::new(".") } else { above };
        if let Err(error) = folder.fs.sync_dir(above)
            && !exempt.contains(&error.kind())
        {
            return Err(Error::io("sync the directory", error).at(above));
        }
    }
    Ok(())
}

#[cfg(feature = "host")]
impl super::Directory {
    /// Removes the files of the index in `folder`, damaged or not, and the folder if that empties it.
    pub(crate) fn destroy(folder: &Folder) -> Result<()> {
        use std::ffi::OsString;

        use super::lock::Lock;
        use super::names::{DataFile, LOCK, MANIFEST, NEXT_MANIFEST, is_litter};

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
            match super::retry::while_in_use(|| folder.fs.remove_file(&path)) {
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
}
