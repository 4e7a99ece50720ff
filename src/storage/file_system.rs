//! The interface through which an index uses its folder.
//!
//! It is a trait so that a user can put the files elsewhere, and so that the tests can run the real
//! code on a disk that fails.

use std::any::Any;
use std::ffi::OsString;
use std::fmt::Debug;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// The file operations that an index needs. The default is [`OsFileSystem`](crate::OsFileSystem);
/// pass another to [`Options::file_system`](crate::Options::file_system) to inject faults or to keep
/// the files elsewhere.
///
/// An index assumes nothing to be durable before it is synced: a file's contents by
/// [`WritableFile::sync`], and the creation, renaming or removal of a name by
/// [`sync_dir`](Self::sync_dir) on its directory. It does assume that a rename is atomic. A path that
/// does not exist must give [`io::ErrorKind::NotFound`].
pub trait FileSystem: Debug + Send + Sync {
    /// A form of `path` that keeps its meaning for as long as a writer has the index open, even if
    /// the process changes its working directory or a link is pointed elsewhere. By default, `path` itself.
    fn resolve_path(&self, path: &Path) -> io::Result<PathBuf> {
        Ok(path.to_owned())
    }

    /// Creates one directory. Gives [`io::ErrorKind::AlreadyExists`] if it exists.
    fn create_dir(&self, path: &Path) -> io::Result<()>;

    /// The names in a directory, in any order.
    fn list_dir(&self, path: &Path) -> io::Result<Vec<OsString>>;

    /// Makes the changes to a directory's names durable.
    fn sync_dir(&self, path: &Path) -> io::Result<()>;

    /// Removes a directory if it is empty.
    fn remove_dir(&self, path: &Path) -> io::Result<()>;

    /// Creates an empty file, in place of any that has this name.
    fn create_file(&self, path: &Path) -> io::Result<Box<dyn WritableFile>>;

    /// The contents of a file, which must stay readable after it is removed or replaced. An index
    /// never changes a file once it has read it.
    fn read_file(&self, path: &Path) -> io::Result<Box<dyn AsRef<[u8]> + Send + Sync>>;

    /// Renames a file within its directory, replacing `to` atomically.
    fn rename_file(&self, from: &Path, to: &Path) -> io::Result<()>;

    /// Gives the file at `from` the new name `to` as well, in another directory. The indexes of a table
    /// share some files in this way. If it fails, as it does by default, they each get a copy.
    fn link_file(&self, from: &Path, to: &Path) -> io::Result<()> {
        let _ = (from, to);
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Removes a file.
    fn remove_file(&self, path: &Path) -> io::Result<()>;

    /// Creates a file if it is absent and locks it until the result is dropped or the process ends.
    /// Gives [`io::ErrorKind::WouldBlock`] if it is locked, also by this process.
    fn lock_file(&self, path: &Path) -> io::Result<Box<dyn Any + Send + Sync>>;
}

/// A new file of a [`FileSystem`], written from start to end.
pub trait WritableFile: Write + Send {
    /// Makes all that was written durable.
    fn sync(&mut self) -> io::Result<()>;
}
