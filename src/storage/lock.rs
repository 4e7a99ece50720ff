//! The writer's lock, which is also its proof that a path still leads to its folder.

use std::any::Any;
use std::io;

use super::Folder;
use super::names::LOCK;
use super::os::LockedFile;
use crate::error::{Error, ErrorKind, Result};

/// Held until it is dropped.
pub(crate) struct Lock(Box<dyn Any + Send + Sync>);

impl Lock {
    pub(crate) fn take(folder: &Folder) -> Result<Self> {
        folder.fs.lock_file(&folder.path.join(LOCK)).map(Self).map_err(|error| {
            let error = match error.kind() {
                io::ErrorKind::WouldBlock => {
                    Error::new(ErrorKind::Locked, "another writer has this index open")
                }
                _ => Error::io("lock", error),
            };
            error.at(&*folder.path)
        })
    }

    /// Fails if the path of `folder` no longer leads to the file that was locked: the folder, or one
    /// above it, has been renamed, replaced or mounted over, or the lock file has been removed.
    ///
    /// A file system with locks of its own answers for its paths itself, in `resolve_path`.
    pub(crate) fn check(&self, folder: &Folder) -> Result<()> {
        let cause = match self.0.downcast_ref().map_or(Ok(true), LockedFile::is_in_place) {
            Ok(true) => return Ok(()),
            Ok(false) => io::Error::other(
                "the folder or its lock file was moved, replaced or removed while the index was open",
            ),
            Err(error) => error,
        };
        Err(Error::io("use the directory", cause).at(&*folder.path))
    }
}
