//! The operating system's files.

use std::any::Any;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::names::DataFile;
use super::{FileSystem, WritableFile};
use crate::error::{Error, Result};

/// Files under this size are copied rather than mapped, which is as fast and saves a mapping.
const SMALL_FILE: u64 = 16 << 10;

/// The operating system's file system. Files are read through memory maps, and no descriptor is
/// kept open but the lock's.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct OsFileSystem;

impl FileSystem for OsFileSystem {
    fn resolve_path(&self, path: &Path) -> io::Result<PathBuf> {
        let path = std::path::absolute(path)?;
        // Links are followed now, since they may be pointed elsewhere later. What does not exist yet
        // holds none.
        let real = path.ancestors().find_map(|existing| {
            let mut real = fs::canonicalize(existing).ok()?;
            real.extend(path.strip_prefix(existing).ok()?);
            Some(real)
        });
        Ok(real.unwrap_or(path))
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        fs::create_dir(path)
    }

    fn list_dir(&self, path: &Path) -> io::Result<Vec<OsString>> {
        fs::read_dir(path)?.map(|entry| Ok(entry?.file_name())).collect()
    }

    fn sync_dir(&self, path: &Path) -> io::Result<()> {
        // Only Unix lets a directory be opened and synced.
        if cfg!(unix) { File::open(path)?.sync_all() } else { Ok(()) }
    }

    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir(path)
    }

    fn create_file(&self, path: &Path) -> io::Result<Box<dyn WritableFile>> {
        // A file of that name may be mapped, and truncating it would crash its readers with SIGBUS.
        // Removing it leaves them its contents.
        match File::create_new(path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                fs::remove_file(path)?;
                Ok(Box::new(File::create_new(path)?))
            }
            created => Ok(Box::new(created?)),
        }
    }

    fn read_file(&self, path: &Path) -> io::Result<Box<dyn AsRef<[u8]> + Send + Sync>> {
        // Checked before opening, because opening a pipe would block.
        let metadata = fs::metadata(path)?;
        if !metadata.is_file() {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "not a regular file"));
        }
        let mut file = File::open(path)?;
        if metadata.len() < SMALL_FILE {
            let mut bytes = Vec::new();
            file.read_to_end(&mut bytes)?;
            return Ok(Box::new(crate::memory::freeze(bytes)));
        }
        Ok(Box::new(crate::mapping::map(&file)?))
    }

    fn rename_file(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn link_file(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::hard_link(from, to)
    }

    fn remove_file(&self, path: &Path) -> io::Result<()> {
        // Windows may keep a file listed for as long as a reader has it mapped, or refuse to remove
        // it. Under its own name it would then stand in the way of a new index in the folder.
        if cfg!(windows)
            && let Some(file) = path.file_name().and_then(DataFile::parse)
            && let aside = path.with_file_name(file.removed_name())
            && fs::rename(path, &aside).is_ok()
        {
            let _left_to_the_next_sweep = fs::remove_file(aside);
            return Ok(());
        }
        fs::remove_file(path)
    }

    fn lock_file(&self, path: &Path) -> io::Result<Box<dyn Any + Send + Sync>> {
        let file = File::options().write(true).create(true).truncate(false).open(path)?;
        file.try_lock()?;
        Ok(Box::new(LockedFile { file, path: path.to_owned() }))
    }
}

/// Has `fill` write a file beside `path`, and durably renames that to `path`. Whoever has the old file
/// mapped keeps its contents.
pub(crate) fn replace_file(path: &Path, fill: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    let failed = |action: &str, error: io::Error| Error::io(action, error).at(path);
    let dir = path.parent().filter(|dir| !dir.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Made by `create_new`, so that it has the usual permissions and not those of a temporary file.
    let new = tempfile::Builder::new().make_in(dir, |path| File::create_new(path));
    let mut new = new.map_err(|error| failed("create", error))?;
    fill(new.as_file_mut()).map_err(|error| error.at(path))?;
    new.as_file().sync_all().map_err(|error| failed("sync", error))?;
    new.persist(path).map_err(|refused| failed("replace", refused.error))?;
    OsFileSystem.sync_dir(dir).map_err(|error| failed("sync the directory", error))
}

/// Whether a call failed because the process or the system had no file descriptor to spare. It then
/// failed to open its file, and has done nothing else.
pub(super) fn is_out_of_descriptors(error: &io::Error) -> bool {
    #[cfg(unix)]
    const CODES: &[i32] = &[libc::EMFILE, libc::ENFILE];
    /// Other systems open nothing in order to sync a directory.
    #[cfg(not(unix))]
    const CODES: &[i32] = &[];
    error.raw_os_error().is_some_and(|code| CODES.contains(&code))
}

impl WritableFile for File {
    fn sync(&mut self) -> io::Result<()> {
        self.sync_all()
    }
}

pub(super) struct LockedFile {
    file: File,
    #[cfg_attr(not(unix), expect(dead_code))]
    path: PathBuf,
}

impl LockedFile {
    /// Whether its path still leads to this file.
    #[cfg(unix)]
    pub(super) fn is_in_place(&self) -> io::Result<bool> {
        use std::io::ErrorKind::{NotADirectory, NotFound};
        use std::os::unix::fs::MetadataExt;

        let held = self.file.metadata()?;
        match fs::metadata(&self.path) {
            Ok(named) => Ok((named.dev(), named.ino()) == (held.dev(), held.ino())),
            Err(error) if matches!(error.kind(), NotFound | NotADirectory) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Windows renames no folder that has an open file under it.
    #[cfg(not(unix))]
    pub(super) fn is_in_place(&self) -> io::Result<bool> {
        Ok(true)
    }
}

impl Drop for LockedFile {
    /// Closing is not enough while a forked child still shares the descriptor.
    fn drop(&mut self) {
        let _ = self.file.unlock();
    }
}
