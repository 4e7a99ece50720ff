//! An index's directory as its one writer holds it: creating files, and replacing the manifest.
//!
//! Data files are written once, under new names, and mean nothing until a manifest names them. The
//! manifest is replaced by a rename. So the index moves from one whole state to the next in one step,
//! wherever a crash falls. `docs/durability.md` has the order of the syncs.

use hashbrown::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use super::lock::Lock;
use super::names::{DataFile, MANIFEST, MAX_NUMBER, NEXT_MANIFEST};
use super::os::is_out_of_descriptors;
use super::retry::while_in_use;
use super::runs::OldRun;
use super::setup::{create_dirs, sync_ancestors};
use super::{Contents, FileKind, Folder, Manifest, Reservation, WritableFile};
use crate::error::{Error, ErrorKind, Result};
use crate::key::Schema;
use crate::segment::{Deletions, PLAIN_FORMAT};
use crate::sync::Mutex;

/// A locked directory. Files may be written and swept at any time. The manifest is replaced by one
/// thread at a time, and no sweep is planned meanwhile, which the index ensures.
///
/// All I/O goes by path, and a path can come to lead elsewhere. So each change is preceded by
/// [`check_in_place`](Self::check_in_place).
pub(crate) struct Directory {
    pub(crate) folder: Folder,
    pub(super) index: u32,
    types: Schema,
    /// A leaf lock, never held during I/O.
    pub(super) files: Arc<Mutex<Files>>,
    /// The failure after which it is unknown what the disk holds.
    poison: OnceLock<Error>,
    lock: Lock,
}

pub(super) struct Files {
    pub(super) durable: Manifest,
    /// Whether that is of an earlier index, which the next manifest is to replace.
    is_predecessor: bool,
    /// For each of its segments, the deletions that its files hold.
    deletions: Vec<Deletions>,
    /// Another manifest may be in its place: a replacement has begun, and may have panicked.
    pub(super) replacing: bool,
    /// The number of the next new file.
    pub(super) next: u64,
    /// The files that are being written, and that no manifest names yet.
    pub(super) reserved: HashSet<u64>,
}

impl Directory {
    /// Locks the directory and opens the index in it, which is made if there is none, and upgraded if
    /// it is in format 1. The runs are in the order of the manifest's segments.
    ///
    /// To `replace` is to lock it for a new index. The files of the one in it are then kept, unread, until
    /// the next manifest. The caller vouches that the folder is for an index, whatever else it holds.
    pub(crate) fn open(
        mut folder: Folder,
        schema: &Schema,
        replace: bool,
    ) -> Result<(Self, Contents)> {
        let resolved = folder.fs.resolve_path(&folder.path);
        folder.path = resolved.map_err(|error| Error::io("resolve", error).at(&*folder.path))?;
        create_dirs(&folder, &folder.path)?;
        // Looked at before locking too, so that no lock file is left among somebody else's files.
        if !replace {
            folder.manifest()?;
        }
        let lock = Lock::take(&folder)?;
        let found = folder.manifest()?;
        // Not from a thread-local generator, which would repeat in an application that seeds it.
        let fresh = || blank(RandomState::new().hash_one(0) as u32, schema);
        let durable = found.clone().unwrap_or_else(fresh);
        let (mut contents, old) = match durable.format {
            _ if replace => (Contents::NONE, None),
            PLAIN_FORMAT.. => (folder.contents(&durable, Some(schema), &|_, _| None)?, None),
            _ => (Contents::NONE, Some(folder.open_each(&durable, Some(schema), OldRun::read)?)),
        };
        let deletions = contents.runs.iter().map(|run| run.deletions.clone()).collect();
        let leftovers = folder.list()?.into_iter().filter_map(|name| DataFile::parse(&name));
        let next = leftovers.fold(durable.next_file, |next, file| next.max(file.number + 1));
        let index = durable.index;
        let files = Files {
            durable,
            is_predecessor: replace,
            deletions,
            replacing: false,
            next,
            reserved: HashSet::new(),
        };
        let files = Arc::new(Mutex::new(files));
        let directory =
            Self { folder, index, types: schema.clone(), files, poison: OnceLock::new(), lock };
        if found.is_some() {
            // The last writer may have died between renaming this manifest and syncing the name.
            directory.sync_dir()?;
            directory.sweep_all();
        } else {
            sync_ancestors(&directory.folder)?;
            directory.replace_manifest(directory.blank_manifest(), Vec::new())?;
        }
        if let Some(old) = old {
            contents.runs = directory.upgrade(&old)?;
        }
        Ok((directory, contents))
    }

    /// The manifest that this index would have if it were empty.
    pub(super) fn blank_manifest(&self) -> Manifest {
        blank(self.index, &self.types)
    }

    /// The manifest that the disk holds.
    pub(crate) fn manifest(&self) -> Manifest {
        self.files.lock().durable.clone()
    }

    /// The deletions that the disk holds, in the order of the manifest's segments.
    pub(super) fn stored_deletions(&self) -> Vec<Deletions> {
        self.files.lock().deletions.clone()
    }

