//! The local copy of the published files.
//!
//! A file is only ever put in place by a rename, and taken away by removing its name, so the views
//! that have it mapped stay valid. Nothing is trusted that this process has not checked, so a crash
//! at any point costs only downloads.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::Xxh3;

use super::{DataFile, IndexFiles, Objects, Publication};
use crate::{Error, ErrorKind, Result};

/// Within the user's folder, so that whatever else is there is never touched.
const FOLDER: &str = "fusion-index-slatedb";

pub(crate) struct Mirror {
    /// Holds a folder for each index.
    indexes: PathBuf,
    /// The file that is being written.
    partial: PathBuf,
    objects: Objects,
    /// The hash of each file that has been checked.
    checked: HashMap<PathBuf, u128>,
    lock: File,
}

fn at<T>(path: &Path, outcome: io::Result<T>) -> Result<T> {
    outcome.map_err(|error| Error::io(path, error))
}

impl Mirror {
    pub(crate) fn lock(dir: &Path, objects: Objects) -> Result<Self> {
        let root = at(dir, std::path::absolute(dir))?.join(FOLDER);
        let [indexes, partial, lock] = ["indexes", "partial", "lock"].map(|name| root.join(name));
        at(&indexes, fs::create_dir_all(&indexes))?;
        let file = at(&lock, File::create(&lock))?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => {
                Error::new(ErrorKind::Locked, "another writer or replica is using this folder")
                    .within(dir.display())
            }
            TryLockError::Error(error) => Error::io(&lock, error),
        })?;
        Ok(Self { indexes, partial, objects, checked: HashMap::new(), lock: file })
    }

    pub(crate) fn dir(&self) -> &Path {
        &self.indexes
    }

    /// Makes the folder of `index` hold its published files and no others.
    pub(crate) fn fetch(&mut self, index: &IndexFiles) -> Result<()> {
        let folder = self.indexes.join(&index.name);
        at(&folder, fs::create_dir_all(&folder))?;
        for file in &index.files {
            let path = folder.join(&file.name);
            let known = self.checked.remove(&path).filter(|_| path.exists());
            if known.or_else(|| hash_of(&path, file)) != Some(file.hash) && !self.link(&path, file)
            {
                self.place(&path, |write| self.objects.download(file, write)).map_err(|error| {
                    error.within(format_args!("cannot fetch {}/{}", index.name, file.name))
                })?;
            }
            self.checked.insert(path, file.hash);
        }
        self.place(&folder.join(&index.manifest_name), |write| write(&index.manifest))?;
        self.remove_all_but(&folder, |name| {
            *name == *index.manifest_name || index.files.iter().any(|file| *name == *file.name)
        })
    }

    /// Removes the folders of the indexes that `publication` does not have.
    pub(crate) fn remove_unpublished(&mut self, publication: &Publication) -> Result<()> {
        self.remove_all_but(&self.indexes.clone(), |name| {
            publication.indexes.iter().any(|index| *name == *index.name)
        })
    }

    pub(crate) fn remove(&mut self, index: &IndexFiles) -> Result<()> {
        self.remove_all_but(&self.indexes.clone(), |name| *name != *index.name)
    }

    /// Has each file checked again before it is next used.
    pub(crate) fn distrust(&mut self) {
        self.checked.clear();
    }

    /// Gives `path` to a file that another index has too, as those of one table do. Tells if it could.
    fn link(&self, path: &Path, file: &DataFile) -> bool {
        self.checked.iter().find(|(_, hash)| **hash == file.hash).is_some_and(|(same, _)| {
            let _mostly_absent = fs::remove_file(path);
            fs::hard_link(same, path).is_ok()
        })
    }

    fn place(
        &self,
        path: &Path,
        fill: impl FnOnce(&mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()>,
    ) -> Result<()> {
        let mut file = at(&self.partial, File::create(&self.partial))?;
        fill(&mut |bytes| at(&self.partial, file.write_all(bytes)))?;
        drop(file);
        at(path, fs::rename(&self.partial, path))
    }

    fn remove_all_but(&mut self, folder: &Path, keep: impl Fn(&OsStr) -> bool) -> Result<()> {
        for entry in at(folder, fs::read_dir(folder))? {
            let entry = at(folder, entry)?;
            if keep(&entry.file_name()) {
                continue;
            }
            let path = entry.path();
            self.checked.retain(|checked, _| !checked.starts_with(&path));
            let is_folder = at(&path, entry.file_type())?.is_dir();
            at(&path, if is_folder { fs::remove_dir_all(&path) } else { fs::remove_file(&path) })?;
        }
        Ok(())
    }
}

impl Drop for Mirror {
    fn drop(&mut self) {
        // Closing would not do: a child that is between fork and exec shares the descriptor.
        let _ = self.lock.unlock();
    }
}

/// `None` if what is at `path` cannot be read, or is not as long as `expected`.
fn hash_of(path: &Path, expected: &DataFile) -> Option<u128> {
    let mut file = File::open(path).ok()?;
    file.metadata().ok().filter(|metadata| metadata.len() == expected.len)?;
    let (mut hasher, mut buffer) = (Xxh3::new(), vec![0; 1 << 18]);
    loop {
        match file.read(&mut buffer).ok()? {
            0 => return Some(hasher.digest128()),
            read => hasher.update(&buffer[..read]),
        }
    }
}
