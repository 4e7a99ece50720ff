//! Taking an index's folder away.

use std::ffi::OsString;
use std::io;
use std::path::Path;

use super::lock::Lock;
use super::names::{DataFile, LOCK, MANIFEST, NEXT_MANIFEST, is_litter};
use super::retry::while_in_use;
use super::{Directory, Folder};
use crate::error::{Error, Result};

impl Directory {
    /// Removes the files of the index in `folder`, damaged or not, and the folder if that empties it.
    pub(crate) fn destroy(folder: &Folder) -> Result<()> {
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
}
