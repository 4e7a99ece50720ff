//! An index's directory as its one writer holds it: creating and removing files.

use std::any::Any;
use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::names::{DataFile, LOCK, MANIFEST, MAX_NUMBER, NEXT_MANIFEST};
use super::{FileKind, Folder, HostMark, Manifest, SegmentRecord};
use crate::error::{Error, ErrorKind, Result};
use crate::key::Schema;
use crate::segment::Run;

/// A locked directory. [`replace_manifest`](Self::replace_manifest) and [`sweep`](Self::sweep) must not run at the same
/// time, which the index's writer lock ensures; files may be written at any time.
pub(crate) struct Directory {
    pub(crate) folder: Folder,
    index: u32,
    /// A leaf lock, never held during I/O.
    files: Arc<Mutex<Files>>,
    /// The failure after which it is unknown what the disk holds.
    poison: OnceLock<Error>,
    _lock: Box<dyn Any + Send + Sync>,
}

struct Files {
    durable: Manifest,
    /// Another manifest may be in its place: a replacement has begun, and may have panicked.
    replacing: bool,
    next: u64,
    reserved: BTreeSet<u64>,
}

/// The number and path of a new file, which is safe from [`Directory::sweep`] while this lives.
pub(crate) struct Reservation {
    pub(crate) number: u64,
    pub(crate) path: PathBuf,
    files: Arc<Mutex<Files>>,
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.files.lock().reserved.remove(&self.number);
    }
}

impl Directory {
    /// Locks the directory and opens the index in it, which is made if there is none. The runs are
    /// in the order of the manifest's segments.
    pub(crate) fn open(mut folder: Folder, schema: &Schema) -> Result<(Self, Vec<Run>)> {
        let resolved = folder.fs.resolve_path(&folder.path);
        folder.path = resolved.map_err(|error| Error::io("resolve", error).at(&*folder.path))?;
        create_dirs(&folder, &folder.path)?;
        // Looked at before locking too, so that no lock file is left among somebody else's files.
        folder.manifest()?;
        let lock = lock(&folder)?;
        let found = folder.manifest()?;
        let durable = found.clone().unwrap_or_else(|| Manifest {
            // Not from a thread-local generator, which would repeat in an application that seeds it.
            index: RandomState::new().hash_one(0) as u32,
            types: schema.clone(),
            next_file: 1,
            host: None,
            segments: Vec::new(),
        });
        let runs = folder.runs(&durable, Some(schema))?;
        let leftovers = folder.list()?.into_iter().filter_map(|name| DataFile::parse(&name));
        let next = leftovers.fold(durable.next_file, |next, file| next.max(file.number + 1));
        let index = durable.index;
        let files = Files { durable, replacing: false, next, reserved: BTreeSet::new() };
        let files = Arc::new(Mutex::new(files));
        let directory = Self { folder, index, files, poison: OnceLock::new(), _lock: lock };
        if found.is_some() {
            // The last writer may have died between renaming this manifest and syncing the name.
            directory.sync_dir()?;
            directory.sweep([]);
        } else {
            sync_ancestors(&directory.folder)?;
            directory.replace_manifest(Vec::new(), None)?;
        }
        Ok((directory, runs))
    }

    /// Removes the files of the index in `folder`, damaged or not, and the folder if that empties it.
    #[cfg(feature = "host")]
    pub(crate) fn destroy(folder: &Folder) -> Result<()> {
        let had_lock = match folder.fs.list_dir(&folder.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(()),
            names => names.is_ok_and(|names| names.iter().any(|name| name == LOCK)),
        };
        let (lock, names) = (lock(folder)?, folder.list()?);
        // The manifest goes first: what an interruption leaves is then damaged or empty, never stale.
        let data = names.iter().filter(|name| DataFile::parse(name).is_some()).map(Path::new);
        // Among somebody's files the lock file stays, as the sign that an index may be made here again.
        let is_theirs = |name: &std::ffi::OsString| {
            ![MANIFEST, NEXT_MANIFEST, LOCK].iter().any(|ours| name == ours)
                && DataFile::parse(name).is_none()
                && !super::names::is_litter(name)
        };
        let held_an_index = names.iter().any(|name| name == MANIFEST) || data.clone().count() > 0;
        let keeps_lock = names.iter().any(is_theirs) && (held_an_index || had_lock);
        let lock_file = (!keeps_lock).then_some(Path::new(LOCK));
        for name in
            [MANIFEST, NEXT_MANIFEST].map(Path::new).into_iter().chain(data).chain(lock_file)
        {
            let path = folder.path.join(name);
            match folder.fs.remove_file(&path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => {
                    return Err(Error::io("remove", error).at(&*path));
                }
                _ => {}
            }
        }
        drop(lock);
        // Fails if the folder holds files that are not ours, which is as it should be.
        let _ = folder.fs.remove_dir(&folder.path);
        Ok(())
    }

    /// The manifest that the disk holds.
    pub(crate) fn manifest(&self) -> Manifest {
        self.files.lock().durable.clone()
    }