    /// Whether the manifest is still of the index that this one was opened to replace.
    pub(crate) fn holds_predecessor(&self) -> bool {
        self.files.lock().is_predecessor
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

    /// Fails if the path no longer leads to the folder that was locked.
    pub(crate) fn check_in_place(&self) -> Result<()> {
        self.lock.check(&self.folder)
    }

    /// Whether a replacement of the manifest was cut short, so that the disk may hold either.
    pub(crate) fn is_in_doubt(&self) -> bool {
        self.files.lock().replacing
    }

    /// Creates a file, has `fill` write it, and syncs it if it is to be `durable`.
    pub(crate) fn write(
        &self,
        path: &Path,
        durable: bool,
        fill: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<()> {
        let mut file = self.create(path)?;
        fill(&mut file).map_err(|error| error.at(path))?;
        file.flush().map_err(|error| Error::io("write", error).at(path))?;
        if durable {
            file.sync().map_err(|error| self.poisoned("sync", error, path))?;
        }
        Ok(())
    }

    fn create(&self, path: &Path) -> Result<Box<dyn WritableFile>> {
        self.check_in_place()?;
        let create = || self.folder.fs.create_file(path);
        // Only this name is ever used twice, so no other can be in somebody's hands.
        let file = if path.ends_with(NEXT_MANIFEST) { while_in_use(create) } else { create() };
        let file = file.map_err(|error| Error::io("create", error).at(path))?;
        if let Err(error) = self.check_in_place() {
            // The path changed hands just now, and the file may have landed in another's folder.
            drop(file);
            let _ = self.folder.fs.remove_file(path);
            return Err(error);
        }
        Ok(file)
    }

    /// Writes a file that no manifest will name, and maps it.
    pub(crate) fn write_scratch(&self, bytes: &[u8]) -> Result<(Reservation, Bytes)> {
        let file = self.reserve(FileKind::Segment);
        self.write(&file.path, false, |out| {
            out.write_all(bytes).map_err(|e| Error::io("write", e))
        })?;
        self.folder.written(&file.path).map(|mapped| (file, mapped))
    }

    pub(super) fn write_bytes(&self, path: &Path, bytes: &[u8]) -> Result<()> {
        self.write(path, true, |file| {
            file.write_all(bytes).map_err(|error| Error::io("write", error))
        })
    }

    /// Durably replaces the manifest. The files that it names must have been synced, and hold these
    /// `deletions`.
    pub(super) fn replace_manifest(
        &self,
        manifest: Manifest,
        deletions: Vec<Deletions>,
    ) -> Result<()> {
        self.check_writable()?;
        let next_file = self.files.lock().next;
        if next_file >= MAX_NUMBER {
            let error = Error::new(ErrorKind::TooLarge, "the index has run out of file numbers");
            return Err(error.at(&*self.folder.path));
        }
        let (before, manifest) = (self.manifest(), Manifest { next_file, ..manifest });
        if manifest.numbers().any(|number| before.numbers().all(|old| old != number)) {
            self.sync_dir()?;
        }
        self.write_next(&manifest).inspect_err(|_| self.remove(NEXT_MANIFEST.as_ref()))?;
        self.check_in_place()?;
        self.files.lock().replacing = true;
        if let Err(error) = self.switch() {
            // The new manifest may be in place, though the caller is about to hear that its write
            // failed. If the old one cannot be put back either, both are still whole.
            let _ = self.write_next(&before).and_then(|()| self.switch());
            return Err(error);
        }
        let mut files = self.files.lock();
        (files.durable, files.deletions, files.replacing) = (manifest, deletions, false);
        files.is_predecessor = false;
        Ok(())
    }

    fn write_next(&self, manifest: &Manifest) -> Result<()> {
        self.write_bytes(&self.folder.path.join(NEXT_MANIFEST), &manifest.to_bytes()?)
    }

    /// Puts the next manifest in place. After a failure the disk may hold either.
    fn switch(&self) -> Result<()> {
        let [next, path] = [NEXT_MANIFEST, MANIFEST].map(|name| self.folder.path.join(name));
        let renamed = while_in_use(|| self.folder.fs.rename_file(&next, &path));
        renamed.map_err(|error| self.poisoned("replace", error, &path))?;
        self.sync_dir()?;
        // Otherwise it may be another folder that was synced.
        self.check_in_place().inspect_err(|error| {
            self.poison.get_or_init(|| error.clone());
        })
    }

    /// A sync that failed may have lost anything, so it poisons the directory. One that could not even
    /// open the directory has lost nothing, and can be tried again.
    fn sync_dir(&self) -> Result<()> {
        let (path, action) = (&*self.folder.path, "sync the directory");
        self.folder.fs.sync_dir(path).map_err(|error| match is_out_of_descriptors(&error) {
            true => Error::io(action, error).at(path),
            false => self.poisoned(action, error, path),
        })
    }

    fn poisoned(&self, action: &str, error: io::Error, path: &Path) -> Error {
        let error = Error::io(action, error).at(path);
        self.poison.get_or_init(|| error.clone());
        error
    }
}

fn blank(index: u32, types: &Schema) -> Manifest {
    let (types, segments) = (types.clone(), Vec::new());
    Manifest {
        format: PLAIN_FORMAT,
        index,
        types,
        next_file: 1,
        host: None,
        segments,
        roster: None,
    }
}
