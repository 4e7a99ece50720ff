//! Making an index's folder.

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