    /// Refuses writes after a failed sync or rename.
    pub(crate) fn check_writable(&self) -> Result<()> {
        let Some(cause) = self.poison.get() else { return Ok(()) };
        Err(Error::caused(
            ErrorKind::Poisoned,
            "reopen the index to write again, after this failure",
            cause.clone(),
        ))
    }

    pub(crate) fn reserve(&self, kind: FileKind) -> Reservation {
        let mut files = self.files.lock();
        let number = files.next;
        files.next += 1;
        files.reserved.insert(number);
        Reservation {
            number,
            path: self.folder.file(self.index, number, kind),
            files: self.files.clone(),
        }
    }

    /// Creates a file, has `fill` write it, and syncs it if it is to be `durable`.
    pub(crate) fn write(
        &self,
        path: &Path,
        durable: bool,
        fill: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<()> {
        let mut file = self
            .folder
            .fs
            .create_file(path)
            .map_err(|error| Error::io("create", error).at(path))?;
        fill(&mut file).map_err(|error| error.at(path))?;
        file.flush().map_err(|error| Error::io("write", error).at(path))?;
        if durable {
            file.sync().map_err(|error| self.poisoned("sync", error, path))?;
        }
        Ok(())
    }

    pub(crate) fn write_bytes(&self, path: &Path, bytes: &[u8]) -> Result<()> {
        self.write(path, true, |file| {
            file.write_all(bytes).map_err(|error| Error::io("write", error))
        })
    }

    /// Durably replaces the manifest. The files that it names must have been synced.
    pub(crate) fn replace_manifest(
        &self,
        segments: Vec<SegmentRecord>,
        host: Option<HostMark>,
    ) -> Result<()> {
        self.check_writable()?;
        let next_file = self.files.lock().next;
        if next_file >= MAX_NUMBER {
            let error = Error::new(ErrorKind::TooLarge, "the index has run out of file numbers");
            return Err(error.at(&*self.folder.path));
        }
        let before = self.manifest();
        let manifest = Manifest { next_file, host, segments, ..before.clone() };
        if manifest.numbers().any(|number| before.numbers().all(|old| old != number)) {
            self.sync_dir()?;
        }
        self.stage(&manifest)?;
        self.files.lock().replacing = true;
        if let Err(error) = self.switch() {
            // The new manifest may be in place, though the caller is about to hear that its write
            // failed. If the old one cannot be put back either, both are still whole.
            let _ = self.stage(&before).and_then(|()| self.switch());
            return Err(error);
        }
        let mut files = self.files.lock();
        (files.durable, files.replacing) = (manifest, false);
        Ok(())
    }

    fn stage(&self, manifest: &Manifest) -> Result<()> {
        self.write_bytes(&self.folder.path.join(NEXT_MANIFEST), &manifest.to_bytes()?)
    }

    /// Puts the staged manifest in place. Any failure poisons the directory.
    fn switch(&self) -> Result<()> {
        let [next, path] = [NEXT_MANIFEST, MANIFEST].map(|name| self.folder.path.join(name));
        let renamed = self.folder.fs.rename_file(&next, &path);
        renamed.map_err(|error| self.poisoned("replace", error, &path))?;
        self.sync_dir()
    }

    /// Removes this index's files that are not in the manifest, reserved or `in_use`. A failure costs only
    /// space, and the next sweep tries again.
    pub(crate) fn sweep(&self, in_use: impl IntoIterator<Item = u64>) {
        if self.poison.get().is_some() || self.files.lock().replacing {
            return;
        }
        let names = self.folder.list().unwrap_or_default();
        let keep: BTreeSet<u64> = {
            let files = self.files.lock();
            files.durable.numbers().chain(files.reserved.iter().copied()).chain(in_use).collect()
        };
        for name in names {
            let unused = |file: DataFile| file.index == self.index && !keep.contains(&file.number);
            if name == NEXT_MANIFEST || DataFile::parse(&name).is_some_and(unused) {
                let _ = self.folder.fs.remove_file(&self.folder.path.join(name));
            }
        }
    }

    fn sync_dir(&self) -> Result<()> {
        let path = &self.folder.path;
        self.folder
            .fs
            .sync_dir(path)
            .map_err(|error| self.poisoned("sync the directory", error, path))
    }

    fn poisoned(&self, action: &str, error: io::Error, path: &Path) -> Error {
        let error = Error::io(action, error).at(path);
        self.poison.get_or_init(|| error.clone());
        error
    }
}

fn lock(folder: &Folder) -> Result<Box<dyn Any + Send + Sync>> {
    folder.fs.lock_file(&folder.path.join(LOCK)).map_err(|error| {
        let error = match error.kind() {
            io::ErrorKind::WouldBlock => {
                Error::new(ErrorKind::Locked, "another writer has this index open")
            }
            _ => Error::io("lock", error),
        };
        error.at(&*folder.path)
    })
}

/// Creates `path` and the directories above it.
fn create_dirs(folder: &Folder, path: &Path) -> Result<()> {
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
fn sync_ancestors(folder: &Folder) -> Result<()> {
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
